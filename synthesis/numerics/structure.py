"""Stabilizability and detectability, by the Popov-Belevitch-Hautus test."""

import numpy as np

from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.scaling import reachable_units
from flockstep.synthesis.numerics.spectrum import Complex, lasting


def unseen_directions(
    C: Array, A: Array, prior: Array, modes: list[complex]
) -> tuple[complex, Complex, Array] | None:
    """The first λ of `modes` at which [A − λI; C] has a null space: λ, a basis of it, and its units."""
    dual = reachable_units(A.T, C.T, prior=1 / prior)
    sensors = dual.B.T / np.maximum(np.linalg.norm(dual.B, axis=0), 1e-6)[:, None]
    for z in modes:
        pencil = np.vstack([dual.A.T - (z if z.imag else z.real) * np.eye(len(A)), sensors])
        _, sigma, Vh = np.linalg.svd(pencil, full_matrices=False)
        if (null := sigma < 1e-10 * max(1.0, abs(z))).any():
            return z, Vh[null].conj().T, 1 / dual.states
    return None


def undetectable_mode(C: Array, A: Array, units: Array) -> complex | None:
    """An eigenvalue of A that neither decays nor shows in C x. `units` are the states' natural sizes."""
    found = unseen_directions(C, A, units, lasting(A))
    return None if found is None else found[0]


def unstabilizable_mode(A: Array, B: Array, units: Array) -> complex | None:
    """An eigenvalue of A that neither decays nor can be moved through B."""
    return undetectable_mode(B.T, A.T, 1 / units)
