"""When a fleet will be synchronized, and how large its error and its outputs get on the way.

Once the observers have converged, the disagreement obeys e⁺ = (D ⊗ A) e, with A the compensated plant or the
target model. So the error is about |D^k| · |C A^k|: the graph's mixing times the agents' free drift.
"""

from dataclasses import dataclass

import numpy as np

from flockstep.analysis.dry_run import BLOCK, DryRun, transient_of
from flockstep.analysis.mixing import Mixing
from flockstep.fleet.criterion import RELATIVE_TOLERANCE, allowed_error
from flockstep.fleet.system import Array
from flockstep.scenario.spec import Spec
from flockstep.simulation.grouping import Models
from flockstep.synthesis import FleetDesign, ModelDesign
from flockstep.synthesis.numerics.memo import remembered
from flockstep.synthesis.numerics.spectrum import MARGIN, radius
from flockstep.synthesis.trial import TOLERANCE, Trial

_TICKS = np.unique(np.round(np.geomspace(1, 1e15, 7000)))
"""The ticks at which an error is estimated: every one at first, and then 0.5% apart."""
_DOUBLINGS = 15
"""Powers of a matrix are computed up to 2^14, and extrapolated beyond."""
_LEAST_FLOOR, _LEAST_PEAK, _LEAST_SLOPE, _TINY = 1e-16, 1e-3, 1e-15, 1e-300
"""Lower bounds that keep logarithms and quotients finite."""
_LARGEST_LOG = 709
_FLOOR_MARGIN = 3
"""The floor is a rough figure, so only one this many times the allowed error rules out settling."""
_radius = remembered(radius, 8)
"""A sweep asks about the same matrices for each of its runs."""


@dataclass(frozen=True)
class Forecast:
    """What a design is expected to do.

    The fleet as it starts; its events are not played.

    decay_rate:      what is left of the error after a tick, in the long run
    graph_rate:      the graph's part of that, |λ₂(D)|
    predicted_ticks: from when the error stays within the tolerance; None if it never does
    estimate:        False where the fleet was stepped until it settled and all its eigenvalues were computed
    recovery_ticks:  how long one agent takes to get over an upset of size 1
    largest_output:  the size of y by the end of the run
    floor:           the error that round-off leaves by then
    """

    decay_rate: float
    graph_rate: float
    predicted_ticks: int | None
    estimate: bool
    recovery_ticks: float
    peak: float
    largest_output: float
    floor: float


def forecast(spec: Spec, design: FleetDesign, models: Models, graph: Mixing, least_rate: float) -> Forecast:
    """For a design without faults. `least_rate` is one that the error is known to fall no faster than."""
    used = {name: design.models[name] for name in dict.fromkeys(agent.model for agent in spec.agents)}
    trials = [model.trial for model in used.values() if model.trial]
    x0, w0 = (largest_given(spec, which) for which in ("x0", "w0"))
    x0 = max([x0, *(abs(entry) for agent in spec.agents for entry in agent.offset or ())])
    A, C, start = _drifting(spec, design, next(iter(used.values())), x0, w0)
    growth = _growth(A)
    radii = (rho for model in used.values() for rho in model.radii.values())
    rate = max(graph.rate * growth, least_rate, *radii)

    transient = transient_of(spec, models, design.target)
    size = drift = _log_drift(A, C, start)
    if spec.reference is not None:
        size = _log_drift(spec.reference.A, spec.reference.C, spec.reference.x0)
    elif transient is not None and 0 < (reached := transient.sizes[-BLOCK:].max()) < np.inf:
        # The agents' drifts partly cancel in the motion that they agree on.
        size = drift + min(np.log(reached) - drift[np.searchsorted(_TICKS, len(transient.sizes))], 0.0)
    largest = _exp(size[: np.searchsorted(_TICKS, spec.ticks) + 1].max())
    noise = w0 * _exp(spec.ticks * np.log(max(1.0, *(_growth(spec.models[name].S) for name in used))))
    # Without a reference the common motion is the plants' own, and passes through no controller's gains.
    carried = 0.0 if spec.reference is None else largest
    floor = max(max(trial.floor, _LEAST_FLOOR) * max(noise, carried / trial.scale) for trial in trials)

    ticks: float | None = None if transient is None else transient.settled_at()
    exact = ticks is not None and graph.exact
    peak = 0.0 if transient is None else float(np.fmax.reduce(transient.errors, initial=0.0))
    if ticks is None:
        scale = max(x0, w0, 1.0 if spec.reference is None else _exp(size[0]))
        # `allowed_error` in logarithms, since the sizes ahead may overflow.
        allowed = np.logaddexp(np.log(spec.tolerance), np.log(RELATIVE_TOLERANCE) + size)
        remaining = np.maximum(graph.remaining(_TICKS), _TICKS * np.log(least_rate))
        ticks, highest = _extrapolated(remaining + drift, allowed, transient, rate)
        ticks = max(ticks, graph.delay()[0] + max(_local_ticks(t, scale, spec.tolerance) for t in trials))
        peak = max(peak or scale * max(trial.peak for trial in trials), highest)
        if rate >= 1 or ticks >= _TICKS[-1] or floor > _FLOOR_MARGIN * allowed_error(spec.tolerance, largest):
            ticks = None
    recovery = max(_local_ticks(trial, 1.0, spec.tolerance) for trial in trials)
    predicted = None if ticks is None else int(ticks)
    return Forecast(rate, graph.rate, predicted, not exact, recovery, peak, largest, floor)


