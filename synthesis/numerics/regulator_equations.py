"""The regulator equations  Π S = A Π + B Γ + E,  C Π + G = 0."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from flockstep.fleet.system import Array, System
from flockstep.synthesis.numerics.factors import is_large
from flockstep.synthesis.numerics.memo import remembered
from flockstep.synthesis.numerics.scaling import balanced
from flockstep.synthesis.numerics.spectrum import eigenvalues

_RANK = 1e-14
_SOLVED = 1e-8


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution of the regulator equations.

    `residual` is relative to E and G. `blocked` is the eigenvalue of S at which there is no solution.
    """

    Pi: Array
    Gamma: Array
    residual: float
    blocked: complex | None


def _solved(A: Array, B: Array, C: Array, E: Array, G: Array, S: Array) -> Solution:
    """Solve M X − N X S = −[E; G] for X = [Π; Γ], with M = [A B; C 0] and N = [I 0; 0 0]."""
    n, m = B.shape
    if not S.size:
        return Solution(np.zeros((n, 0)), np.zeros((m, 0)), 0.0, None)
    units = balanced(A, B, C)
    M = np.block([[units.A, units.B], [units.C, np.zeros((len(C), m))]])
    N = linalg.block_diag(np.eye(n), np.zeros((len(C), m)))
    data = -np.vstack([E / units.states[:, None], G / units.outputs[:, None]])

    def missing(X: Array) -> Array:
        return np.asarray(data - M @ X + N @ X @ S)

    def residual(X: Array) -> float:
        size = np.linalg.norm(data, axis=0)
        size = np.maximum(size, 1e-4 * size.max()) if size.any() else size + 1
        # Where the plant's gain is faint, X dwarfs the data and its own rounding must be allowed for.
        size = size + 1e-6 * np.linalg.norm(abs(M) @ abs(X) + abs(N @ X) @ abs(S), axis=0)
        return float((np.linalg.norm(missing(X), axis=0) / size).max())

    X = _by_frequency(M, N, S, data)
    X += _by_frequency(M, N, S, missing(X))
    if residual(X) > _SOLVED and X.size <= 1000:
        # Where a zero meets a repeated frequency, a column's free part may be needed by the next column.
        whole = np.kron(M, np.eye(len(S))) - np.kron(N, S.T)
        X = np.linalg.lstsq(whole, data.ravel(), rcond=_RANK)[0].reshape(X.shape)
    blocked = None
    if residual(X) > _SOLVED:
        blocked = complex(min(eigenvalues(S), key=lambda z: _row_rank_margin(M - z * N)))
    return Solution(X[:n] * units.states[:, None], X[n:] * units.inputs[:, None], residual(X), blocked)


solve_regulator = remembered(_solved, 8, is_large)


def at_rest(system: System, outputs: Array) -> Solution:
    """The state and the input, as Π and Γ, that hold each column of `outputs` for good."""
    A, B, C, columns = system.A, system.B, system.C, outputs.shape[1]
    return solve_regulator(A, B, C, np.zeros((len(A), columns)), -outputs, np.eye(columns))


def _by_frequency(M: Array, N: Array, S: Array, data: Array) -> Array:
    """On the Schur form of S, the Kronecker system falls into one small least-squares problem a column."""
    T, Z = linalg.rsf2csf(*linalg.schur(S))
    X = np.zeros((M.shape[1], len(S)), complex)
    for j, column in enumerate((data @ Z).T):
        X[:, j] = np.linalg.lstsq(M - T[j, j] * N, column + N @ X[:, :j] @ T[:j, j], rcond=_RANK)[0]
    return np.array((X @ Z.conj().T).real)


def _row_rank_margin(pencil: Array) -> float:
    return float(linalg.svdvals(pencil)[-1])
