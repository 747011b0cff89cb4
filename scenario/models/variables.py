"""A model's `variables`, which name its signals in a plant's file, and the bounds on its states."""

from collections.abc import Mapping
from typing import Any

from flockstep.common.errors import counted
from flockstep.fleet.system import System, Variables
from flockstep.scenario import values
from flockstep.scenario.reading import Invalid, Reading, child, choices, format_value
from flockstep.scenario.schema import VariablesKeys, as_list, validated

_LONGEST_NAME = 1000


def read_variables(data: Any, system: System, path: str, reading: Reading) -> Variables:
    if data is None or (keys := validated(VariablesKeys, data, path, reading)) is None:
        return Variables()
    names = []
    sizes = {"input": system.B.shape[1], "output": len(system.C), "state": system.own_states}
    for noun, size in sizes.items():
        given: list[str] = []
        with reading.at(where := child(path, f"{noun}s")):
            given = list(map(_name, as_list(getattr(keys, f"{noun}s"), where, reading, "[left, right]")))
            # A model may have states of its own after the plant's.
            if len(given) > size or (noun != "state" and 0 < len(given) < size):
                problem = f"there {'is' if len(given) == 1 else 'are'} {counted(len(given), 'name')}"
                remedy = f"Name each {noun} once."
                raise Invalid(f"{problem}, but the model has {counted(size, noun)}", remedy)
            if len(set(given)) < len(given):
                raise Invalid("a name stands twice", f"Name each {noun} once.")
        names.append(tuple(given))
    rest = _numbers_by_name(keys.rest, "{height: 1.5}", child(path, "rest"), reading)
    units = tuple(map(str, as_list(keys.units, child(path, "units"), reading, "[m, rad]")))
    settings = units, dict(keys.set or {}), keys.interface or ""
    return Variables(names[0], names[1], names[2], rest, keys.settle, keys.step, *settings)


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


def _name(value: Any) -> str:
    return values.label(value, "name", _LONGEST_NAME)


def _numbers_by_name(data: Any, example: str, path: str, reading: Reading) -> dict[str, float]:
    numbers = {}
    if isinstance(data, Mapping):
        for key, value in data.items():
            with reading.at(child(path, str(key))):
                numbers[_name(key)] = values.number(value)
    elif data is not None:
        problem = f"expected states with a number each, but found {format_value(data)}"
        reading.fault(path, problem, f"Write it as in {example}.")
    return numbers
