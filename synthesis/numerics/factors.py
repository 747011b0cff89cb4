"""The factorizations that a design and its review spend their time on.

The several steps that ask about one large matrix share the answer. The Riccati equations have quicker solvers
too, but in an ill-conditioned model their rounding changes the gains, which must stay as they are.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from flockstep.synthesis.numerics.memo import remembered

LARGE = 100
"""States."""


def _is_large(states: int) -> bool:
    return states >= LARGE


def _schur(A: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    if len(A) < LARGE or np.iscomplexobj(A):
        T, Z = linalg.schur(A, "complex")
    else:
        T, Z = linalg.rsf2csf(*linalg.schur(A))
    return T, Z


raw_eigenvalues = remembered(np.linalg.eigvals, 16, _is_large)
complex_schur = remembered(_schur, 2, _is_large)
riccati = remembered(partial(linalg.solve_discrete_are, balanced=False), 8, _is_large)
