"""A compiled controller in closed loop with the model that it was designed for: every design's test."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from flockstep.common.threads import in_a_thread
from flockstep.fleet.system import Array, System
from flockstep.law.linear import LinearLaw
from flockstep.law.paper import PaperLaw
from flockstep.synthesis.numerics.factors import LARGE, is_sparse
from flockstep.synthesis.numerics.scaling import Scaled
from flockstep.synthesis.numerics.spectrum import MARGIN, is_schur, radius

_BLOCK, _LONGEST = 100, 4000
"""Ticks: between two looks at the error, and in all."""
TOLERANCE = 1e-6
_NEGLIGIBLE_ERROR = 1e-3 * TOLERANCE
_USELESS_FLOOR, _HARMLESS_FLOOR, _HARMLESS_SHARE = 0.1, 1e-10, 1e-12
"""Floors: one at which a design has failed; and one that no use would notice, alone and of the reference."""
_NO_NOISE, _TOUCHY_FLOOR = 0.05, 1e-5
"""A noise too low to count against a design, and a floor at which rounding may unsettle a loop."""
_REFERENCE_SHARE = 1e-4
"""Errors are measured in units of this share of the reference, once that is more than 1."""
_ONE_LINK = 0.5
"""The scaled weight of a single link of weight 1."""


@dataclass(frozen=True, eq=False)
class Loop:
    """An agent as its neighbours meet it, with state a = (x, c, ω):  a⁺ = A a + B δ,  and s, y, u from a."""

    A: Array
    B: Array
    s: Array
    y: Array
    u: Array


def close_loop(system: System, law: LinearLaw) -> Loop:
    n, c, w = len(system.A), len(law.A), len(system.S)
    x, state, omega = np.split(np.eye(n + c + w), [n, n + c])
    y, u = system.C @ x + system.G @ omega, law.Cu @ state
    m = np.vstack([y, system.Cm @ x]) if system.Cm is not None and law.Bm.shape[1] > len(y) else y
    A = [system.A @ x + system.B @ u + system.E @ omega, law.A @ state + law.Bm @ m, system.S @ omega]
    s = law.Cs @ state
    s[: len(y)] += y * law.sends_y
    return Loop(np.vstack(A), state.T @ law.Bn, s, y, u)


@dataclass(frozen=True)
class Trial:
    """The outcome of a design's test in closed loop.

    One agent that hears a perfect neighbour, from states, disturbances and references of size 1.

    radius: of the whole loop, without the exosystems
    peak:   the largest error;  effort: the largest input
    ticks:  until the error stays under 1e-6, extrapolated where that takes long
    floor:  what rounding the controller's matrices differently changes in the settled output
    scale:  the size of the reference at which that floor holds
    """

    radius: float
    peak: float = np.inf
    effort: float = np.inf
    ticks: float = np.inf
    floor: float = np.inf
    scale: float = 1.0

    @property
    def converges(self) -> bool:
        return is_schur(self.radius) and self.floor < _USELESS_FLOOR

    @property
    def noise(self) -> float:
        """The floor, in units of one that is low enough for any use."""
        return self.floor / max(_HARMLESS_FLOOR, _HARMLESS_SHARE * self.scale)


def try_out(
    system: System,
    law: LinearLaw,
    reference: tuple[Array, Array] | None,
    units: Scaled | None = None,
    *,
    ranks: bool = False,
) -> Trial:
    """Step `law` in closed loop with `system`, against a neighbour that holds zero or the reference.

    `reference` is (A_r, C_r), or None. An unstable loop gives a trial with nothing but its radius.
    With `units`, sizes are taken in those units and not in the model's own.
    A trial that `ranks` designs has a floor that does not depend on how sparse the loop is.
    """
    skips_zeros = is_sparse(law.A)
    trial = _trial(system, law, reference, units, skips_zeros)
    if ranks and skips_zeros and is_schur(trial.radius) and trial.noise > _NO_NOISE:
        trial = _trial(system, law, reference, units, skips_zeros := False)
    if trial.converges and trial.floor > _TOUCHY_FLOOR:
        # A run folds u into the law's one product, and that rounding alone can unsettle such a loop.
        stepped = replace(PaperLaw.of(law, None).linear_part(as_stepped=True), sends_y=law.sends_y)
        if not is_schur(rho := _trial(system, stepped, reference, units, skips_zeros).radius):
            return Trial(rho)
    return trial


def _trial(
    system: System,
    law: LinearLaw,
    reference: tuple[Array, Array] | None,
    units: Scaled | None,
    skips_zeros: bool,
) -> Trial:
    loop = close_loop(system, law)
    Ar, Cr = reference or (np.zeros((0, 0)), np.zeros((law.outputs, 0)))
    n, inner = len(system.A), len(system.A) + len(law.A)
    heard = loop.B[:, : law.outputs] @ (Cr if units is None else units.outputs[:, None] * Cr)
    grows = radius(system.S) > 1 + MARGIN
    # Whether a graph can outrun a growing disturbance is for the review to say, so here it is the fastest.
    share = 1.0 if grows and reference is None else _ONE_LINK
    A = np.block([[loop.A + share * loop.B @ loop.s, -share * heard], [np.zeros((len(Ar), len(loop.A))), Ar]])
    rho = radius(A[:inner, :inner])
    if not is_schur(rho):
        return Trial(rho)
    # The twin's controller is off by one rounding in each entry that is not exact.
    twins = np.array([A, A])
    is_inexact = A[n:inner] % 0.5 != 0
    twins[1, n:inner] *= 1 + np.spacing(1.0) * np.sign(_scattered(inner - n, len(A))) * (is_inexact)
    start = _scattered(len(A), 2)
    start[n:inner] = 0
    if grows:
        start[inner : len(loop.A)] = 0  # it would swamp every design alike
    y, u = loop.y, loop.u
    if units is not None:
        y, u = y / units.outputs[:, None], u / units.inputs[:, None]
        start[:n] *= units.states[:, None]
        start[inner : len(loop.A)] *= _disturbance_unit(system, units)
    error, drive = np.hstack([y, -Cr]), np.pad(u, ((0, 0), (0, len(Ar))))

    states = np.empty((_BLOCK + 1, 2, *start.shape))
    states[-1] = start
    errors: list[Array] = []
    step = _stepper(twins, skips_zeros)
    effort = floor = 0.0
    for _ in range(_LONGEST // _BLOCK):
        states[0] = states[-1]
        step(states)
        seen = error @ states[:-1]
        # A reference that grows takes the attainable error with it.
        reach = max(1.0, float(abs(Cr @ states[:, 0, len(loop.A) :]).max()))
        size = max(1.0, _REFERENCE_SHARE * reach)
        errors.append(abs(seen[:, 0]).max(axis=(1, 2)) / size)
        effort = max(effort, float(abs(drive @ states[:-1, 0]).max()) / reach)
        floor = float(abs(seen[:, 0] - seen[:, 1]).max()) / size
        if not errors[-1].max() > max(_NEGLIGIBLE_ERROR, 3 * floor):
            break
    history = np.concatenate(errors)
    if not np.isfinite(history).all():
        return Trial(rho)
    last, quarter = float(errors[-1].max()), len(history) // 4
    if last <= TOLERANCE:
        ticks = float(np.flatnonzero(history > TOLERANCE).max(initial=0) + 1)
    else:
        slope = np.log(history[-2 * quarter : -quarter].max() / history[-quarter:].max()) / quarter
        ticks = float(len(history) + np.log(last / TOLERANCE) / max(slope, -np.log(max(rho, 0.5))))
        if rho**quarter < 0.1 and slope * quarter < 0.1:
            floor = max(floor, last)  # the transient is over, so this error is here to stay
    return Trial(rho, float(history.max()), effort, ticks, floor, reach / size)


def _stepper(twins: Array, skips_zeros: bool) -> Callable[[Array], None]:
    """It fills in the states after the first. Powers of the matrices are quicker, but raise the floor."""
    if skips_zeros:
        return partial(_step_sparse, sparse.block_diag(list(map(sparse.csr_array, twins)), "csr"))
    return partial(_step_dense, twins)


def _step_sparse(both: sparse.csr_array, states: Array) -> None:
    for now, following in pairwise(states.reshape(len(states), both.shape[0], -1)):
        following[:] = both @ now


def _step_dense(twins: Array, states: Array) -> None:
    if twins.shape[1] < 2 * LARGE:
        for now, following in pairwise(states):
            np.matmul(twins, now, out=following)
        return

    def step_one(twin: int) -> None:
        # A product with two vectors at once would copy the matrix first.
        vectors = states[:, twin].swapaxes(1, 2)[..., None].copy()
        with np.errstate(all="ignore"):
            for now, following in pairwise(vectors):
                np.matmul(twins[twin], now, out=following)
        states[:, twin] = vectors[..., 0].swapaxes(1, 2)

    other = in_a_thread(partial(step_one, 1))
    step_one(0)
    other.result()


def _disturbance_unit(system: System, units: Scaled) -> float:
    """The size of an ω that acts as strongly as an input or an output of size 1."""
    driving = abs(system.E / units.states[:, None]).max(initial=0.0) / (abs(units.B).max() or 1.0)
    return 1 / (max(driving, abs(system.G / units.outputs[:, None]).max(initial=0.0)) or 1.0)


def _scattered(rows: int, columns: int) -> Array:
    """Numbers all over [-1, 1] that are the same under every release of numpy."""
    return np.sin(np.arange(1.0, rows * columns + 1) ** 2).reshape(rows, columns)
