"""A model's `variables`, which name its signals in a plant's file, and the bounds on its states."""

from collections.abc import Mapping
from typing import Any

from flockstep.common.errors import counted
from flockstep.fleet.system import Parameters, System, Variables
from flockstep.scenario import values
from flockstep.scenario.reading import Invalid, Reading, child, choices, format_value
from flockstep.scenario.schema import VariablesKeys, as_list, validated


def read_variables(data: Any, system: System, path: str, reading: Reading) -> Variables:
    if data is None or (keys := validated(VariablesKeys, data, path, reading)) is None:
        return Variables()
    names = []
    sizes = {"input": system.B.shape[1], "output": len(system.C), "state": system.own_states}
    for noun, size in sizes.items():
        given: list[str] = []
        with reading.at(where := child(path, f"{noun}s")):
            entries = as_list(getattr(keys, f"{noun}s"), where, reading, "[left, right]")
            given = list(map(values.signal_name, entries))
            # A model may have states of its own after the plant's.
            if len(given) > size or (noun != "state" and 0 < len(given) < size):
                problem = f"there {'is' if len(given) == 1 else 'are'} {counted(len(given), 'name')}"
                remedy = f"Name each {noun} once."
                raise Invalid(f"{problem}, but the model has {counted(size, noun)}", remedy)
            if len(set(given)) < len(given):
                raise Invalid("a name stands twice", f"Name each {noun} once.")
        names.append(tuple(given))
    rest = _numbers_by_name(keys.rest, "{height: 1.5}", child(path, "rest"), reading)
    units = _units(keys.units, len(system.C), child(path, "units"), reading)
    settings = units, read_parameters(keys.set, child(path, "set"), reading), keys.interface or ""
    return Variables(names[0], names[1], names[2], rest, keys.settle, keys.step, *settings, keys.mixer)


def read_parameters(data: Any, path: str, reading: Reading) -> Parameters:
    """A `set`. Text stays text, even where it spells a number: only the plant's file knows each type."""
    parameters: Parameters = {}
    if isinstance(data, Mapping):
        for key, value in data.items():
            with reading.at(child(path, str(key))):
                parameters[values.signal_name(key)] = _parameter(value)
    elif data is not None:
        problem = f"expected parameters with a value each, but found {format_value(data)}"
        reading.fault(path, problem, "Write it as in {mass: 1.5}.")
    return parameters


def read_x_max(data: Any, system: System, path: str, reading: Reading) -> dict[int, float]:
    """A state goes by its name in `variables`, or else by its number."""
    names = system.variables.states
    known = {str(i + 1): i for i in range(system.own_states)}
    known |= {name: i for i, name in enumerate(names) if name not in known}
    bounds = {}
    for name, bound in _numbers_by_name(
        data, "{2: 0.35}, which bounds the second state", path, reading
    ).items():
        if name not in known:
            by_number = f"Number them from 1 to {system.own_states}."
            remedy = choices(name, names, "states") if names else by_number
            reading.fault(child(path, name), f"there is no state {name}", remedy)
        elif bound <= 0:
            reading.fault(child(path, name), f"the bound {bound:g} leaves no room", "Write one above 0.")
        else:
            bounds[known[name]] = bound
    return bounds


def _parameter(value: Any) -> float | bool | str:
    if isinstance(value, bool | str):
        return value
    if not isinstance(value, int | float):
        problem = f"expected one value, but found {format_value(value)}"
        raise Invalid(problem, "Write a number, true or false, or text.")
    values.number(value)
    return value


def _units(data: Any, outputs: int, path: str, reading: Reading) -> tuple[str, ...]:
    with reading.at(path):
        units = tuple(map(values.unit, as_list(data, path, reading, "[m, rad]")))
        if len(units) not in (0, outputs):
            problem = (
                f"this has {counted(len(units), 'unit')}, but the model has {counted(outputs, 'output')}"
            )
            raise Invalid(problem, 'Give one for each output, with "" for one that has none.')
        return units
    return ()


def _numbers_by_name(data: Any, example: str, path: str, reading: Reading) -> dict[str, float]:
    numbers = {}
    if isinstance(data, Mapping):
        for key, value in data.items():
            with reading.at(child(path, str(key))):
                numbers[values.signal_name(key)] = values.number(value)
    elif data is not None:
        problem = f"expected states with a number each, but found {format_value(data)}"
        reading.fault(path, problem, f"Write it as in {example}.")
    return numbers
