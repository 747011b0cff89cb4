"""The warnings about how a dry run ends: unsynchronized, adrift, or before the scenario does."""

from collections.abc import Iterator

import numpy as np

from flockstep.analysis.dry_run import DryRun
from flockstep.common.errors import Fault, counted, listed
from flockstep.fleet.outputs import output_at
from flockstep.fleet.system import Array
from flockstep.protocol.public_json import LeftJson
from flockstep.scenario.models.actual import actual_plant
from flockstep.scenario.spec import Spec

_FEWEST_TICKS = 100
_KEEPS_SPEED, _BEYOND_THE_STARTS = 0.95, 2.0
_REMEDIES = {
    "limit": "Widen that limit, or ask less in `reference`.",
    "noise": "Raise `tolerance`, or lengthen `settling_time`.",
    "growing": "State an `uncertainty` that covers the `actual` plants, or widen the limits.",
}


def unsynchronized(spec: Spec, played: DryRun, left: LeftJson | None) -> Iterator[Fault]:
    if played.verdict.diverged_at is not None:
        peaks = (peak for each in played.peaks.values() for peak in each)
        agent, seconds = max(peaks).agent, played.verdict.diverged_at * spec.dt
        problem = (
            f"the run is expected to diverge by {seconds:.4g} s, with the largest input at agent {agent}"
        )
        yield Fault(spec.locate("models"), problem, _REMEDIES["growing"])
    elif left is not None:
        model = played.fleet.models[name := played.fleet.membership.by_member()[left["id"]]]
        remedy = _REMEDIES.get(left["kind"], "Raise `ticks`, or shorten `settling_time`.")
        if left["kind"] in ("constant", "tone"):
            exact = "write `design: {method: robust}`" if spec.reference else "add a `reference`"
            remedy = f"Declare `{{hz: {left['hz'] or 0:.4g}}}` in the model's `disturbances`"
            remedy += "." if model.law.robust else f", and where a plant is not its model, {exact}."
        yield Fault(
            spec.locate("ticks" if left["kind"] in ("falling", "unknown") else f"models.{name}"),
            f"at {played.fleet.tick * spec.dt:.4g} s the error is not within the tolerance "
            f"{spec.tolerance:g}. What is left: {left['text']}",
            remedy,
        )


def drift(spec: Spec, played: DryRun) -> Iterator[Fault]:
    """A fleet without a reference that keeps moving, and faster than any of its starts would by itself."""
    centres, ticks = played.centres, played.fleet.tick
    if spec.reference is not None or ticks < _FEWEST_TICKS or not np.isfinite(centres).all():
        return
    span = ticks // 6
    last = centres[-3 * span :]
    before, after = np.diff(last.reshape(3, span, -1).mean(axis=1), axis=0)
    keeps_speed = before * after >= _KEEPS_SPEED * before**2
    is_no_swing = abs(before + after) > np.ptp(last, axis=0) / 3
    speeds = abs(after) / span * (keeps_speed & is_no_swing & (abs(after) > played.allowed[-1]))
    if speeds.any():
        speeds *= speeds > _BEYOND_THE_STARTS * _free_speed(spec, ticks)
    if not speeds.any():
        return
    output = output_at(spec.outputs, j := int(speeds.argmax()))
    named = f" in {output.name}" * (len(speeds) > 1)
    yield Fault(
        spec.locate("graph"),
        f"the fleet as a whole drifts{named}{_cause(played)}: by {ticks * spec.dt:.4g} s it has moved "
        f"{output.amount(abs(centres[-1, j] - centres[0, j]))}, and goes on at "
        f"{output.amount(speeds[j] / spec.dt, 's')}",
        "Agents that only agree have no place to hold. Add a `reference`, such as `{constant: 0}`.",
    )


def _free_speed(spec: Spec, ticks: int) -> Array:
    """For each output, the most that one of the first agents would move in this tick if left alone."""
    speeds, rates = [], {}
    for agent in spec.agents[:1000]:
        system = actual_plant(spec.models[agent.model], agent.actual).system
        if agent.actual not in rates:
            A = system.A
            rates[agent.actual] = system.C @ (A - np.eye(len(A))) @ np.linalg.matrix_power(A, ticks)
        speeds.append(abs(rates[agent.actual] @ spec.initial(agent.id, system, agent.x0, agent.w0)[0]))
    return np.asarray(np.max(speeds, axis=0))


def _cause(played: DryRun) -> str:
    groups = [group for group in played.fleet.groups if group.w.any()]
    if loads := [(abs(w).max(), name) for each in groups for name, w in zip(each.ids, each.w, strict=True)]:
        return f", dragged by the load on agent {max(loads)[1]}"
    if odd := played.fleet.membership.actuals:
        return f", dragged by the `actual` plant of agent {listed(odd, 3)}"
    return f", with the speed that the start of agent {listed(played.fleet.membership.members, 3)} gave it"


def stopped_early(spec: Spec, played: DryRun) -> Iterator[Fault]:
    """Only events that were not played draw a warning. The review's table says what else was left out."""
    tick = played.fleet.tick
    missed = [at for at, _ in spec.events if tick <= at < spec.ticks]
    if missed and not played.cut_short:
        yield Fault(
            spec.locate("events"),
            f"the prediction stopped early, at tick {tick} of {spec.ticks} ({tick * spec.dt:.4g} s), and "
            f"leaves out {counted(len(missed), 'event')} from tick {missed[0]} on",
            "See the whole run with `flockstep simulate`.",
        )
