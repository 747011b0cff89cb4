"""Initial states that are of size 1 in y, for a model whose states mean nothing to its user."""

import numpy as np
from scipy.linalg import matrix_balance

from flockstep.fleet.system import Array

_SIZE_ONE = (0.3, 3.0)
"""The bound on an output that counts as 1."""
_SOON, _DOUBLINGS = 10, 12


def output_spread(A: Array, B: Array, C: Array) -> Array | None:
    """The matrix that takes numbers in [-1, 1] to an x0, or None where those numbers will do as they are.

    The x0 is one in which some constant input holds the plant at rest, so no derivative of y is large.
    """
    with np.errstate(all="ignore"):
        if _starts_at_size_one(A, C):
            return None
        moves, (units, _) = matrix_balance(A - np.eye(len(A)), permute=False, separate=True)
        inputs = B / units[:, None]
        inputs *= (np.linalg.norm(moves) or 1.0) / np.maximum(np.linalg.norm(inputs, axis=0), 1e-300)
        both = np.hstack([moves, inputs])
        both /= np.maximum(np.linalg.norm(both, axis=1, keepdims=True), 1e-300)
        if not np.isfinite(both).all():
            return None
        rest = np.linalg.svd(both)[2][len(A) :, : len(A)]
        # Unlike a basis, the projection does not depend on the signs that LAPACK chooses.
        spread = rest.T @ rest
        peak = _peak(moves + np.eye(len(A)), C * units, spread)
        return np.asarray(units[:, None] * spread / peak) if 1e-300 < peak < np.inf else None


def _starts_at_size_one(A: Array, C: Array) -> bool:
    low, high = _SIZE_ONE
    bounds = []
    for _ in range(_SOON):
        bounds.append(abs(C).sum(axis=1))
        C = C @ A
    return bool(low <= bounds[0].min() and bounds[0].max() <= high and np.max(bounds) <= _SOON * high)


def _peak(A: Array, C: Array, spread: Array) -> float:
    """The largest output once the input is let go, which a slow zero makes far larger than the first."""
    power = A / max(1.0, float(abs(np.linalg.eigvals(A)).max()))
    peak = abs(C @ spread).sum(axis=1).max()
    for _ in range(_DOUBLINGS):
        peak = max(peak, abs(C @ power @ spread).sum(axis=1).max())
        power = power @ power
    return float(peak)
