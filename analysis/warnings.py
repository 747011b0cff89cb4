"""The warnings about what a design will do on a real plant, each with the line that helps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flockstep.analysis.asked_offsets import offsets_of
from flockstep.analysis.dry_run import DryRun
from flockstep.analysis.feasibility import plants_in_use
from flockstep.analysis.forecast import largest_given
from flockstep.analysis.steady import Noise, holding, lasting_error, lasting_offset_error, orbit
from flockstep.common.errors import Fault, listed
from flockstep.fleet.outputs import input_name
from flockstep.law.linear import LinearLaw
from flockstep.scenario.spec import Spec
from flockstep.simulation.grouping import Models
from flockstep.synthesis.margins import GainMargin, Margins
from flockstep.synthesis.requirements import DEFAULT_SETTLING_TICKS, describe_margins, round_up
from flockstep.synthesis.trial import close_loop

_LEAST_GAIN, _SMALL_ERROR = 0.15, 0.01
_FIRST_TICKS, _ON_IT, _FAR_OFF = 30, 0.01, 0.1
"""A fleet is on a reference, or far off it, by these shares of the reference's size over its first ticks."""
_PLANTS_TESTED = 2e8
"""The cubes of the sizes of the actual plants' loops, in all."""


def _use_robust(spec: Spec, name: str) -> str:
    """The line that chooses the robust method."""
    if spec.models[name].hints.method in ("match", "track"):
        return "Write `design: {method: robust}` in the model"
    return "Add `uncertainty: {gain: 0.3}` to the model"


def fragile(spec: Spec, name: str, found: Margins) -> Iterator[Fault]:
    # A linear design was searched for its `uncertainty` under the law for perfect links.
    stated = spec.models[name].uncertainty.gain if spec.has_imperfect_links else None
    if found.gain.share >= max(_LEAST_GAIN, stated or 0.0) and found.delay >= 1:
        return
    line = f"`uncertainty: {{gain: 0.3, delay: {spec.dt:g}}}`"
    remedy = f"Add {line} to the model."
    if spec.reference is not None and spec.models[name].hints.method in ("match", "track"):
        remedy = f"{_use_robust(spec, name)}, or add {line}."
    problem = f"the design is fragile: it tolerates {describe_margins(found, spec.dt)}"
    yield Fault(spec.locate(f"models.{name}"), problem, remedy)


def fragile_fleet(spec: Spec, fleet: GainMargin, alone: dict[str, GainMargin]) -> Iterator[Fault]:
    stated = min((spec.models[name].uncertainty.gain or 0.0 for name in alone), default=0.0)
    least = min((margin.share for margin in alone.values()), default=1.0)
    if fleet.share < min(max(_LEAST_GAIN, stated), 0.9 * least):
        remedy = "Use a graph without long cycles, or add a `reference` and `design: {method: robust}`."
        if spec.reference is not None:
            remedy = (
                "Write `design: {method: robust}` in each model, which has the same margins on every graph."
            )
        problem = f"on this graph the fleet tolerates only {fleet} times the gain"
        yield Fault(spec.locate("graph"), problem, remedy)


def inexact(spec: Spec, name: str, law: LinearLaw, margin: GainMargin) -> Iterator[Fault]:
    system, share = spec.models[name], min(_SMALL_ERROR, margin.share / 5)
    error = lasting_error(spec, system, law, share, largest_given(spec, "w0"))
    if offsets := offsets_of(spec, name):
        error = max(error, lasting_offset_error(system, law, share, np.transpose(offsets)))
    if error <= max(spec.tolerance, 1e-9):
        return
    remedy = f"{_use_robust(spec, name)}, for a design that is exact on any plant that it keeps stable."
    if spec.reference is None:
        remedy = "Add a `reference` and `design: {method: robust}`."
    problem = f"an error of {100 * share:.2g}% in the model would leave a lasting error of about {error:.1g}"
    yield Fault(spec.locate(f"models.{name}"), problem, remedy)


