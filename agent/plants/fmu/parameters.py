"""Values for an FMU's parameters, checked against what its description says of each."""

import contextlib
import difflib
import math
import re
from typing import Any

from flockstep.agent.plants.fmu.description import REALS, Description, bounds, first_name, size
from flockstep.common.errors import listed
from flockstep.fleet.system import Parameters

_PARAMETERS = ("parameter", "structuralParameter")
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_LARGEST_FLOAT32 = 3.4e38


def checked(described: Description, given: Parameters) -> Parameters:
    """Each value in its parameter's type. Raises InputError."""
    values: Parameters = {}
    for name, value in given.items():
        variable = _parameter(described, name)
        try:
            values[name] = _typed(variable, value)
        except ValueError as wanted:
            raise described.refusal(f"its parameter {name} cannot be {value!r}", f"Give {wanted}.") from None
    return values


def by_variable(described: Description, values: Parameters) -> dict[Any, list[Any]]:
    """The whole of each variable that these values touch. An array's other elements keep their start."""
    whole: dict[Any, list[Any]] = {}
    for name, value in values.items():
        variable, element = described.entry(name)
        if variable not in whole:
            starts = [_read(variable, each) for each in variable.start.split()] if variable.shape else [value]
            whole[variable] = starts * (size(variable) // len(starts))
        whole[variable][element] = value
    return whole


def _parameter(described: Description, name: str) -> Any:
    try:
        variable = described.entry(name).variable
    except KeyError:
        variable = None
    if variable is None or variable.causality not in _PARAMETERS:
        known = [first_name(each) for each in described.variables.values() if each.causality in _PARAMETERS]
        near = "".join(f"Did you mean {each}? " for each in difflib.get_close_matches(name, known, 1))
        what = "" if variable is None else f": that variable's causality is {variable.causality}"
        raise described.refusal(
            f"it has no parameter {name}{what}", f"{near}It has {listed(known, 20) or 'none'}."
        )
    remedy = "Export the FMU with that value."
    if variable.causality == "structuralParameter":
        for other in described.variables.values():
            if any(each.valueReference == variable.valueReference for each in other.dimensions):
                raise described.refusal(f"its parameter {name} is the size of the array {other.name}", remedy)
    if variable.type in ("Binary", "Clock") or (variable.shape and variable.type == "String"):
        raise described.refusal(f"its parameter {name} is of a type that cannot be given as text", remedy)
    return variable


def _typed(variable: Any, value: float | bool | str) -> float | bool | str:
    """Raises ValueError, with what is wanted."""
    if variable.type == "String":
        return str(value).lower() if isinstance(value, bool) else str(value)
    if variable.type == "Boolean":
        if (truth := _TRUTH.get(str(value).strip().lower())) is None:
            raise ValueError("true or false")
        return truth
    number = math.nan
    with contextlib.suppress(ValueError, OverflowError):
        number = _read(variable, str(value))
    if variable.type == "Enumeration" and variable.declaredType is not None:
        items = {item.name: int(item.value) for item in variable.declaredType.items}
        if (number := items.get(str(value), number)) not in items.values():
            raise ValueError(f"one of {listed(items)}")
    low, high = bounds(variable)
    least, most = _range(variable.type)
    if not max(low, least) <= number <= min(high, most):
        low, high = (low, high) if variable.type in REALS else (max(low, least), min(high, most))
        ends = (f" {word} {end:.10g}" for word, end in (("from", low), ("up to", high)) if math.isfinite(end))
        raise ValueError(f"a {'finite' if variable.type in REALS else 'whole'} number{''.join(ends)}")
    return number


def _read(variable: Any, text: str) -> float:
    if variable.type == "Boolean":
        return _TRUTH[text]
    return float(text) if variable.type in REALS else int(text.removesuffix(".0"))


def _range(kind: str) -> tuple[float, float]:
    """What the C type holds. ctypes would wrap a larger number around."""
    if kind in REALS:
        largest = _LARGEST_FLOAT32 if kind == "Float32" else math.nextafter(math.inf, 0)
        return -largest, largest
    bits = int(re.sub(r"\D", "", kind) or 32)
    return (0, 2**bits - 1) if kind.startswith("U") else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
