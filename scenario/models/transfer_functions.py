"""A state space form of a transfer function, or of a matrix of them. python-control would need Slycot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag, matrix_balance

from flockstep.fleet.system import Array
from flockstep.scenario import limits
from flockstep.scenario.reading import Invalid

Realization = tuple[Array, Array, Array, Array]

_ROUNDING = 1e-11


def realized(fractions: Sequence[Sequence[tuple[Any, Any]]]) -> Realization:
    """A, B, C and D, from a numerator and a denominator for each output and input, in descending powers."""
    outputs, inputs = np.eye(len(fractions)), np.eye(len(fractions[0]))
    parts = [(i, j, _companion(*entry)) for i, row in enumerate(fractions) for j, entry in enumerate(row)]
    A = block_diag(*(a for _, _, (a, _, _, _) in parts))
    B = np.vstack([b * inputs[j] for _, j, (_, b, _, _) in parts])
    C = np.hstack([outputs[:, [i]] * c for i, _, (_, _, c, _) in parts])
    D = np.array([d for _, _, (_, _, _, d) in parts]).reshape(len(outputs), len(inputs))
    if len(parts) > 1 and A.size:
        # Entries that share a pole each bring a copy of it, which could be neither moved nor seen.
        A, B, C = _reachable_part(A, B, C)
        A, C, B = (part.T for part in _reachable_part(A.T, C.T, B.T))
    if not A.size:
        remedy = "Give it a pole, such as the actuator's lag."
        raise Invalid("the system is a plain gain, with no state", remedy)
    return A, B, C, D


def _companion(numerator: Any, denominator: Any) -> Realization:
    """The controller form. scipy's tf2ss would drop, with a warning, numerator terms below 1e-14."""
    num, den = (np.trim_zeros(np.atleast_1d(part), "f") for part in (numerator, denominator))
    if not den.size:
        raise Invalid("the denominator is zero", "Give its coefficients in descending powers.")
    if any(np.imag(part).any() or not np.isfinite(part).all() for part in (num, den)):
        raise Invalid("the system's coefficients are not all real and finite", "Pair each complex root.")
    if len(num) > len(den):
        raise Invalid("the system has more zeros than poles", "Add the poles of the actuator or the sensor.")
    if (n := len(den) - 1) > limits.ORDER:
        raise Invalid(f"the system has order {n}, and the limit is {limits.ORDER}", "Reduce the order first.")
    with np.errstate(all="ignore"):
        num, den = np.pad(num.real / den[0].real, (len(den) - len(num), 0)), den.real / den[0].real
        C = (num[1:] - num[0] * den[1:]).reshape(1, n)
    if not np.isfinite([*den, *num, *C[0]]).all():
        raise Invalid("the system's coefficients span more than float64 holds", "Check their units.")
    A = np.eye(n, k=-1)
    A[:1] = -den[1:]
    return A, np.eye(n, 1), C, num[:1]


def _reachable_part(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """The system on the span of B, AB, A²B, ..., or as it is where that is everything."""
    if not A.size:
        return A, B, C
    balanced, (scale, _) = matrix_balance(A, permute=False, separate=True)
    new = B / scale[:, None]
    new = new / np.maximum(np.linalg.norm(new, axis=0), np.finfo(float).tiny)
    basis = np.zeros((len(A), 0))
    while new.size and basis.shape[1] < len(A):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        new = directions[:, sizes > _ROUNDING]
        basis = np.hstack([basis, new])
        new = balanced @ new / (np.linalg.norm(balanced, 2) or 1.0)
    if basis.shape[1] >= len(A):
        return A, B, C
    return basis.T @ balanced @ basis, basis.T @ (B / scale[:, None]), (C * scale) @ basis
