"""The feedback  v = −F x̄ + Fh x_h + J ǔ  that makes a plant's output follow the target model's."""

from dataclasses import dataclass

import numpy as np

from flockstep.fleet.system import Array, System
from flockstep.synthesis.numerics.feedback import Tuning, settling_gain
from flockstep.synthesis.numerics.regulator_equations import Solution, solve_regulator
from flockstep.synthesis.numerics.scaling import Scaled, balanced
from flockstep.synthesis.numerics.spectrum import Complex, eigenvalues, radius
from flockstep.synthesis.target import TargetModel

_POLE = 0.5
"""λ: what is left of a mismatch between plant and target after one tick."""


@dataclass(frozen=True, eq=False)
class Homogenizer:
    """The gains that make a plant behave as the target model: v = −F e + Fh x_h + J ǔ."""

    F: Array
    Fh: Array
    J: Array


@dataclass(frozen=True, eq=False)
class Inverse:
    """A plant's right inverse.

    Silverman's structure algorithm: a stable filter of y that is C* x + D* u, with D* of full row rank.

    Each round rotates the rows, and applies (z − λ) to those from `reached` on, which u does not reach yet.
    """

    units: Scaled
    rounds: list[tuple[Array, int]]
    C: Array
    D: Array

    @property
    def order(self) -> int:
        """The largest order of an infinite zero."""
        return len(self.rounds)

    def zero_dynamics(self) -> tuple[Array, Array, Array]:
        """(A − B D*⁺C*, B N, N): the motion that y does not show, and the spare inputs N that act on it."""
        A, B = self.units.A, self.units.B
        N = np.linalg.svd(self.D)[2][len(self.D) :].T
        _, sigma, Vh = np.linalg.svd(B @ N, full_matrices=False)
        N = N @ Vh[sigma > 1e-7 * np.linalg.norm(B)].T  # parallel inputs leave a column of round-off
        return A - B @ np.linalg.pinv(self.D) @ self.C, B @ N, N

    def slowest_zero(self) -> complex | None:
        """The largest pole of the zero dynamics that the spare inputs cannot bring in, if it is beyond λ."""
        A, B, _ = self.zero_dynamics()
        zero = complex(_settled_poles(A, B)[0])
        return zero if abs(zero) > (Tuning().decay + 1e-6 if B.size else _POLE + 0.1) else None


def right_inverse(A: Array, B: Array, C: Array) -> Inverse | None:
    """None where the inputs cannot steer the outputs independently."""
    units = balanced(A, B, C)
    rows, D = units.C, np.zeros((len(C), B.shape[1]))
    rounds: list[tuple[Array, int]] = []
    noise = 0.0
    for _ in range(len(A) + 1):
        U, sigma, _ = np.linalg.svd(D)
        if (reached := int(np.sum(sigma > noise))) == len(C):
            return Inverse(units, rounds, rows, D)
        rounds.append((U.T, reached))
        noise = max(noise, 1e-9 * float(np.linalg.norm(abs(U.T @ rows)[reached:] @ abs(units.B))))
        noise = max(noise, 1e-13 * float(np.linalg.norm(rows) * np.linalg.norm(units.B)))
        rows, D = _advance(units.A, units.B, U.T @ rows, U.T @ D, reached)
    return None


def zero_beside_dead_time(system: System) -> complex | None:
    """The slowest zero, which one tick of the delay has too. More ticks scatter the inverse's own poles."""
    m = system.B.shape[1]
    n = system.own_states + m
    inverse = right_inverse(system.A[:n, :n], np.eye(n, m, m - n), system.C[:, :n])
    return None if inverse is None else inverse.slowest_zero()


def sampling_made(zero: complex, system: System) -> bool:
    """Whether this zero of a sampled model stands for none of the continuous model's."""
    if system.unsampled is None:
        return False
    A, B, C = system.unsampled
    # One step of Euler's rule takes each zero s to 1 + s·step, and unlike a hold it adds none.
    step = 1 / max(1.0, radius(A))
    if (inverse := right_inverse(np.eye(len(A)) + step * A, step * B, C)) is None:
        return False
    motion, spare, _ = inverse.zero_dynamics()
    zeros = (_settled_poles(motion, spare) - 1) / step
    lasting = zeros[zeros.real > -1e-9]
    # Only a zero that is fast beside the sampling can land on the negative axis.
    is_negative = zero.real < 0 and abs(zero.imag) < 1e-6 * abs(zero)
    return bool((abs(lasting) < 0.5).all()) if is_negative else abs(zero) > 1 and not lasting.size


def _settled_poles(motion: Array, spare: Array) -> Complex:
    """The poles of the zero dynamics, once the spare inputs have brought in those that they can."""
    return eigenvalues(motion - spare @ settling_gain(motion, spare, Tuning()))


def _advance(A: Array, B: Array, C: Array, D: Array, reached: int) -> tuple[Array, Array]:
    late = C[reached:]
    return np.vstack([C[:reached], late @ A - _POLE * late]), np.vstack([D[:reached], late @ B])


def matching_feedback(inverse: Inverse, tuning: Tuning) -> Array:
    """F = D*⁺C*, which hides the zero dynamics from y, and a gain on the spare inputs that settles them."""
    A, B, N = inverse.zero_dynamics()
    F = np.linalg.pinv(inverse.D) @ inverse.C + N @ settling_gain(A, B, tuning)
    return np.asarray(inverse.units.inputs[:, None] * F / inverse.units.states)


def match(inverse: Inverse, target: TargetModel, F: Array) -> Homogenizer:
    """Set C* x + D* v to the same filter of the target's output, so that y − Ch x_h dies out as λ^k."""
    Ch, Dh = target.Ch / inverse.units.outputs[:, None], np.zeros((len(target.Ch),) * 2)
    for rotation, reached in inverse.rounds:
        Ch, Dh = _advance(target.Ah, target.Bh, rotation @ Ch, rotation @ Dh, reached)
    solve = inverse.units.inputs[:, None] * np.linalg.pinv(inverse.D)
    return Homogenizer(F, solve @ Ch, solve @ Dh)


def steady_motion(A: Array, B: Array, C: Array, target: TargetModel) -> Solution:
    """X and U, as Π and Γ, with X A_r = A X + B U and C X = C_r."""
    Ar, Cr = target.reference()
    return solve_regulator(A, B, C, np.zeros((len(A), len(Ar))), -Cr, Ar)


def track(steady: Solution, target: TargetModel, F: Array) -> Homogenizer:
    """Steer x to X x_h. The target's delays empty as the fleet settles, so they need no feedforward."""
    Fh = np.pad(steady.Gamma + F @ steady.Pi, ((0, 0), (0, len(target.Ah) - target.reference_states)))
    return Homogenizer(F, Fh, np.zeros((len(F), len(target.Ch))))
