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


class ExosystemReference:
    """Constants, ramps and tones:  x_r⁺ = A x_r,  y_r = C x_r. Without a reference, it has no states."""

    def __init__(self, reference: Reference | None) -> None:
        self._generator = reference or Reference(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))
        self.state = np.array(self._generator.x0, float).ravel()

    def ahead(self, tick: int, ticks: int) -> tuple[Array, Array | None]:
        A, C = self._generator.A, self._generator.C
        x_r = run_ahead(self.state, A[None], ticks)
        y_r = np.zeros((ticks, len(C)))
        with np.errstate(all="ignore"):
            for column in range(len(A)):
                y_r += x_r[:-1, column, None] * C[:, column]
        return x_r, y_r if len(C) else None

    def apply(self, event: Event) -> None:
        if isinstance(event, SetReference):
            self.state = np.array(event.x, float)
