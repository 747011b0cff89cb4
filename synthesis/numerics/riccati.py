"""The discrete Riccati equation with the input weight I:  P = AᵀPA − AᵀPB (I + BᵀPB)⁻¹ BᵀPA + Q."""

import numpy as np
from scipy import linalg

from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.factors import LARGE, is_large, is_sparse
from flockstep.synthesis.numerics.memo import remembered

_MOST_DOUBLINGS = 40
_RESIDUAL = 1e-10
_HOPELESS = 1e17
"""The QZ method inverts a matrix whose condition is about the size of P, so it fails beyond this."""


def solve_riccati(A: Array, B: Array, Q: Array) -> Array:
    """The stabilizing P. Raises LinAlgError or ValueError where there is none.

    At 200 states, doubling is six times as quick as scipy's solver, but it is less sure. So it is checked.
    """
    if len(A) >= LARGE and (P := _by_doubling(A, B, Q)) is not None and _solves(P, A, B, Q):
        return P
    return np.asarray(linalg.solve_discrete_are(A, B, Q, np.eye(B.shape[1])))


def _by_qz(A: Array, B: Array, Q: Array) -> Array | None:
    """The stabilizing P by scipy's solver alone, or None.

    In an ill-conditioned model another solver's rounding changes the gains, which must stay as they are.
    """
    if is_sparse(A) and (P := _by_doubling(A, B, Q)) is not None and abs(P).max() > _HOPELESS:
        return None
    try:
        return np.asarray(linalg.solve_discrete_are(A, B, Q, np.eye(B.shape[1]), balanced=False))
    except (np.linalg.LinAlgError, ValueError):
        return None


riccati_by_qz = remembered(_by_qz, 8, is_large)


def _by_doubling(A: Array, B: Array, Q: Array) -> Array | None:
    """Each round doubles the horizon whose cost P is. A vanishes only if the best input stabilizes."""
    G, P = B @ B.T, Q
    with np.errstate(all="ignore"):
        for _ in range(_MOST_DOUBLINGS):
            try:
                moved, reached = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([A, G])), 2)
            except np.linalg.LinAlgError:
                return None
            A, G, P = A @ moved, G + A @ reached @ A.T, P + A.T @ P @ moved
            if not (left := abs(A).max()) < np.inf:
                return None
            if left < _RESIDUAL:
                return np.asarray((P + P.T) / 2)
    return None


def _solves(P: Array, A: Array, B: Array, Q: Array) -> bool:
    """Entry by entry, in the units that P's diagonal sets, since states may differ vastly in their cost."""
    coupling = B.T @ P @ A
    residual = A.T @ P @ A - coupling.T @ np.linalg.solve(np.eye(B.shape[1]) + B.T @ P @ B, coupling) + Q - P
    size = np.sqrt(abs(np.diag(P)))
    return bool((abs(residual) <= _RESIDUAL * np.outer(size, size)).all())
