"""What remains once a transient is over: the input that holds the reference, and errors that never go."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import ztrsyl

from flockstep.fleet.events import SetReference
from flockstep.fleet.system import Array, Reference, System
from flockstep.law.linear import LinearLaw
from flockstep.scenario.spec import Spec
from flockstep.synthesis.margins import follower
from flockstep.synthesis.numerics.factors import complex_schur
from flockstep.synthesis.numerics.regulator_equations import at_rest, solve_regulator
from flockstep.synthesis.numerics.spectrum import is_schur, radius
from flockstep.synthesis.trial import close_loop

_SAMPLES = 200
_NEAR_THE_CIRCLE = 1e-4
"""Wide enough for the ring that rounding makes of a repeated eigenvalue."""


class Holding(NamedTuple):
    """The motion that holds the reference: x = X x_r + x0 and u = U x_r + u0."""

    X: Array
    U: Array
    x0: Array
    u0: Array


def holding(system: System, reference: Reference) -> Holding:
    nothing = np.zeros((len(system.A), len(reference.A)))
    moving = solve_regulator(system.A, system.B, system.C, nothing, -reference.C, reference.A)
    zero = at_rest(system, -system.y0[:, None])
    return Holding(moving.Pi, moving.Gamma, zero.Pi[:, 0], zero.Gamma[:, 0] + system.u0)


def reference_states(spec: Spec) -> Array:
    """x_r as columns, at ticks all over the run and after each scripted change."""
    assert spec.reference is not None
    scripted = [(at, event) for at, event in spec.events if at < spec.ticks]
    changes = [(at, np.array(event.x)) for at, event in scripted if isinstance(event, SetReference)]
    starts, ends = [(0, spec.reference.x0.ravel()), *changes], [*(at for at, _ in changes), spec.ticks]
    spans = [(x, end - at) for (at, x), end in zip(starts, ends, strict=True) if end > at][:_SAMPLES]
    return np.hstack([orbit(spec.reference.A, x, ticks, _SAMPLES // len(spans) + 1) for x, ticks in spans])


def orbit(A: Array, start: Array, ticks: int, samples: int) -> Array:
    """A^k start as columns, for some k below `ticks`. They are uneven, so that no tone hides between them."""
    times = np.unique((np.linspace(0, 1, samples) ** 1.5 * (ticks - 1)).round())
    return np.column_stack([np.linalg.matrix_power(A, int(k)) @ start for k in times])


class Noise(NamedTuple):
    """The standard deviations that noise leaves in one follower: of its largest error, and of each input."""

    error: float
    inputs: Array


def noise_left(system: System, law: LinearLaw, deviations: Array) -> Noise:
    """`deviations` are those of the noise on each measurement. The error includes the noise itself."""
    (n, outputs), measured = (len(system.A), law.outputs), law.Bm.shape[1]
    enters = law.Bm.copy()
    enters[:, :outputs] += law.sends_y * law.Bn[:, :outputs] / (law.degree_base + 1)
    root, power = np.pad(enters * deviations[:measured], ((n, 0), (0, 0))), np.real(follower(system, law).A)
    # The covariance's square root, by doubling: unlike a Lyapunov solver it needs no scaling.
    for _ in range(40):
        root, power = linalg.qr(np.hstack([root, power @ root]).T, mode="economic")[1].T, power @ power
        if not abs(power).max() > 1e-30:
            break
    errors = np.hypot(np.linalg.norm(system.C @ root[:n], axis=1), deviations[:outputs])
    return Noise(float(errors.max()), np.linalg.norm(law.Cu @ root[n:], axis=1))


def lasting_error(spec: Spec, system: System, law: LinearLaw, share: float, w0: float) -> float:
    """What one follower keeps when its plant is off by `share` in its gains and its rates, with ω of size w0.

    Its source holds the reference or, without one, makes a free motion of size 1.
    """
    if spec.reference is None:
        T, Z, kept = linalg.schur(system.A, sort=lambda re, im: np.hypot(re, im) > 1 - _NEAR_THE_CIRCLE)
        S, C, start = T[:kept, :kept], system.C @ Z[:, :kept], np.ones(kept)
    else:
        S, C, start = spec.reference.A, spec.reference.C, spec.reference.x0.ravel()
    S, start = linalg.block_diag(system.S, S), np.concatenate([np.full(len(system.S), w0), start])
    if not len(S):
        return 0.0
    wrong = _wrong(system, share)
    signals = orbit(S, start, spec.ticks, 12)
    exact, left = (float(abs(_steady_error(each, law, S, C) @ signals).max()) for each in (system, wrong))
    # What the exact model shows is round-off.
    return left if left > 1e3 * exact else 0.0


def lasting_offset_error(system: System, law: LinearLaw, share: float, offsets: Array) -> float:
    """The same for offsets, as columns. On the wrong plant, what should hold one leaves a constant load."""
    wrong, rest = _wrong(system, share), at_rest(system, np.eye(len(system.C)))
    load = (wrong.A - system.A) @ rest.Pi + (wrong.B - system.B) @ rest.Gamma
    A = np.real(follower(wrong, law).A)
    if not is_schur(radius(A)):
        return 0.0
    x = np.linalg.solve(np.eye(len(A)) - A, np.pad(load, ((0, len(A) - len(load)), (0, 0))))
    left = float(abs(system.C @ x[: len(load)] @ offsets).max())
    return left if left > 1e-6 * share * abs(offsets).max() else 0.0


def _wrong(system: System, share: float) -> System:
    # A sampled plant has its rates in A − I. A dead time has none.
    rates = (system.A - np.eye(len(system.A))) * (np.arange(len(system.A)) < system.own_states)[:, None]
    rates[:, system.own_states :] = 0
    gains = 1 + share * (-1.0) ** np.arange(system.B.shape[1])
    return replace(system, A=system.A - share / 2 * rates, B=system.B * gains)


def _steady_error(system: System, law: LinearLaw, S: Array, C: Array) -> Array:
    """From the state of S, which is ω and then the source's, to the follower's error."""
    loop, inner, weight = close_loop(system, law), len(system.A) + len(law.A), 1 / (law.degree_base + 1)
    moves = np.hstack([loop.A + weight * loop.B @ loop.s, -weight * loop.B[:, : law.outputs] @ C])[:inner]
    A, (units, _) = linalg.matrix_balance(moves[:, :inner], permute=False, separate=True)
    (T, Z), (R, Q) = complex_schur(A), complex_schur(S)
    if not is_schur(abs(np.diag(T)).max()):
        return np.zeros((law.outputs, len(S)))
    # X S = A X + the rest of `moves`, on both Schur forms.
    Y, scale, _ = ztrsyl(-T, R, Z.conj().T @ (moves[:, inner:] / units[:, None]) @ Q)
    X = units[:, None] * (Z @ Y @ Q.conj().T).real / scale
    return np.asarray(loop.y[:, :inner] @ X + np.hstack([loop.y[:, inner:], -C]))