def largest_given(spec: Spec, which: str) -> float:
    """The largest entry of any agent's x0 or w0. One that is drawn counts as 1."""
    vectors = {getattr(agent, which) for agent in spec.agents}
    return max(1.0 if vector is None else max(map(abs, vector), default=0.0) for vector in vectors)


def _drifting(
    spec: Spec, design: FleetDesign, model: ModelDesign, x0: float, w0: float
) -> tuple[Array, Array, Array]:
    """The (A, C) that a difference between agents drifts by, and the size that each state starts with."""
    if design.target is None or spec.reference is None:
        Pi = model.matrices["Pi"]
        start = np.concatenate([x0 + w0 * abs(Pi).sum(axis=1), np.full(Pi.shape[1], w0)])
        return model.matrices["Atilde"], model.matrices["Ctilde"], start
    A, C = design.target.reference()
    upset = abs(design.target.H[: len(A)]).sum(axis=1) * max(x0, w0)
    return A, C, abs(spec.reference.x0) + upset


def _growth(A: Array) -> float:
    rho = _radius(A)
    return 1.0 if abs(rho - 1) <= MARGIN else rho


def _log_drift(A: Array, C: Array, start: Array) -> Array:
    """log max(|C A^k| start) at _TICKS, as ρ^k times a polynomial: high powers of A are all round-off."""
    rho = max(_growth(A), 0.5)
    power, sizes = A / rho, [(abs(C) @ abs(start)).max()]
    for _ in range(_DOUBLINGS):
        sizes.append((abs(C @ power) @ abs(start)).max())
        power = power @ power
    logs = np.log(np.maximum.accumulate(np.nan_to_num(sizes)) + _TINY)[1:]
    degree = np.clip(np.round((logs[-1] - logs[-3]) / np.log(4)), 0, len(A) - 1)
    doublings = np.log2(_TICKS)
    beyond = degree * np.log(2) * np.maximum(doublings - (_DOUBLINGS - 1), 0)
    polynomial = np.interp(doublings, np.arange(_DOUBLINGS), logs) + beyond
    return np.asarray(polynomial + _TICKS * np.log(rho))


def _extrapolated(error: Array, allowed: Array, transient: DryRun | None, rate: float) -> tuple[float, float]:
    """The tick from which the network's part of the error is within what is allowed, and its peak."""
    stepped, ticks = 0, 0.0
    if transient is not None:
        stepped = len(transient.errors)
        now, quarter = np.searchsorted(_TICKS, stepped), max(stepped // 4, BLOCK // 2)
        before, last = transient.errors[-2 * quarter : -quarter].max(), transient.errors[-BLOCK:].max()
        if not np.isfinite(last):
            return np.inf, np.inf
        if error[now] > allowed[now]:
            error += np.log(last) - error[now]
        else:
            slope = np.log(before / transient.errors[-quarter:].max()) / quarter
            ticks = stepped + np.log(last / transient.allowed[-1]) / max(slope, 1 - rate, _LEAST_SLOPE)
    ticks = max(ticks, stepped, _TICKS[error > allowed].max(initial=0))
    return float(ticks), _exp(error[stepped <= _TICKS].max())


def _local_ticks(trial: Trial, scale: float, tolerance: float) -> float:
    """The trial's settling time, stretched to the decades that this fleet has to fall."""
    peak, tolerance = max(trial.peak, _LEAST_PEAK), tolerance or RELATIVE_TOLERANCE
    to_fall = max(np.log(peak * max(scale, _TINY) / tolerance), 0)
    return float(trial.ticks * to_fall / np.log(peak / TOLERANCE))


def _exp(logarithm: float) -> float:
    return float(np.exp(logarithm)) if logarithm < _LARGEST_LOG else np.inf
