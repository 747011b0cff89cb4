"""What an FMU says of itself. Reading that runs none of its code."""

import math
import re
import sys
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from flockstep.agent.plants.fmu.archive import alone_in_a_zip, check_limit, read_archive
from flockstep.agent.plants.simulator import InputPort, one_line
from flockstep.common.errors import Fault, InputError, listed

REALS = ("Real", "Float64", "Float32")
_NO_LIMIT = 1e30
"""Tools write their largest number where they mean none."""
_LIBRARY_BEGINS = {"linux": b"\x7fELF", "win32": b"MZ"}.get(sys.platform, b"")
_NUMBERS, _SIGNALS, _STATES, _INDICATORS, _LONGEST_NAME = 10_000_000, 10_000, 5_000, 100_000, 1000
_DIMENSIONS = 32
_ELEMENT = re.compile(r"(.+)\[(\d{1,9}(?:, ?\d{1,9})*)\]")


class Entry(NamedTuple):
    """One value of an FMU: a variable, or an element of one that is an array."""

    variable: Any
    element: int


class Description:
    """An FMU's variables by name, and the interfaces that it has a binary for on this platform.

    ports, outputs: the real ones, each once, whatever aliases it has
    states, rates:  the continuous states and their derivatives; none if there are too many to integrate
    sides:          the interfaces, as "me" and "cs"
    """

    def __init__(self, path: Path, text: bytes, libraries: dict[PurePosixPath, bytes]) -> None:
        import fmpy

        self.path = path
        model = self.model = fmpy.read_model_description(alone_in_a_zip(text), validate=False)
        self.version = model.fmiMajorVersion
        if self.version not in (2, 3) or not (model.modelExchange or model.coSimulation):
            problem = f"this FMU is for {'FMI 1' if self.version == 1 else 'scheduled execution'}"
            raise self.refusal(problem, "Export it for co-simulation or model exchange, in FMI 2 or 3.")
        self.variables = {each.name: each for each in model.modelVariables}
        self.sides = self._sides(fmpy, libraries)
        count = sum(size(each) for each in model.modelVariables if not each.alias)
        check_limit(path, count, _NUMBERS, "its variables and arrays hold {} numbers")
        check_limit(path, model.numberOfEventIndicators, _INDICATORS, "it has {} event indicators")
        self._read_signals()
        self._read_states()

    def refusal(self, problem: str, remedy: str) -> InputError:
        return InputError(Fault(str(self.path), problem, remedy))

    def entry(self, name: str) -> Entry:
        """That of an alias is its variable's. Raises KeyError."""
        place: list[int] = []
        if name not in self.variables and (match := _ELEMENT.fullmatch(name)):
            name, place = match[1], [int(index) for index in match[2].split(",")]
        variable, element = self.variables[name], 0
        if len(place) != len(variable.shape):
            raise KeyError(name)
        for index, length in zip(place, variable.shape, strict=True):
            if not 1 <= index <= length:
                raise KeyError(name)
            element = element * length + index - 1
        return Entry(variable.alias or variable, element)

    @property
    def has_discrete_state(self) -> bool:
        """An FMU need not show the state that its events change."""
        variables = self.model.modelVariables
        shown = any(each.variability == "discrete" and each.causality != "input" for each in variables)
        return shown or self.model.numberOfEventIndicators > 0

    def _sides(self, fmpy: Any, libraries: dict[PurePosixPath, bytes]) -> dict[str, Any]:
        here, sides = fmpy.platform if self.version == 2 else fmpy.platform_tuple, {}
        for side, interface in (("me", self.model.modelExchange), ("cs", self.model.coSimulation)):
            name = interface and f"binaries/{here}/{interface.modelIdentifier}{fmpy.sharedLibraryExtension}"
            if (begins := libraries.get(PurePosixPath(name or ""))) is None:
                continue
            if not begins.startswith(_LIBRARY_BEGINS):
                raise self.refusal(f"its binary {name} is damaged", "Copy or export it again.")
            sides[side] = interface
        if not sides:
            others = listed(sorted({file.parent.name for file in libraries} - {here}))
            problem = f"it has no binary for this platform, {here}"
            problem += f", but only for {others}" if others else ""
            raise self.refusal(problem, f"Export it for {here}, or build its sources with `fmpy compile`.")
        return sides

    def _read_signals(self) -> None:
        reals = [each for each in self.model.modelVariables if each.type in REALS and not each.alias]
        # In FMI 2, variables with one value reference are aliases.
        inputs = {each.valueReference: each for each in reversed(reals) if each.causality == "input"}
        outputs = [each for each in reals if each.causality == "output"]
        check_limit(self.path, sum(map(size, inputs.values())), _SIGNALS, "it has {} inputs")
        check_limit(self.path, sum(map(size, outputs)), _SIGNALS, "it has {} outputs")
        self.ports = [port for each in reversed(inputs.values()) for port in _ports(each)]
        self.outputs = [name for each in outputs for name in names(each)]
        if not self.ports:
            remedy = "Export it with what drives it as an input."
            raise self.refusal("it has no inputs that are real numbers", remedy)

    def _read_states(self) -> None:
        rates = [unknown.variable for unknown in self.model.derivatives]
        count = sum(max(size(each), size(each.derivative)) for each in rates)
        if count > _STATES and "cs" in self.sides:
            rates, self.sides = [], {"cs": self.sides["cs"]}
        else:
            remedy = "Export it for co-simulation, with a solver of its own."
            check_limit(self.path, count, _STATES, "it has {} states", remedy)
        self.rates = [name for each in rates for name in names(each)]
        self.states = [name for each in rates for name in names(each.derivative)]


