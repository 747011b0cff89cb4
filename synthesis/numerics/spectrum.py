"""Eigenvalues, and which side of the unit circle they are really on."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.factors import raw_eigenvalues

Complex = NDArray[np.complex128]

MARGIN = 1e-9
"""An eigenvalue this close to the unit circle counts as on it."""


def eigenvalues(A: Array) -> Complex:
    """The eigenvalues of A, largest first, with repeated ones near the circle put back together.

    Rounding scatters a k-fold eigenvalue over a ring of radius ε^(1/k). The ring's centre stays accurate, and
    the power sums Σ δ^j of the offsets stay near ε, which tells it from eigenvalues that are merely close.
    """
    if not A.size:
        return np.zeros(0, np.complex128)
    raw = raw_eigenvalues(A).astype(np.complex128)
    size = max(1.0, float(np.linalg.norm(linalg.matrix_balance(A, permute=False)[0], 1)))
    noise = min(2e-14 * size**2, 1e-9)
    values = raw.copy()
    for i in np.flatnonzero(abs(abs(raw) - 1) < 0.05):
        offsets = raw - raw[i]
        offsets = offsets[np.argsort(abs(offsets))][:24]
        second = np.cumsum(offsets**2) - np.cumsum(offsets) ** 2 / np.arange(1, len(offsets) + 1)
        for k in np.flatnonzero(abs(second) < noise)[:0:-1] + 1:
            centre = offsets[:k].mean()
            ring = offsets[:k] - centre
            if abs(ring).max() < 0.05 and all(abs(np.sum(ring**j)) < noise * size for j in range(3, k + 1)):
                values[i] += centre
                break
    return values[np.argsort(-abs(values), kind="stable")]


def radius(A: Array) -> float:
    """The spectral radius ρ(A); infinite where A has overflowed."""
    return float(abs(eigenvalues(A)).max(initial=0.0)) if np.isfinite(A).all() else np.inf


def is_schur(rho: float) -> bool:
    return rho < 1 - MARGIN


def lasting(A: Array) -> list[complex]:
    """The distinct eigenvalues that do not decay, one of each conjugate pair."""
    found: list[complex] = []
    for z in map(complex, eigenvalues(A)):
        if not is_schur(abs(z)) and z.imag > -MARGIN and all(abs(z - other) > 1e-12 for other in found):
            found.append(z if z.imag > MARGIN else complex(z.real))
    return found


def format_eigenvalue(z: complex) -> str:
    """An eigenvalue or zero for a message, with enough digits to tell it from the circle."""
    gap = abs(abs(z) - 1)
    digits = 4 if gap < MARGIN or gap > 1e-2 else 3 - int(np.log10(gap))
    real = z.real if abs(z.real) > 1e-12 else 0.0
    if abs(z.imag) < MARGIN:
        return f"{real:.{digits}g}"
    return f"{real:.{digits}g} ± {abs(z.imag):.{digits}g}j (modulus {abs(z):.{digits}g})"
