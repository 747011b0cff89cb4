"""The plan's goal: the reference's state, as each output with its rates of change."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flockstep.protocol.system import Array, System
from flockstep.synthesis.offsets import at_rest
from flockstep.synthesis.regulator import Solution
from flockstep.synthesis.target import observability_indices


class Goal(NamedTuple):
    """The goal g = from_reference · x_r moves by g⁺ = A g, and x = X g + x0 and u = U g + u0 hold it.

    `shown` is, for each entry of g, the output that it is, or −1 for a rate of change.
    """

    from_reference: Array
    A: Array
    shown: NDArray[np.intp]
    X: Array
    U: Array
    x0: Array
    u0: Array


def goal_of(system: System, reference: tuple[Array, Array], steady: Solution, pace: float) -> Goal:
    """`steady` holds the reference. Rates of change are taken per time constant of the `pace`."""
    Ar, Cr = reference
    step = (Ar - np.eye(len(Ar))) / max(pace, float(abs(np.linalg.eigvals(Ar) - 1).max()))
    chains = [(j, k) for j, length in enumerate(observability_indices(Cr, Ar)) for k in range(length)]
    into = np.array([Cr[j] @ np.linalg.matrix_power(step, k) for j, k in chains])
    back, zero = np.linalg.inv(into), at_rest(system, -system.y0[:, None])
    shown = np.array([-1 if k else j for j, k in chains])
    moves = np.eye(len(Ar)) + into @ (Ar - np.eye(len(Ar))) @ back
    return Goal(
        into, moves, shown, steady.Pi @ back, steady.Gamma @ back, zero.Pi[:, 0], zero.Gamma[:, 0] + system.u0
    )
