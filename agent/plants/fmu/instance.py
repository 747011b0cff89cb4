"""An FMU's code, loaded, behind calls that are the same for FMI 2 and 3."""

import contextlib
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from flockstep.agent.plants.fmu.description import Description, Entry, size
from flockstep.agent.plants.fmu.parameters import by_variable
from flockstep.agent.plants.simulator import one_line
from flockstep.fleet.system import Array, Parameters

_WARNING, _DISCARD, _FATAL = 1, 2, 4
ENDED = "the FMU asked to end the simulation"


def is_discard(error: BaseException) -> bool:
    """Whether the FMU only asks for a shorter step."""
    return getattr(error, "status", None) == _DISCARD


def is_fatal(error: BaseException) -> bool:
    """Whether no function of the FMU may be called again."""
    return getattr(error, "status", None) == _FATAL


class Selection:
    """Some entries, sorted into the calls that read or write them: one for each type, of whole variables."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        variables = sorted(dict.fromkeys(entry.variable for entry in entries), key=lambda each: each.type)
        self.calls: dict[str, tuple[list[int], slice]] = {}
        starts, self.size = {}, 0
        for each in variables:
            references, span = self.calls.get(each.type, ([], slice(self.size, None)))
            references.append(each.valueReference)
            starts[each], self.size = self.size, self.size + size(each)
            self.calls[each.type] = references, slice(span.start, self.size)
        self.places = [starts[entry.variable] + entry.element for entry in entries]


class Instance:
    """One instance of an FMU that is unpacked in `folder`. `fmu` is FMPy's object, once it is initialized."""

    def __init__(self, folder: str, described: Description, side: str, parameters: Parameters) -> None:
        self.is_fmi_2 = described.version == 2
        self.fmu: Any = None
        self._folder, self._model, self._side = folder, described.model, side
        self._parameters = by_variable(described, parameters)
        self._said: deque[str] = deque(maxlen=1)
        self._marked: Any = None

    def explained(self, error: Exception) -> str:
        """With what the FMU said last."""
        return one_line(error) + "".join(f" (the FMU says: {one_line(text)})" for text in self._said)

    def initialize(
        self, inputs: tuple[Selection, Array], states: tuple[Selection, Array] | None = None
    ) -> None:
        """A new instance at time zero, with these start values. Few FMUs are tested for `reset`."""
        self.free()
        self._said.clear()
        self._instantiate()
        if structural := [each for each in self._parameters if each.causality != "parameter"]:
            self.fmu.enterConfigurationMode()
            self._set_parameters(structural)
            self.fmu.exitConfigurationMode()
        self._set_parameters([each for each in self._parameters if each.causality == "parameter"])
        if states is not None:
            self.set(*states)
        if self.is_fmi_2:
            self.fmu.setupExperiment(startTime=0.0)
        self.fmu.enterInitializationMode()
        self.set(*inputs)
        self.fmu.exitInitializationMode()

    def get(self, selection: Selection) -> Array:
        values = np.empty(selection.size)
        for kind, (references, span) in selection.calls.items():
            count = () if self.is_fmi_2 else (span.stop - span.start,)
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
        count = () if self.is_fmi_2 else (unknowns.size,)
        seeds = (np.eye(1, knowns.size, place)[0].tolist() for place in knowns.places)
        columns = [self.fmu.getDirectionalDerivative(of, by, seed, *count) for seed in seeds]
        return np.transpose(columns)[unknowns.places]

    def mark(self) -> None:
        """Keep its state for `rewind`."""
        self._forget_mark()
        self._marked = self.fmu.getFMUState()

    def rewind(self) -> None:
        self.fmu.setFMUState(self._marked)

    def serialized(self) -> bytes:
        state = self.fmu.getFMUState()
        saved = bytes(self.fmu.serializeFMUState(state))
        self.fmu.freeFMUState(state)
        return saved

    def deserialize(self, saved: bytes) -> None:
        state = self.fmu.deserializeFMUState(saved)
        self.fmu.setFMUState(state)
        self.fmu.freeFMUState(state)

    def free(self) -> None:
        if self.fmu is not None and (component := self.fmu.component):
            with contextlib.suppress(Exception):
                self._forget_mark()
            self.fmu.component = None
            (self.fmu.fmi2FreeInstance if self.is_fmi_2 else self.fmu.fmi3FreeInstance)(component)

    def _instantiate(self) -> None:
        if self.fmu is None:
            from fmpy.simulation import instantiate_fmu

            kind = "ModelExchange" if self._side == "me" else "CoSimulation"
            self.fmu = instantiate_fmu(
                self._folder, self._model, kind, logger=self._log, require_functions=False
            )
        elif self.is_fmi_2:
            self.fmu.instantiate(callbacks=self.fmu.callbacks)
        else:
            self.fmu.instantiate(logMessage=self._log)

    def _set_parameters(self, variables: list[Any]) -> None:
        for each in variables:
            kind = ("Integer" if self.is_fmi_2 else "Int64") if each.type == "Enumeration" else each.type
            getattr(self.fmu, f"set{kind}")([each.valueReference], self._parameters[each])

    def _forget_mark(self) -> None:
        marked, self._marked = self._marked, None
        if marked is not None:
            self.fmu.freeFMUState(marked)

    def _log(self, *arguments: Any) -> None:
        """Both versions end with the status, the category and the message."""
        if arguments[-3] >= _WARNING and arguments[-1]:
            self._said.append(arguments[-1].decode(errors="replace"))
