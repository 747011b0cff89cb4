"""A matrix times many vectors, rounded the same for a whole fleet as for one agent.

BLAS sums a matrix-vector product in another order than a matrix product, and the ragged edge of a matrix
in another order than the rest. So even one vector goes through the matrix product, with both padded.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from flockstep.protocol.system import Array

_LANES = 8

Signal = Any
"""An array with a row for each of many agents or, for one agent, the bytes of its one row."""

View = Callable[[Array], Signal]
"""Makes a signal of such an array: `as_bytes` for one agent, and `np.asarray` for many."""


def as_bytes(vector: Array) -> memoryview:
    """A vector's bytes, to read or write. Copying through them is much quicker than through numpy."""
    return vector.reshape(-1).view(np.uint8).data


class Product(NamedTuple):
    """A prepared multiplication: fill the rows of `vectors`, call `run`, and read the rows of `results`."""

    vectors: Array
    results: Array
    run: Callable[[], object]


def product(matrices: Sequence[Array]) -> Product:
    """Each agent's matrix times that agent's vector. The matrices have one shape."""
    first, count = matrices[0], len(matrices)
    if any(matrix is not first for matrix in matrices):
        return _apart(np.array(matrices), count)
    return (_together if count > 1 and _rounds_alike(count, *first.shape) else _apart)(first, count)


def _together(matrix: Array, count: int) -> Product:
    """A column for each agent, so that copying one signal of the whole fleet is one contiguous run."""
    padded = _padded(matrix).T.copy()
    results, vectors = (np.zeros((height, -(-count // _LANES) * _LANES)) for height in padded.shape)
    return Product(vectors.T[:count], results.T[:count, : len(matrix)], partial(padded.dot, vectors, results))


def _apart(matrix: Array, count: int) -> Product:
    """A product for each agent. `matrix` may be a stack with one for each."""
    padded = _padded(matrix)
    vectors, results = (np.zeros((count, 2, width)) for width in padded.shape[-2:])
    run = partial(np.matmul, vectors, padded, results)
    if count == 1:
        run = partial(vectors[0].dot, padded, results[0])
    return Product(vectors[:, 0], results[:, 0, : matrix.shape[-2]], run)


def _padded(matrix: Array) -> Array:
    *stack, rows, columns = matrix.shape
    padded = np.zeros((*stack, columns, -(-rows // _LANES) * _LANES))
    padded[..., :rows] = matrix.swapaxes(-1, -2)
    return padded


@cache
def _rounds_alike(count: int, rows: int, columns: int) -> bool:
    """Whether this BLAS gives each of many vectors the bits that it would get alone."""
    random = np.random.default_rng(0)
    matrix = random.random((rows, columns))
    together, apart = _together(matrix, count), _apart(matrix, count)
    for _ in range(1 + 200 // count):
        together.vectors[:] = apart.vectors[:] = random.random((count, columns))
        together.run()
        apart.run()
        if not np.array_equal(together.results, apart.results):
            return False
    return True
