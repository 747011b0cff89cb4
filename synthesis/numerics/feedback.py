"""State feedback and observer gains: a linear-quadratic regulator, then a shift of the poles still slow."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import ztrexc

from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.riccati import riccati_by_qz
from flockstep.synthesis.numerics.scaling import Scaled, balanced, reachable_units

DECAY = 0.98


@dataclass(frozen=True)
class Tuning:
    """How hard one gain works.

    horizon: the ticks over which the regulator trades input against output; shorter is more forceful
    decay:   the radius that every pole is brought inside
    budget:  the largest gain, in balanced units, that is spent on a slow pole that is already stable
    plain:   weigh the states in the user's units and not in balanced ones, where no output says how
    """

    horizon: float = 10.0
    decay: float = DECAY
    budget: float = 1e5
    plain: bool = False


def feedback_gain(A: Array, B: Array, C: Array, tuning: Tuning) -> Array:
    """K for A − BK, to bring C x to rest. Here and below, the caller checks the result."""
    return _gain(balanced(A, B, C, tuning.horizon), tuning)


def settling_gain(A: Array, B: Array, tuning: Tuning, prior: Array | None = None) -> Array:
    """K for A − BK, to bring the whole state to rest. `prior` holds the states' natural sizes."""
    if not B.size:
        return np.zeros(B.T.shape)
    units = reachable_units(A, B, tuning.horizon, prior)
    if tuning.plain:
        units = replace(units, C=np.diag(np.maximum(units.states / units.states.max(), 1e-9)))
    return _gain(units, tuning)


def observer_gain(C: Array, A: Array, prior: Array | None, tuning: Tuning) -> Array:
    """L for A − LC."""
    return settling_gain(A.T, C.T, tuning, None if prior is None else 1 / prior).T


def _gain(units: Scaled, tuning: Tuning) -> Array:
    K, R = _regulator(units, tuning.horizon)
    weight = np.linalg.inv(np.linalg.cholesky(R)).T
    K = K + weight @ mirroring_gain(units.A - units.B @ K, units.B @ weight, units.C, tuning)
    return np.asarray(units.inputs[:, None] * K / units.states)


def _regulator(units: Scaled, horizon: float) -> tuple[Array, Array]:
    """The K that minimizes Σ β^2k (|Cx|² + |u|²), and the input weight R = I + β²BᵀPB that it leaves.

    β is just under 1, so that a pole on the circle that is hard to move or to see cannot upset the solver.
    """
    beta = 1 - 0.01 / horizon
    A, B, R = beta * units.A, beta * units.B, np.eye(units.B.shape[1])
    if (P := riccati_by_qz(A, B, units.C.T @ units.C)) is not None:
        with suppress(np.linalg.LinAlgError, ValueError):
            weight = R + B.T @ P @ B
            return linalg.cho_solve(linalg.cho_factor(weight), B.T @ P @ A), weight
    return np.zeros(B.T.shape), R  # the shift stabilizes by itself


def mirroring_gain(A: Array, B: Array, C: Array, tuning: Tuning) -> Array:
    """The gain of least energy that mirrors each pole λ outside the radius α to α²/λ̄.

    This is the regulator of (A/α, B/α) with no state weight. Taking one pole at a time off the Schur form
    avoids the Riccati solution, whose condition is the square of the gain's, and lets a stable pole stay
    where it is if C does not see it or the budget does not cover it.
    """
    n, alpha = len(A), tuning.decay
    T, Z = linalg.rsf2csf(*linalg.schur(A))
    settled = 0
    for i in range(n):
        if alpha < abs(T[i, i]) < 1 - 1e-6:
            T, Z, _ = ztrexc(T, Z, i + 1, settled + 1)
            settled += bool(np.linalg.norm(C @ Z[:, settled]) < 1e-11 * np.linalg.norm(C))
    K = np.zeros(B.T.shape, complex)
    weight = np.eye(B.shape[1], dtype=complex)
    for top in range(settled, n):
        if abs(T.diagonal()[top:]).max() <= alpha:
            break
        pole, left = T[-1, -1], Z[:, -1].conj()
        b = left @ B @ weight
        reach = float(np.linalg.norm(b))
        budget = tuning.budget if abs(pole) < 1 - 1e-6 else 1e13
        if abs(pole) > alpha and abs(move := pole - alpha**2 / pole.conjugate()) < budget * reach:
            along = weight @ b.conj() / reach
            k = along * move / reach
            K += np.outer(k, left)
            T[:, -1] -= Z.conj().T @ (B @ k)
            weight += (alpha / abs(pole) - 1) * np.outer(along, b / reach)
        T, Z, _ = ztrexc(T, Z, n, top + 1)
    return K.real
