"""What an FMU says of itself. Reading that runs none of its code."""

import math
import sys
import zipfile
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from flockstep.agent.plants.simulator import InputPort, one_line
from flockstep.common.errors import InputError, listed

_REALS = ("Real", "Float64", "Float32")
_NO_LIMIT = 1e30
"""Tools write their largest number where they mean none."""
_LIBRARY_BEGINS = {"linux": b"\x7fELF", "win32": b"MZ"}.get(sys.platform, b"")


class Entry(NamedTuple):
    """One real number of an FMU: a variable, or an element of one that is an array."""

    variable: Any
    element: int


class Description:
    """An FMU's real variables by name, and the interfaces that it has a binary for on this platform."""

    def __init__(self, path: Path, fmpy: Any, refusal: Callable[[str, str], InputError]) -> None:
        try:
            with zipfile.ZipFile(path) as archive:
                if (broken := archive.testzip()) is not None:
                    raise ValueError(f"{broken} fails its checksum")
                files = map(PurePosixPath, archive.namelist())
                binaries = {file: archive.open(str(file)).read(4) for file in files if _is_library(file)}
            model = self.model = fmpy.read_model_description(str(path), validate=False)
            self.version = model.fmiMajorVersion
            variables = [each for each in model.modelVariables if each.type in _REALS]
            self.entries = {name: entry for each in variables for name, entry in _entries(each)}
            self.ports = [_port(name, self.entries[name]) for name in self.with_causality("input")]
            self.rates = [entry for unknown in model.derivatives for _, entry in _entries(unknown.variable)]
            self.states = [
                name for unknown in model.derivatives for name, _ in _entries(unknown.variable.derivative)
            ]
        except Exception as error:  # FMPy raises plain exceptions, and passes on lxml's.
            problem = f"this is no FMU, or it is damaged ({one_line(error)})"
            raise refusal(problem, "Copy or export it again.") from None
        if self.version not in (2, 3) or not (model.modelExchange or model.coSimulation):
            problem = f"this FMU is for {'FMI 1' if self.version == 1 else 'scheduled execution'}"
            raise refusal(problem, "Export it for co-simulation or model exchange, in FMI 2 or 3.")
        here = fmpy.platform if self.version == 2 else fmpy.platform_tuple

        def runs(interface: Any) -> bool:
            name = interface and f"binaries/{here}/{interface.modelIdentifier}{fmpy.sharedLibraryExtension}"
            if (begins := binaries.get(PurePosixPath(name or ""))) is not None and not begins.startswith(
                _LIBRARY_BEGINS
            ):
                raise refusal(f"its binary {name} is damaged", "Copy or export it again.")
            return begins is not None

        self.exchanges, self.cosimulates = runs(model.modelExchange), runs(model.coSimulation)
        if not (self.exchanges or self.cosimulates):
            others = listed(sorted({file.parent.name for file in binaries} - {here}))
            problem = f"it has no binary for this platform, {here}"
            problem += f", but only for {others}" if others else ""
            raise refusal(problem, f"Export it for {here}, or build its sources with `fmpy compile`.")
        if not self.ports:
            remedy = "Export it with what drives it as an input."
            raise refusal("it has no inputs that are real numbers", remedy)

    def with_causality(self, causality: str) -> list[str]:
        return [name for name, entry in self.entries.items() if entry.variable.causality == causality]

    @property
    def has_discrete_state(self) -> bool:
        variables = self.model.modelVariables
        return any(each.variability == "discrete" and each.causality != "input" for each in variables)


def _is_library(file: PurePosixPath) -> bool:
    return file.parts[:1] == ("binaries",) and file.suffix in (".so", ".dll", ".dylib")


def _entries(variable: Any) -> Iterator[tuple[str, Entry]]:
    """An array's elements are named as in Modelica, from 1."""
    places = product(*(range(1, size + 1) for size in variable.shape or ()))
    for index, place in enumerate(places):
        yield variable.name + f"[{','.join(map(str, place))}]" * bool(place), Entry(variable, index)


def _port(name: str, entry: Entry) -> InputPort:
    def limit(key: str, none: float) -> float:
        text = getattr(entry.variable, key) or getattr(entry.variable.declaredType, key, None)
        return float(text) if text is not None and abs(float(text)) < _NO_LIMIT else none

    starts = str(entry.variable.start or 0).split()
    low = limit("min", -math.inf)
    high = limit("max", math.inf)
    return InputPort(name, min(max(float(starts[entry.element % len(starts)]), low), high), low, high)