def describe(path: Path) -> Description:
    """Raises InputError."""
    try:
        text, libraries = read_archive(path)
        return _described(path, text, tuple(libraries.items()))
    except InputError:
        raise
    except Exception as error:  # FMPy raises plain exceptions, and passes on lxml's.
        problem = f"this is no FMU, or it is damaged ({one_line(error)})"
        raise InputError(Fault(str(path), problem, "Copy or export it again.")) from None


@lru_cache(maxsize=2)
def _described(path: Path, text: bytes, libraries: tuple[tuple[PurePosixPath, bytes], ...]) -> Description:
    """Once for all the agents of a process."""
    return Description(path, text, dict(libraries))


def size(variable: Any) -> int:
    if len(variable.shape) > _DIMENSIONS or min(variable.shape, default=0) < 0:
        raise ValueError(f"{variable.name} has a negative dimension, or more than {_DIMENSIONS}")
    return int(math.prod(variable.shape))


def names(variable: Any) -> Iterator[str]:
    """An array's elements are named as in Modelica, from 1."""
    if len(variable.name) > _LONGEST_NAME:
        raise ValueError(f"the name {variable.name[:40]}… is longer than {_LONGEST_NAME:,} characters")
    for place in product(*(range(1, length + 1) for length in variable.shape)) if size(variable) else ():
        yield variable.name + f"[{','.join(map(str, place))}]" * bool(place)


def first_name(variable: Any) -> str:
    """In a message, an array's first element stands for all."""
    return str(variable.name + f"[{','.join('1' * len(variable.shape))}]" * bool(variable.shape))


def attribute(variable: Any, key: str) -> str | None:
    """Its own, or else that of its declared type."""
    return getattr(variable, key) or getattr(variable.declaredType, key, None)


def bounds(variable: Any) -> tuple[float, float]:
    def bound(key: str, none: float) -> float:
        text = attribute(variable, key)
        return float(text) if text is not None and abs(float(text)) < _NO_LIMIT else none

    return bound("min", -math.inf), bound("max", math.inf)


def nominal(variable: Any) -> float | None:
    """None also where it is not the positive number that FMI demands."""
    try:
        value = abs(float(attribute(variable, "nominal") or 0))
    except ValueError:
        return None
    return value if 0 < value < _NO_LIMIT else None


def _ports(variable: Any) -> Iterator[InputPort]:
    starts, (low, high) = str(variable.start or 0).split(), bounds(variable)
    for element, name in enumerate(names(variable)):
        start = min(max(float(starts[element % len(starts)]), low), high)
        yield InputPort(name, start, low, high, nominal(variable))
