"""The target model (Ch, Ah, Bh) that every agent of a regulated fleet is made to look like."""

from dataclasses import dataclass

import numpy as np

from flockstep.fleet.system import Array, Reference
from flockstep.law.interface import Carry
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.numerics.scaling import reachable_units
from flockstep.synthesis.numerics.spectrum import MARGIN, eigenvalues, format_eigenvalue, radius


@dataclass(frozen=True, eq=False)
class TargetModel:
    """What the agents of a regulated fleet share: the target model and the gains of the network law.

    The target's first `reference_states` states are the reference's, and the rest are unit delays.
    Each of its inputs takes `order` ticks to reach the output.
    """

    Ah: Array
    Bh: Array
    Ch: Array
    K: Array
    H: Array
    order: int
    reference_states: int

    def matrices(self) -> dict[str, Array]:
        """By the names that `check --save` and recordings give them."""
        return {"Ah": self.Ah, "Bh": self.Bh, "Ch": self.Ch, "K": self.K, "H": self.H}

    def radii(self) -> dict[str, float]:
        """Of the two loops of the network law."""
        feedback, observer = self.Ah - self.Bh @ self.K, self.Ah - self.H @ self.Ch
        return {"network feedback": radius(feedback), "network observer": radius(observer)}

    def carry(self) -> Carry:
        return Carry(self.Ah, self.Ch)

    def reference(self) -> tuple[Array, Array]:
        """(A_r, C_r)."""
        n = self.reference_states
        return self.Ah[:n, :n], self.Ch[:, :n]


def observability_indices(C: Array, A: Array) -> list[int]:
    """ν_j: how many of c_j, c_j A, c_j A², … are new, when the outputs take turns."""
    dual = reachable_units(A.T, C.T)
    # A − I spans the same rows as A, and keeps the digits of a finely sampled model.
    step = dual.A.T - np.eye(len(A))
    rows, basis, indices = dict(enumerate(dual.B.T)), np.zeros((0, len(A))), [0] * len(C)
    while rows:
        for j, row in list(rows.items()):
            new = row - row @ basis.T @ basis
            new -= new @ basis.T @ basis
            if len(basis) == len(A) or not np.linalg.norm(new) > max(1e-9 * np.linalg.norm(row), 1e-14):
                del rows[j]
                continue
            basis = np.vstack([basis, new / np.linalg.norm(new)])
            rows[j] = basis[-1] @ step
            indices[j] += 1
    return indices


def check_reference(reference: Reference, checklist: Checklist) -> None:
    largest = eigenvalues(reference.A)[0]
    assumption = "the reference does not grow exponentially"
    if abs(largest) <= 1 + MARGIN:
        checklist.passed(assumption, f"largest eigenvalue {format_eigenvalue(largest)}")
    else:
        problem = (
            f"the reference is unstable: its eigenvalue {format_eigenvalue(largest)} "
            "lies outside the unit circle"
        )
        remedy = "Build it from constants, ramps and sinusoids. If A is continuous, say `time: continuous`."
        checklist.failed(assumption, "A", problem, remedy)
    seen = sum(observability_indices(reference.C, reference.A))
    if seen == len(reference.A):
        checklist.passed("the reference is observable")
    else:
        problem = (
            f"the reference is not observable: its output shows only {seen} of its {len(reference.A)} states"
        )
        remedy = "Take out the states that never reach the output, or that repeat others."
        checklist.failed("the reference is observable", "C", problem, remedy)


def target_model(reference: Reference, order: int) -> tuple[Array, Array, Array, int]:
    """(Ah, Bh, Ch, n_q): the reference, with inputs that each take n_q ≥ `order` ticks to reach an output.

    Stack the rows c_j A^k, k < ν_j, into O. The column of O⁻¹ for the last row of chain j reaches output j
    after ν_j ticks, and is fed through n_q − ν_j delays. Where ν_j = 0, the delays feed the output itself.
    """
    A, C = reference.A, reference.C
    n, indices = len(A), observability_indices(C, A)
    order = max(order, reference.order or 1, *indices)
    # Powers of A − I give the same columns where the chains are equally long, and are better conditioned.
    step = A - np.eye(n) if len(set(indices) - {0}) == 1 else A
    rows = [c @ np.linalg.matrix_power(step, k) for c, nu in zip(C, indices, strict=True) for k in range(nu)]
    inverse = np.linalg.inv(rows)
    size = order * len(C)
    Ah, Bh, Ch = np.zeros((size, size)), np.zeros((size, len(C))), np.zeros((len(C), size))
    Ah[:n, :n], Ch[:, :n] = A, C
    delay = n
    for j, (nu, end) in enumerate(zip(indices, np.cumsum(indices), strict=True)):
        entry = np.zeros(size)
        if nu:
            entry[:n] = inverse[:, end - 1]
        else:
            Ch[j, delay] = 1.0
        for _ in range(order - nu):
            Ah[:, delay] = entry
            entry = np.eye(size)[delay]
            delay += 1
        Bh[:, j] = entry
    return Ah, Bh, Ch, order
