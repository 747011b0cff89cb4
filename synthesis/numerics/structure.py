"""Stabilizability and detectability, by the Popov-Belevitch-Hautus test."""

import numpy as np
from scipy import linalg

from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.scaling import Scaled, reachable_units
from flockstep.synthesis.numerics.spectrum import Complex, lasting

_RANK, _SHARE = 1e-10, 1e-3
"""The singular value that counts as zero, and the least share of a direction for which a state is named."""


def unseen_directions(
    C: Array, A: Array, prior: Array, modes: list[complex]
) -> tuple[complex, Complex, Array] | None:
    """The first λ of `modes` at which [A − λI; C] has a null space: λ, a basis of it, and its units."""
    if not modes:
        return None
    dual = reachable_units(A.T, C.T, prior=1 / prior)
    for z in modes:
        if (basis := _unseen(dual, z, np.zeros((len(A), 0)))).size:
            return z, basis, 1 / dual.states
    return None


def unseen_states(C: Array, A: Array, prior: Array) -> list[list[int]]:
    """For each motion that neither decays nor shows in C x, the states that take part in it."""
    dual, known = reachable_units(A.T, C.T, prior=1 / prior), np.zeros((len(A), 0), complex)
    for z in lasting(A):
        # A repeated eigenvalue has a chain of directions, such as a position behind its speed.
        while (basis := _unseen(dual, z, known)).shape[1] > known.shape[1]:
            known = basis
    # A state that dies out by itself only trails such a motion, and a faint coupling is no part of it.
    _, Z, count = linalg.schur(A.T, sort=lambda re, im: np.hypot(re, im) > 1 - _SHARE)
    weights = np.linalg.norm(Z[:, :count], axis=1) / dual.states
    return supports(weights[:, None] * np.hstack([known.real, known.imag]))


def supports(directions: Array) -> list[list[int]]:
    """The entries that count in each vector of a basis of these columns, chosen to have few of them."""
    if not directions.any():
        return []
    basis = linalg.orth(directions, rcond=_RANK).T
    pivots = linalg.qr(basis, mode="r", pivoting=True)[1][: len(basis)]
    echelon = np.linalg.solve(basis[:, pivots], basis)
    return sorted(np.flatnonzero(abs(row) > _SHARE).tolist() for row in echelon)


def _unseen(dual: Scaled, z: complex, known: Array | Complex) -> Complex:
    """The directions that no sensor shows and that A − zI takes into the `known` ones, with those."""
    sensors = dual.B.T / np.maximum(np.linalg.norm(dual.B, axis=0), 1e-6)[:, None]
    step = dual.A.T - (z if z.imag else z.real) * np.eye(len(dual.A))
    pencil = np.vstack([step - known @ (known.conj().T @ step), sensors])
    _, sigma, Vh = np.linalg.svd(pencil, full_matrices=False)
    return np.asarray(Vh[sigma < _RANK * max(1.0, abs(z))].conj().T)


def undetectable_mode(C: Array, A: Array, units: Array) -> complex | None:
    """An eigenvalue of A that neither decays nor shows in C x. `units` are the states' natural sizes."""
    found = unseen_directions(C, A, units, lasting(A))
    return None if found is None else found[0]


def unstabilizable_mode(A: Array, B: Array, units: Array) -> complex | None:
    """An eigenvalue of A that neither decays nor can be moved through B."""
    return undetectable_mode(B.T, A.T, 1 / units)
