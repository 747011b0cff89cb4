"""The plan's goal: the reference's state, as each output with its rates of change."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.system import Array, System
from flockstep.synthesis.numerics.regulator_equations import Solution, at_rest
from flockstep.synthesis.target import observability_indices


class Goal(NamedTuple):
    """The goal g = from_reference · x_r moves by g⁺ = A g, and x = X g + X0 o and u = U g + U0 o hold it.

    o is the agent's offset with a 1 under it.
    `shown` is, for each entry of g, the output that it is, or −1 for a rate of change.
    """

    from_reference: Array
    A: Array
    shown: NDArray[np.intp]
    X: Array
    U: Array
    X0: Array
    U0: Array


def goal_of(system: System, reference: tuple[Array, Array], steady: Solution, pace: float) -> Goal:
    """`steady` holds the reference. Rates of change are taken per time constant of the `pace`."""
    Ar, Cr = reference
    step = (Ar - np.eye(len(Ar))) / max(pace, float(abs(np.linalg.eigvals(Ar) - 1).max()))
    chains = [(j, k) for j, length in enumerate(observability_indices(Cr, Ar)) for k in range(length)]
    into = np.array([Cr[j] @ np.linalg.matrix_power(step, k) for j, k in chains])
    back, zero = np.linalg.inv(into), at_rest(system, np.column_stack([np.eye(len(Cr)), -system.y0]))
    shown = np.array([-1 if k else j for j, k in chains])
    moves = np.eye(len(Ar)) + into @ (Ar - np.eye(len(Ar))) @ back
    U0 = zero.Gamma + np.outer(system.u0, np.eye(len(Cr) + 1)[-1])
    return Goal(into, moves, shown, steady.Pi @ back, steady.Gamma @ back, zero.Pi, U0)
