"""The library's exceptions. An InputError is the caller's to fix; a RunError happened on the way."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong or doubtful.

    Attributes:
        place: Where it is: a file with its line and key, or an argument. It may be empty.
        problem: What is wrong.
        remedy: What to do about it.
    """

    place: str
    problem: str
    remedy: str = ""

    def __str__(self) -> str:
        text = f"{self.problem.rstrip('.')}. {self.remedy}" if self.remedy else self.problem
        return f"{self.place}: {text}" if self.place else text


class FlockstepError(Exception):
    """The base of every error that flockstep raises."""


class InputError(FlockstepError):
    """An argument or a file is wrong.

    Attributes:
        faults: Everything that was found wrong, as a tuple of `Fault`.
    """

    def __init__(self, *faults: Fault) -> None:
        super().__init__("\n".join(map(str, faults)))
        self.faults = faults


class ScenarioError(InputError):
    """A scenario, or a file that it names, cannot be used."""


class DesignError(ScenarioError):
    """A model fails an assumption of the method, so it has no controller."""


class RefusedError(InputError):
    """A change to the fleet was refused, and the run is as it was."""


class RecordingError(InputError):
    """A recording is missing, damaged, foreign, too new or in use."""


class RunError(FlockstepError):
    """A run failed, or its coordinator did not answer. One that only diverges returns its result instead."""


def listed(names: Iterable[str], most: int = 12) -> str:
    """Names for a message, cut short where there are many."""
    every = list(names)
    shown = ", ".join(every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most} more"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
