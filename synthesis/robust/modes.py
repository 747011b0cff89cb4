"""The servo's internal model: for each output, one copy of every mode that its error may not have."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.spectrum import eigenvalues, lasting


class Mode(NamedTuple):
    """An eigenvalue with its conjugate, and its longest chain: 1 for a constant, 2 for a ramp."""

    z: complex
    chain: int = 1


def modes_of(*generators: Array) -> list[Mode]:
    """The modes of these matrices that do not decay, each once."""
    found: dict[complex, int] = {}
    for S in generators:
        for z in lasting(S):
            known = next((other for other in found if abs(other - z) < 1e-11), z)
            found[known] = max(found.get(known, 0), _chain(S, z))
    return [Mode(z, chain) for z, chain in found.items()]


def _chain(S: Array, z: complex) -> int:
    copies = int(np.sum(abs(eigenvalues(S) - z) < 1e-11))
    if copies <= 1:
        return 1
    distance = np.sort(abs(np.linalg.eigvals(S) - z))
    within = np.inf if copies == len(S) else (distance[copies - 1] + distance[copies]) / 2
    T = linalg.schur(S.astype(complex), sort=lambda value: abs(value - z) < within)[0]
    # On this eigenvalue's own subspace S − zI is nilpotent, and the chain is as long as its powers last.
    step, power = T[:copies, :copies] - z * np.eye(copies), np.eye(copies)
    for chain in range(1, copies):
        power = power @ step
        if (size := np.linalg.norm(power)) <= 1e-11 * np.linalg.norm(S):
            return chain
        power = power / size
    return copies


def internal_model(modes: list[Mode], outputs: int, pace: float) -> tuple[Array, Array]:
    """Φ and G of η⁺ = Φ η + G e. A chain is linked at the `pace`, so that its states are of one size."""
    blocks, entries = [], []
    for z, chain in modes:
        turn = np.array([[z.real, z.imag], [-z.imag, z.real]]) if z.imag else np.array([[z.real]])
        size = chain * len(turn)
        blocks.append(np.kron(np.eye(chain), turn) + pace * np.eye(size, k=len(turn)))
        entries.append(pace * np.eye(size)[-1])
    each = np.eye(outputs)
    return np.kron(each, linalg.block_diag(*blocks)), np.kron(each, np.concatenate(entries)[:, None])
