"""An FMU's code, loaded, behind calls that are the same for FMI 2 and 3."""

import contextlib
import math
import shutil
import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flockstep.agent.plants.fmu.description import Description, Entry
from flockstep.agent.plants.simulator import SimulatorError, one_line
from flockstep.fleet.system import Array

_WARNING = 1


class Selection:
    """Some entries, sorted into the calls that read or write them: one for each type, of whole variables."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        variables = sorted(dict.fromkeys(entry.variable for entry in entries), key=lambda each: each.type)
        self.calls: dict[str, tuple[list[int], slice]] = {}
        starts, self.size = {}, 0
        for each in variables:
            references, span = self.calls.get(each.type, ([], slice(self.size, None)))
            starts[each], self.size = self.size, self.size + math.prod(each.shape or ())
            self.calls[each.type] = [*references, each.valueReference], slice(span.start, self.size)
        self.places = [starts[entry.variable] + entry.element for entry in entries]


class Instance:
    """One instance of an FMU, which is unpacked into a folder of its own. `fmu` is FMPy's object."""

    def __init__(self, path: Path, description: Description, *, exchange: bool, scratch: Path | None) -> None:
        import fmpy.simulation

        self._is_2 = description.version == 2
        self._said: deque[str] = deque(maxlen=1)
        self._folder = tempfile.mkdtemp(prefix="fmu-", dir=scratch)
        try:
            # FMPy goes into the binary's folder, and stays there if loading fails.
            with self.failures(), contextlib.chdir(Path.cwd()):
                fmpy.extract(str(path), self._folder)
                kind = "ModelExchange" if exchange else "CoSimulation"
                self.fmu = fmpy.simulation.instantiate_fmu(
                    self._folder, description.model, kind, logger=self._log, require_functions=False
                )
        except BaseException:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise
        self._used = False

    def close(self) -> None:
        """The library stays loaded, since some cannot be unloaded while the process lives."""
        self._free()
        shutil.rmtree(self._folder, ignore_errors=True)

    @contextlib.contextmanager
    def failures(self) -> Iterator[None]:
        """FMPy's exceptions as ours, with what the FMU said last."""
        try:
            yield
        except SimulatorError:
            raise
        except Exception as error:
            said = "".join(f" (the FMU says: {one_line(text)})" for text in self._said)
            raise SimulatorError(one_line(error) + said) from None

    def initialize(self, *values: tuple[Selection, Array]) -> None:
        """A new instance at time zero, with these start values. Few FMUs are tested for `reset`."""
        if self._used:
            self._free()
            logging = {"callbacks": self.fmu.callbacks} if self._is_2 else {"logMessage": self._log}
            self.fmu.instantiate(**logging)
        self._used = True
        self._said.clear()
        if self._is_2:
            self.fmu.setupExperiment(startTime=0.0)
        for selection, numbers in values:
            self.set(selection, numbers)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def get(self, selection: Selection) -> Array:
        values = np.empty(selection.size)
        for kind, (references, span) in selection.calls.items():
            count = () if self._is_2 else (span.stop - span.start,)
            values[span] = getattr(self.fmu, f"get{kind}")(references, *count)
        return values[selection.places]

    def set(self, selection: Selection, numbers: Array) -> None:
        """The selection must hold every element of its arrays."""
        values = np.empty(selection.size)
        values[selection.places] = numbers
        for kind, (references, span) in selection.calls.items():
            getattr(self.fmu, f"set{kind}")(references, values[span].tolist())

    def derivatives(self, unknowns: Selection, knowns: Selection) -> Array:
        of, by = (
            [i for references, _ in each.calls.values() for i in references] for each in (unknowns, knowns)
        )
        count = () if self._is_2 else (unknowns.size,)
        seeds = np.eye(knowns.size)[knowns.places].tolist()
        columns = [self.fmu.getDirectionalDerivative(of, by, seed, *count) for seed in seeds]
        return np.transpose(columns)[unknowns.places]

    def serialized(self) -> bytes:
        state = self.fmu.getFMUState()
        try:
            return bytes(self.fmu.serializeFMUState(state))
        finally:
            self.fmu.freeFMUState(state)

    def deserialize(self, saved: bytes) -> None:
        state = self.fmu.deserializeFMUState(saved)
        try:
            self.fmu.setFMUState(state)
        finally:
            self.fmu.freeFMUState(state)

    def _free(self) -> None:
        if component := self.fmu.component:
            self.fmu.component = None
            (self.fmu.fmi2FreeInstance if self._is_2 else self.fmu.fmi3FreeInstance)(component)

    def _log(self, *arguments: Any) -> None:
        """Both versions end with the status, the category and the message."""
        if arguments[-3] >= _WARNING and arguments[-1]:
            self._said.append(arguments[-1].decode(errors="replace"))
