"""A model's operating point and its limits."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from flockstep.common.errors import counted
from flockstep.fleet.outputs import input_name
from flockstep.fleet.system import Array, Operation, System
from flockstep.scenario.matrices import vector
from flockstep.scenario.reading import Reading, child

OPERATION_KEYS = tuple(field.name for field in fields(Operation))


def one_for_each(value: Any, count: int | None, noun: str, path: str, reading: Reading) -> Array | None:
    """A number, or one for each of `count` channels. None where it is left out or at fault."""
    if (numbers := vector(value, None, "", path, reading)) is None or count is None:
        return None
    if len(numbers) not in (1, count):
        problem = f"there are {len(numbers)} numbers, but the model has {counted(count, noun)}"
        reading.fault(path, problem, f"Write one number, or one for each {noun}.")
        return None
    return np.full(count, numbers, float)


def read_operation(keys: Mapping[str, Any], system: System | None, path: str, reading: Reading) -> Operation:
    """A model's, whose limits must hold its operating point."""
    operation = read_limits(keys, system, path, reading)
    if system is not None:
        _check_operating_point(operation, system, path, reading)
    return operation


def read_limits(keys: Mapping[str, Any], system: System | None, path: str, reading: Reading) -> Operation:
    """Whichever keys of an Operation are given. It is empty after a fault."""
    inputs, outputs = (None, None) if system is None else (system.B.shape[1], len(system.C))
    sides = {"u": (inputs, "input"), "y": (outputs, "output")}
    before = len(reading.faults)
    given = {
        key: one_for_each(keys.get(key), *sides[key[0]], child(path, key), reading) for key in OPERATION_KEYS
    }
    if system is None or len(reading.faults) > before:
        return Operation()
    if keys.get("u_min") is None and given["u_max"] is not None:
        if (given["u_max"] <= 0).any():
            problem = "`u_max` alone means ±u_max, so it must be above 0"
            reading.fault(child(path, "u_max"), problem, "Raise it, or give `u_min` too.")
            return Operation()
        given["u_min"] = -given["u_max"]
    operation = Operation(**given)
    for letter, limits in (("u", operation.input_limits), ("y", operation.output_limits)):
        if limits is not None and len(crossed := np.flatnonzero(limits[0] >= limits[1])):
            low, high = limits[:, crossed[0]]
            name = (
                input_name(system, crossed[0]) if letter == "u" else _output_name(system, crossed[0], reading)
            )
            problem = (
                f"the limits of {name} leave no room: {letter}_min is {low:g} and {letter}_max is {high:g}"
            )
            reading.fault(child(path, f"{letter}_min"), problem, f"Set {letter}_min below {letter}_max.")
            return Operation()
    return operation


def _output_name(system: System, index: int, reading: Reading) -> str:
    if index < len(reading.outputs) and reading.outputs[index].name:
        return reading.outputs[index].name
    return system.variables.outputs[index] if system.variables.outputs else f"output {index + 1}"


def _check_operating_point(operation: Operation, system: System, path: str, reading: Reading) -> None:
    if (limits := operation.input_limits) is None:
        return
    u0 = np.zeros(limits.shape[1]) if operation.u0 is None else operation.u0
    for j in np.flatnonzero((u0 < limits[0]) | (u0 > limits[1]))[:1]:
        key = "u0" if operation.u0 is not None else "u_min" if u0[j] < limits[0, j] else "u_max"
        reading.fault(
            child(path, key),
            f"the limits of {input_name(system, j)}, from {limits[0, j]:g} to {limits[1, j]:g}, exclude its "
            f"operating point u0 = {u0[j]:g}",
            "Set `u0` to the input at which the model rests, or widen the limits. They bound u, not u − u0.",
        )
