"""A linear plant as one matrix, so that a tick is one product. Its record of a tick is (m, u)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from flockstep.fleet.system import Actual, Array

_SMALL = 300


@dataclass(frozen=True, eq=False)
class CompiledPlant:
    """A linear plant as the matrix from (x, w, u) to (m, x⁺). It belongs to an agent.

    w is ω, then a 1 if there is an operating point, then standard normal noise for each measurement if any.
    `entrywise` says how its product is rounded: as suits small plants that differ from agent to agent.
    `limits` has a row of lower limits above a row of upper ones, to which u is clipped before the product.
    `own_noise` has the standard deviations with which that noise is added to what an own plant measures.
    """

    matrix: Array
    states: int
    inputs: int
    entrywise: bool = False
    limits: Array | None = None
    own_noise: Array | None = None

    @classmethod
    def of(cls, actual: Actual, measured: int, *, individual: bool = False) -> Self:
        """m is `measured` long: y, with Cm x under it if there is room."""
        system = actual.system
        (states, inputs), local = system.B.shape, measured - len(system.C)
        C = np.vstack([system.C, system.Cm]) if system.Cm is not None and local else system.C
        disturbing = np.vstack([system.G, np.zeros((local, len(system.S))), system.E])
        columns = [np.vstack([C, system.A]), disturbing]
        if system.operation.has_offsets:
            columns.append(np.concatenate([system.y0, np.zeros(local), -system.B @ system.u0])[:, None])
        if actual.noise is not None:
            columns.append(np.eye(measured + states, measured) * actual.noise[:measured])
        B = system.B if actual.gain is None else system.B * actual.gain
        matrix = np.hstack([*columns, np.vstack([np.zeros((measured, inputs)), B])])
        own_noise = actual.noise[:measured] if actual.noise is not None and actual.noise_on_own else None
        return cls(matrix, states, inputs, individual and matrix.size <= _SMALL, actual.limits, own_noise)

    @property
    def measured(self) -> int:
        return len(self.matrix) - self.states

    @property
    def disturbances(self) -> int:
        return int(self.matrix.shape[1]) - self.states - self.inputs
