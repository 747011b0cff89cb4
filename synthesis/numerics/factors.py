"""The factorizations that a design and its review spend their time on.

The several steps that ask about one large matrix share the answer.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse import csgraph

from flockstep.synthesis.numerics.memo import remembered

LARGE = 100
"""States."""


def is_large(states: int) -> bool:
    return states >= LARGE


def is_sparse(A: NDArray[Any]) -> bool:
    """Whether a matrix is large and mostly zeros, as delay lines make it."""
    return is_large(len(A)) and bool(np.count_nonzero(A) < 0.1 * A.size)


def _schur(A: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    if len(A) < LARGE or np.iscomplexobj(A):
        T, Z = linalg.schur(A, "complex")
    else:
        T, Z = linalg.rsf2csf(*linalg.schur(A))
    return T, Z


def raw_eigenvalues(A: NDArray[Any]) -> NDArray[Any]:
    """A sparse loop falls into groups of states that do not feed back on each other."""
    if not is_sparse(A) or not np.isfinite(A).all():
        return _block_eigenvalues(A)
    group = csgraph.connected_components(sparse.csr_array(A != 0), connection="strong")[1]
    sizes = np.bincount(group)
    blocks = (A[np.ix_(group == each, group == each)] for each in np.flatnonzero(sizes > 1))
    return np.concatenate([A.diagonal()[sizes[group] == 1], *map(_block_eigenvalues, blocks)])


_block_eigenvalues = remembered(np.linalg.eigvals, 16, is_large)
complex_schur = remembered(_schur, 2, is_large)
