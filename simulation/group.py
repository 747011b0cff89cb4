"""Members that are stepped together, and the signals that enter their plants."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.draws import Streams, white_noise
from flockstep.fleet.plant import CompiledPlant
from flockstep.fleet.system import Array
from flockstep.law.interface import Law


@dataclass(eq=False)
class Group:
    """Members that are stepped together: those of one kind, or of several small kinds of the same shapes.

    Entry i of each list, and row i of `state` and `w`, belongs to `ids[i]`, at place `columns[i]` in the
    fleet. `S` is a stack with each kind's matrix. The kinds follow each other, with equally many rows.
    `noise` has the keys of each member's noise, if they have any, and `shifts` their places in a formation.
    """

    ids: list[str]
    columns: NDArray[np.intp]
    plants: list[CompiledPlant]
    laws: list[Law]
    S: Array
    state: Array
    w: Array
    noise: Streams | None
    output_limits: Array | None
    shifts: Array | None = None

    @property
    def record_size(self) -> int:
        return self.plants[0].measured + self.plants[0].inputs

    def shift(self, rows: NDArray[np.intp] | int, shifts: Array) -> None:
        """Give these members new places in a formation."""
        if self.shifts is None:
            self.shifts = np.zeros((len(self.ids), self.record_size))
        self.shifts[rows] = shifts

    def exogenous(self, first: int, ticks: int) -> Array:
        """What enters the plants at these ticks and one more, in the order of `CompiledPlant`."""
        omega = run_ahead(self.w, self.S, ticks)
        if (size := self.plants[0].disturbances) == self.w.shape[1]:
            return omega
        w = np.ones((*omega.shape[:2], size))
        w[:, :, : self.w.shape[1]] = omega
        if self.noise is not None:
            w[:, :, -self.noise.shape[1] :] = white_noise(self.noise, first, ticks + 1)
        return w


def run_ahead(start: Array, matrices: Array, ticks: int) -> Array:
    """`start` and its next `ticks` values, with its rows shared out evenly among a stack of matrices."""
    orbit = np.empty((ticks + 1, *start.shape))
    orbit[0] = start
    if start.size:
        steps = np.ascontiguousarray(matrices.swapaxes(1, 2))
        stacked = orbit.reshape(ticks + 1, len(steps), -1, steps.shape[1])
        multiply, step, values = (
            (np.matmul, steps, stacked) if len(steps) > 1 else (np.ndarray.dot, steps[0], orbit)
        )
        with np.errstate(all="ignore"):
            for now, following in pairwise(values):
                multiply(now, step, following)
    return orbit
