"""A matrix times many vectors, rounded the same for a whole fleet as for one agent.

BLAS sums a matrix-vector product in another order than a matrix product, and the ragged edge of a matrix
in another order than the rest. So even one vector goes through the matrix product, with both padded.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import repeat
from operator import attrgetter, is_
from typing import Any, NamedTuple

import numpy as np

from flockstep.fleet.system import Array

_LANES = 8
_MANY = 500
"""From so many agents on, copying a row of results is quicker than computing it again."""


def lanes(count: int) -> int:
    """The columns that `count` agents take: one each, and some that stay zero."""
    return 1 if count == 1 else -(-count // _LANES) * _LANES


def as_bytes(signal: Array) -> memoryview:
    """A contiguous array's bytes, to read or write. Copying through them is much quicker than by numpy."""
    return signal.reshape(-1).view(np.uint8).data


def as_rows(signal: memoryview, count: int) -> Array:
    """The same memory as a signal of `count` agents, with a row for each."""
    return np.frombuffer(signal).reshape(-1, lanes(count))[:, :count].T


def of_each(members: Sequence[object], attribute: str) -> list[Any]:
    """With no loop in Python, since every join and leave prepares its group's products again."""
    return list(map(attrgetter(attribute), members))


class Product(NamedTuple):
    """A prepared multiplication: fill `vectors`, call `run`, and read `results`.

    Both have a column for each agent, so that a signal of them all, which is a few rows, is contiguous.
    """

    vectors: Array
    results: Array
    run: Callable[[], object]


def product(matrices: Sequence[Array]) -> Product:
    """Each agent's matrix times that agent's vector. The matrices have one shape."""
    first, count = matrices[0], len(matrices)
    if not all(map(is_, matrices, repeat(first))):
        return _apart(np.array(matrices), count)
    if count == 1:
        return _apart(first, count)
    each_row = tuple(range(len(first)))
    for twins in [_last_twins(first), each_row] if count >= _MANY else [each_row]:
        for padded in (False, True):
            if _rounds_alike(lanes(count), twins, first.shape[1], padded):
                return _together(first, count, twins, padded)
    return _apart(first, count)


class Map:
    """A `product` as a function of the agents' vectors. A result is valid until the next call."""

    def __init__(self, matrices: Sequence[Array]) -> None:
        (vectors, results, self._run), count = product(matrices), len(matrices)
        self.vectors, self.results = vectors[:, :count], results[:, :count]

    def __call__(self, vectors: Array) -> Array:
        self.vectors[: len(vectors)] = vectors
        self._run()
        return self.results


def entrywise_product(matrices: Sequence[Array] | Array) -> Product:
    """As `product`, but summed term by term without BLAS: far quicker for many small matrices that differ.

    It rounds otherwise than `product`, so one agent must always get the same of the two.
    """
    count, (rows, columns) = len(matrices), matrices[0].shape
    stack, terms = np.zeros((2, columns, rows, lanes(count)))
    stack[:, :, :count] = np.asarray(matrices).T
    vectors, results = np.zeros((columns, lanes(count))), np.zeros((rows, lanes(count)))
    spread = vectors[:, None]

    def run() -> None:
        # numpy adds in order along an axis that is not the last.
        np.add.reduce(np.multiply(stack, spread, terms), axis=0, out=results)

    return Product(vectors, results, run)


def _last_twins(matrix: Array) -> tuple[int, ...]:
    """For each row, the last one that equals it. A controller sends χ, which is also part of its state."""
    last = {row.tobytes(): index for index, row in enumerate(matrix)}
    return tuple(last[row.tobytes()] for row in matrix)


def _together(matrix: Array, count: int, twins: tuple[int, ...], padded: bool) -> Product:
    """One product for all agents, in which equal rows are computed once."""
    distinct = sorted(set(twins))
    rows = (_padded(matrix[distinct]).T if padded else matrix[distinct]).copy()
    spared = len(matrix) - len(distinct)
    results, vectors = (np.zeros((height, lanes(count))) for height in (spared + len(rows), rows.shape[1]))
    multiply = partial(rows.dot, vectors, results[spared:])
    # A row is computed at or below its last place, so copying from the top loses none that is still needed.
    sources = [spared + distinct.index(twin) for twin in twins]
    copies = [(as_bytes(results[i]), as_bytes(results[j])) for i, j in enumerate(sources) if i != j]

    def run() -> None:
        multiply()
        for row, source in copies:
            row[:] = source

    return Product(vectors, results[: len(matrix)], run if copies else multiply)


def _apart(matrix: Array, count: int) -> Product:
    """A product for each agent. `matrix` may be a stack with one for each."""
    padded, rows = _padded(matrix), matrix.shape[-2]
    given, made = (np.zeros((count, 2, width)) for width in padded.shape[-2:])
    if count == 1:
        return Product(given[:, 0].T, made[:, 0, :rows].T, partial(given[0].dot, padded, made[0]))
    results, vectors = (np.zeros((height, lanes(count))) for height in matrix.shape[-2:])

    def run() -> None:
        given[:, 0] = vectors[:, :count].T
        results[:, :count] = np.matmul(given, padded, made)[:, 0, :rows].T

    return Product(vectors, results, run)


def _padded(matrix: Array) -> Array:
    *stack, rows, columns = matrix.shape
    padded = np.zeros((*stack, columns, -(-rows // _LANES) * _LANES))
    padded[..., :rows] = matrix.swapaxes(-1, -2)
    return padded


@cache
def _rounds_alike(count: int, twins: tuple[int, ...], columns: int, padded: bool) -> bool:
    """Whether this BLAS gives each of many vectors the bits that it would get alone."""
    random = np.random.default_rng(0)
    matrix = random.random((len(twins), columns))[list(twins)]
    together, apart = _together(matrix, count, twins, padded), _apart(matrix, count)
    for _ in range(1 + 200 // count):
        together.vectors[:, :count] = apart.vectors[:, :count] = random.random((count, columns)).T
        together.run()
        apart.run()
        if not np.array_equal(together.results, apart.results):
            return False
    return True