def thrown_off(spec: Spec, models: Models, played: DryRun) -> Iterator[Fault]:
    starts = {(agent.model, agent.x0) for agent in spec.agents}
    linear = sorted({model for model, _ in starts if not models[model].law.robust})
    if (reference := spec.reference) is None or not linear or any(x0 is None for _, x0 in starts):
        return
    if any(agent.offset and any(agent.offset) for agent in spec.agents):
        return
    x_r, size = reference.x0.ravel(), 0.0
    holds = {model: holding(spec.models[model], reference) for model in {model for model, _ in starts}}
    y_r = reference.C @ orbit(reference.A, x_r, _FIRST_TICKS, 8)
    for model, x0 in starts:
        system, hold = spec.models[model], holds[model]
        size = float(abs(y_r - system.y0[:, None]).max())
        if x0 is None or len(x0) != system.own_states:
            return
        gap = np.pad(x0 - (hold.X @ x_r + hold.x0)[: len(x0)], (0, system.dead_time.states))
        if abs(system.C @ orbit(system.A, gap, _FIRST_TICKS, 8)).max() >= _ON_IT * size:
            return
    peak = played.errors[: spec.events[0][0] if spec.events else None].max(initial=0.0)
    if peak > max(_FAR_OFF * size, spec.tolerance):
        yield Fault(
            spec.locate(f"models.{linear[0]}"),
            f"the fleet starts on the reference, but is first thrown {peak:.3g} off it, because its "
            "controllers start at zero",
            f"{_use_robust(spec, linear[0])}, for a controller that starts from what it measures.",
        )


def limits_met(spec: Spec, models: Models, played: DryRun, noise: dict[str, Noise]) -> Iterator[Fault]:
    if played.breach is not None:
        remedy = "Widen the bounds, start nearer to the goal, or ask for another `settling_time`."
        yield Fault(spec.locate("models"), f"the run is expected to fail: {played.breach}", remedy)
    for name, seen in played.inputs.items():
        system = spec.models[name]
        if (limits := system.operation.input_limits) is None:
            continue
        place, room = spec.locate(f"models.{name}.u_max"), (limits[1] - limits[0]) / 2
        longer = round_up(2 * (system.hints.settling_time or DEFAULT_SETTLING_TICKS * spec.dt))
        slower = f"Write `design: {{settling_time: {longer:g}}}`"
        if name in noise and len(loud := np.flatnonzero(noise[name].inputs > room / 3)):
            problem = (
                f"the stated noise shakes {input_name(system, loud[0])} with a standard deviation of "
                f"{noise[name].inputs[loud[0]]:.2g}, which drives it into its limits"
            )
            yield Fault(place, problem, f"{slower}, or measure more in `Cm`.")
        elif not models[name].law.robust and len(met := np.flatnonzero((seen == limits).any(axis=0))):
            remedy = f"{slower}."
            if spec.reference is not None:
                remedy = "Write `design: {method: robust}`, which plans within the limits."
            which = input_name(system, met[0])
            problem = f"{which} will reach its limit, and this method only clips it, so it may wind up"
            yield Fault(place, problem, remedy)
        elif len(met := np.flatnonzero((played.at_end[name] == limits).any(axis=0))) and played.whole:
            which = input_name(system, met[0])
            problem = f"{which} is still at its limit when the run ends, so the fleet may never catch up"
            remedy = "Widen the limits to cover the reference with the loads, or raise `ticks`."
            yield Fault(place, problem, remedy)


def unstable_plants(spec: Spec, laws: dict[str, LinearLaw], margins: dict[str, Margins]) -> Iterator[Fault]:
    beyond: dict[str, list[str]] = {}
    work = _PLANTS_TESTED
    for name, model, plant in plants_in_use(spec):
        if plant.system is spec.models[model] or model not in margins or work < 0:
            continue
        system = plant.system if plant.gain is None else replace(plant.system, B=plant.system.B * plant.gain)
        law, size = laws[model], len(system.A) + len(laws[model].A)
        work -= size**3 + 1e5
        loop = close_loop(system, law)
        if (
            abs(np.linalg.eigvals((loop.A + loop.B @ loop.s / (law.degree_base + 1))[:size, :size])).max()
            >= 1
        ):
            beyond.setdefault(model, []).append(name)
    for model, names in beyond.items():
        yield Fault(
            spec.locate(f"models.{model}"),
            f"the `actual` plant of agent {listed(names, 5)} is unstable under this design, which tolerates "
            f"{describe_margins(margins[model], spec.dt)}",
            "State an `uncertainty` that covers it, as in `uncertainty: {gain: 0.5}`, or correct the model.",
        )
