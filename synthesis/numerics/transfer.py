"""Two ways to evaluate M(z) = C (zI − A)⁻¹ B at many points on the unit circle.

Each has A's `poles`, and says in `width` how many numbers it keeps for a point.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse import csgraph

from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.factors import LARGE, complex_schur, raw_eigenvalues
from flockstep.synthesis.numerics.spectrum import Complex

_ROWS_AT_ONCE = 32
"""Of the back substitution. What the rows below them add is then one matrix product."""
_MOST_INFLOWS, _MOST_SOLVED = 16, 48


def transfer(A: Array | Complex, B: Array, C: Array, poles: Complex | None) -> "Triangular | Delays":
    """`poles` are A's eigenvalues, where they are known. Those at 0 may be left out."""
    # A diagonal scaling keeps the digits that the units of the states would cost.
    balanced, (units, _) = linalg.matrix_balance(A, permute=False, separate=True)
    B, C = B / units[:, None], C * units
    if len(A) >= LARGE // 2 and 0 < np.sum(~(passing := _passing(A))) <= min(_MOST_SOLVED, len(A) / 3):
        poles = raw_eigenvalues(A) if poles is None else np.pad(poles, (0, len(A) - len(poles)))
        return Delays(balanced, B, C, passing, poles)
    return Triangular(balanced, B, C)


class Triangular:
    """By back substitution in the Schur form."""

    def __init__(self, A: Array | Complex, B: Array, C: Array) -> None:
        self._T, Z = complex_schur(A)
        self._B, self._C = Z.conj().T @ B, C @ Z
        self.poles, self.width = np.diag(self._T), B.size

    def at(self, z: Complex) -> Complex:
        (states, inputs), T = self._B.shape, self._T
        each, X = np.repeat(z, inputs), np.tile(self._B, len(z))
        for first in reversed(range(0, states, _ROWS_AT_ONCE)):
            stop = min(first + _ROWS_AT_ONCE, states)
            if stop < states:
                X[first:stop] += T[first:stop, stop:] @ X[stop:]
            for i in reversed(range(first, stop)):
                X[i] = (X[i] + T[i, i + 1 : stop] @ X[i + 1 : stop]) / (each - T[i, i])
        return np.asarray((self._C @ X).reshape(len(self._C), len(z), inputs).swapaxes(0, 1))


class Delays:
    """For a loop that is mostly delay lines. They become powers of 1/z, and few states are left."""

    def __init__(
        self, A: Array | Complex, B: Array, C: Array, passing: NDArray[np.bool_], poles: Complex
    ) -> None:
        system = np.block([[A, B], [C, np.zeros((len(C), B.shape[1]))]])
        kept, line = np.flatnonzero(~passing), np.flatnonzero(passing)
        rows, columns = (np.append(kept, len(A) + np.arange(size)) for size in (len(C), B.shape[1]))
        shift, leaving = sparse.csr_array(A[np.ix_(line, line)]), system[np.ix_(rows, line)]
        terms, under_way = [system[np.ix_(rows, columns)]], system[np.ix_(line, columns)]
        while under_way.any() and len(terms) <= len(line):
            terms.append(leaving @ under_way)
            under_way = shift @ under_way
        stacked = np.array(terms, complex)
        self._direct, self._is_late = stacked[0], stacked[1:].any(axis=0)
        self._late, self._kept = stacked[1:, self._is_late], len(kept)
        self.poles, self.width = poles.astype(complex), len(terms) + stacked[0].size

    def at(self, z: Complex) -> Complex:
        n, system = self._kept, np.tile(self._direct, (len(z), 1, 1))
        powers = np.cumprod(np.broadcast_to(1 / z[:, None], (len(z), len(self._late))), axis=1)
        system[:, self._is_late] += powers @ self._late
        states = np.linalg.solve(z[:, None, None] * np.eye(n) - system[:, :n, :n], system[:, :n, n:])
        return np.asarray(system[:, n:, :n] @ states + system[:, n:, n:])


def _passing(A: Array | Complex) -> NDArray[np.bool_]:
    """The states that only pass a few others on, and form no cycle among themselves."""
    links = A != 0
    simple = (links.sum(axis=1) <= _MOST_INFLOWS) & ~links.diagonal()
    group = csgraph.connected_components(
        sparse.csr_array(links & simple & simple[:, None]), connection="strong"
    )[1]
    return np.asarray(simple & (np.bincount(group)[group] == 1))
