"""What the roots are told at each tick."""

from typing import Protocol

import numpy as np

from flockstep.fleet.events import Event, SetReference
from flockstep.fleet.system import Array, Reference
from flockstep.simulation.group import run_ahead


class ReferenceSource(Protocol):
    """A kind of reference. `state` is the vector that a run saves and restores of it, and moves on."""

    state: Array

    def ahead(self, tick: int, ticks: int) -> tuple[Array, Array | None]:
        """Its state at each of these ticks and at one more, and y_r at each. It changes nothing.

        Each tick must get the same bits however time is cut up.
        """

    def apply(self, event: Event) -> None:
        """Take an event of the run, which may be of no concern to it."""


class NoReference:
    """The reference of a fleet that only agrees."""

    def __init__(self) -> None:
        self.state = np.zeros(0)

    def ahead(self, tick: int, ticks: int) -> tuple[Array, None]:
        return np.zeros((ticks + 1, 0)), None

    def apply(self, event: Event) -> None:
        pass


class ExosystemReference:
    """Constants, ramps and tones:  x_r⁺ = A x_r,  y_r = C x_r."""

    def __init__(self, reference: Reference) -> None:
        self.state = np.array(reference.x0, float).ravel()
        self._A, self._C = reference.A, reference.C

    def ahead(self, tick: int, ticks: int) -> tuple[Array, Array]:
        x_r = run_ahead(self.state, self._A[None], ticks)
        y_r = np.zeros((ticks, len(self._C)))
        with np.errstate(all="ignore"):
            for column in range(len(self._A)):
                y_r += x_r[:-1, column, None] * self._C[:, column]
        return x_r, y_r

    def apply(self, event: Event) -> None:
        if isinstance(event, SetReference):
            self.state = np.array(event.x, float)


def reference_source(reference: Reference | None) -> ReferenceSource:
    return NoReference() if reference is None else ExosystemReference(reference)
