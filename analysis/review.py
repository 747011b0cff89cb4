"""The design review: may this scenario run, and what is to be expected of it."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from flockstep.analysis import ending, imperfect_links
from flockstep.analysis.asked_offsets import unheld_offsets
from flockstep.analysis.dry_run import DryRun
from flockstep.analysis.feasibility import infeasibilities, plants_in_use, stated_noise
from flockstep.analysis.forecast import Forecast, forecast
from flockstep.analysis.large_inputs import absurd_inputs
from flockstep.analysis.late_mixing import late_mixing
from flockstep.analysis.link_stability import Stability, stability
from flockstep.analysis.mixing import Mixing, mixing
from flockstep.analysis.robustness import Robustness, robustness
from flockstep.analysis.steady import Noise
from flockstep.common.errors import Fault
from flockstep.fleet.criterion import SETTLING_TICKS, allowed_error
from flockstep.fleet.events import Disturb, Formation, Join, SetReference
from flockstep.law.designed import DesignedModel
from flockstep.protocol import public_json
from flockstep.scenario.spec import Spec
from flockstep.simulation.grouping import Models
from flockstep.synthesis import FleetDesign, ModelDesign
from flockstep.synthesis.margins import GainMargin
from flockstep.synthesis.numerics.spectrum import format_eigenvalue

_RESOLUTION = 1e-12
"""About the smallest share of an output that the error can reach."""


@dataclass(frozen=True, eq=False)
class Review:
    """A design with all that `check` says of it.

    `forecast` is None where the design failed, and `robustness` and `predicted` also where they were not
    asked for. `stable` says whether the fleet tolerates its links' delay and loss, where that is known.
    """

    spec: Spec
    design: FleetDesign
    models: Models
    faults: tuple[Fault, ...]
    warnings: tuple[str, ...]
    forecast: Forecast | None
    noise: dict[str, Noise] = field(default_factory=dict)
    robustness: Robustness | None = None
    stable: bool | None = None
    predicted: public_json.PredictedJson | None = None

    @property
    def ok(self) -> bool:
        return not self.faults

    def to_json(self) -> public_json.ReviewJson:
        spec, design, expected = self.spec, self.design, self.forecast
        agents = Counter(agent.model for agent in spec.agents)
        order = design.target.order if design.target else None
        checks = [check.copy() for check in design.checks]
        reference = public_json.ReferenceJson(order=order, paced_by=design.paced_by, checks=checks)
        return {
            "ok": self.ok,
            "errors": list(map(str, self.faults)),
            "warnings": list(self.warnings),
            "name": spec.name,
            "protocol": "agreement" if spec.reference is None else "regulated",
            "agents": len(spec.agents),
            "ticks": spec.ticks,
            "dt": spec.dt,
            "tolerance": spec.tolerance,
            "decay_rate": public_json.finite(expected.decay_rate) if expected else None,
            "graph_rate": public_json.finite(expected.graph_rate) if expected else None,
            "predicted_ticks": expected.predicted_ticks if expected else None,
            "estimate": expected.estimate if expected else None,
            "peak": public_json.finite(expected.peak) if expected else None,
            "largest_output": public_json.finite(expected.largest_output) if expected else None,
            "floor": public_json.finite(expected.floor) if expected else None,
            "predicted": self.predicted,
            "margins": self._fleet_margins(),
            "links": self._links(),
            "models": {name: self._model(name, model, agents[name]) for name, model in design.models.items()},
            "reference": reference if spec.reference else None,
        }

    def _model(self, name: str, model: ModelDesign, agents: int) -> public_json.ModelJson:
        system, found = self.spec.models[name], self.robustness
        peak = None if found is None else found.peak_input(name)
        return {
            "method": model.method,
            "agents": agents,
            "states": len(system.A),
            "inputs": system.B.shape[1],
            "outputs": len(system.C),
            "disturbance_states": len(system.S),
            "controller_states": None if model.law is None else model.law.order,
            "checks": [check.copy() for check in model.checks],
            "radii": dict(model.radii),
            "margins": self._margins(name),
            "peak_input": None if peak is None else list(map(public_json.finite, peak.tolist())),
            "peak_input_estimate": None if found is None else not found.dry_run.whole,
            "noise_error": public_json.finite(self.noise[name].error) if name in self.noise else None,
            "settling_time": model.settling_time and public_json.tidy(model.settling_time),
        }

    def _margins(self, name: str) -> public_json.MarginsJson | None:
        if self.robustness is None or (found := self.robustness.margins.get(name)) is None:
            return None
        delay = public_json.finite(public_json.tidy(found.delay * self.spec.dt))
        return {"gain": _bounds(found.gain), "delay": delay, "disk": found.disk}

    def _fleet_margins(self) -> public_json.FleetMarginsJson | None:
        if self.robustness is None or (fleet := self.robustness.fleet) is None:
            return None
        return {"gain": _bounds(fleet.gain), "estimate": fleet.estimate}

    def _links(self) -> public_json.LinksJson | None:
        if not self.spec.graph.imperfect:
            return None
        links = [link for _, _, link in self.spec.graph.edges() if link.imperfect]
        return {
            "imperfect": len(links),
            "delay": public_json.tidy(max((link.delay for link in links), default=0) * self.spec.dt),
            "loss": max((link.loss for link in links), default=0.0),
            "stable": self.stable,
        }


def _bounds(margin: GainMargin) -> list[float | None]:
    return [margin.low or None, public_json.finite(margin.high)]


def review(spec: Spec, design: FleetDesign, *, thorough: bool = False) -> Review:
    """Only a `thorough` review has margins and peak inputs, which may take longer than the run itself."""
    laws = {name: model.law for name, model in design.models.items()}
    models = {name: DesignedModel.of(spec.models[name], law) for name, law in laws.items() if law}
    warnings = (*spec.warnings, *design.warnings)
    if faults := design.faults or unheld_offsets(spec, models):
        return Review(spec, design, models, faults, warnings, None)
    model, later = models[spec.agents[0].model], imperfect_links.scripted_graphs(spec)
    for key, links in (("graph", spec.graph), *(("events", links) for _, links in later)):
        if fault := imperfect_links.too_much_in_flight(links, model, design.target, spec.locate(key)):
            return Review(spec, design, models, (fault,), warnings, None)
    with np.errstate(all="ignore"):
        graph = mixing(spec.graph, model.law.degree_base)
        expected, over_links = _forecast(spec, design, models, graph)
        if expected.decay_rate >= 1:
            return Review(spec, design, models, (_never(spec, expected),), warnings, expected)
        if over_links.stable is False:
            expected = replace(expected, decay_rate=over_links.rate, predicted_ticks=None, peak=math.inf)
            faults = (imperfect_links.unstable(spec, model, over_links),)
            return Review(spec, design, models, faults, warnings, expected, stable=False)
        noise = stated_noise(spec, imperfect_links.linear_parts(spec, design))
        found = robustness(spec, design, models, graph, noise) if thorough else None
        notes = list(infeasibilities(spec, noise))
        # The forecast is for the fleet as it starts, so a limit that only an event meets leaves it true.
        infeasible = bool(notes) and any(infeasibilities(replace(spec, events=()), noise))
        notes += imperfect_links.unstable_later(spec, model, later) if design.target is None else ()
        if over_links.stable is None:
            notes.append(imperfect_links.undecided(spec, over_links))
        is_unsure = over_links.stable is None and expected.estimate
        if is_explained := infeasible or is_unsure or bool(found and found.unstable):
            expected = replace(expected, predicted_ticks=None)
        else:
            notes += _precision(spec, expected)
        ends = [] if is_explained else list(_duration(spec, design, expected))
        predicted = None
        if found:
            played, predicted = found.dry_run, found.dry_run.to_json()
            peak = played.verdict.peak if played.whole else max(played.verdict.peak, expected.peak)
            expected = replace(expected, peak=peak)
            if played.verdict.diverged_at is not None or _is_lasting(played, predicted, expected, graph):
                expected, ends = replace(expected, predicted_ticks=None), []
            elif played.whole and predicted["verdict"] == "synchronized":
                ends = []
            if not (ends or is_explained) and (played.whole or expected.predicted_ticks is None):
                ends += ending.unsynchronized(spec, played, predicted["left"])
            ends += [*found.warnings, *_seen(spec, played)]
    warnings = (*warnings, *map(str, notes + ends))
    return Review(spec, design, models, (), warnings, expected, noise, found, over_links.stable, predicted)


def _is_lasting(
    played: DryRun, predicted: public_json.PredictedJson, expected: Forecast, graph: Mixing
) -> bool:
    """The forecast takes each plant for its model. Others may keep an error once the transient is over."""
    if (left := predicted["left"]) is None or left["kind"] in ("falling", "unknown"):
        return False
    spec, tick = played.spec, played.fleet.tick
    differs = any(plant.system is not spec.models[model] for _, model, plant in plants_in_use(spec))
    calm = tick - (_last_upset(spec, tick) or 0)
    return (differs or left["kind"] == "limit") and calm > 0.7 * expected.recovery_ticks + graph.delay()[0]


def _seen(spec: Spec, played: DryRun) -> Iterator[Fault]:
    """What the ticks of a run show, unless it diverges."""
    if played.verdict.diverged_at is None:
        for judge in played.judges:
            yield from judge.warnings()
        yield from absurd_inputs(spec, played)
        yield from ending.drift(spec, played)
        yield from ending.stopped_early(spec, played)


def _last_upset(spec: Spec, before: int) -> int | None:
    upsets = (at for at, event in spec.events if isinstance(event, Join | Disturb | SetReference | Formation))
    return max((at for at in upsets if at < before), default=None)


def _forecast(spec: Spec, design: FleetDesign, models: Models, graph: Mixing) -> tuple[Forecast, Stability]:
    model = models[spec.agents[0].model]
    if design.target is not None or not spec.graph.imperfect:
        if spec.graph.imperfect:
            graph = late_mixing(spec.graph, model.law.degree_base, graph)
        return forecast(spec, design, models, graph, 0.0), Stability(True, 0.0)
    found = stability(spec.graph, model, spec.seed)
    expected = forecast(spec, design, models, graph, found.rate if found.stable else 0.0)
    if found.stable and expected.estimate:
        # A link that rings amplifies what it passes on, which the powers of D do not show.
        whole = stability(spec.graph, model, spec.seed, apart=False)
        ticks = None if whole.stable is False else expected.predicted_ticks
        expected = replace(expected, peak=max(expected.peak, whole.peak), predicted_ticks=ticks)
    return expected, found


def _never(spec: Spec, expected: Forecast) -> Fault:
    if expected.graph_rate >= 1:
        return Fault(
            spec.locate("graph"),
            "the graph does not even out differences: some agents hear the rest too faintly or not at all",
            "Add links, raise the smallest weights, or lower `degree_bound`.",
        )
    return Fault(
        spec.locate(f"models.{spec.agents[0].model}.S"),
        "the disturbance grows faster than this graph evens out differences, so the error would grow by "
        f"the factor {format_eigenvalue(expected.decay_rate)} a tick",
        "Put the eigenvalues of S on the unit circle, or add a `reference`.",
    )


def _precision(spec: Spec, expected: Forecast) -> Iterator[Fault]:
    largest = expected.largest_output
    if expected.floor > 0.3 * allowed_error(spec.tolerance, largest):
        level = f"near {expected.floor:.0e}" if expected.floor < 1e300 else "beyond all bounds"
        yield Fault(
            spec.locate("tolerance"),
            f"round-off in float64 is estimated to leave the error {level}, against the tolerance "
            f"{spec.tolerance:g}: the signals that the controller must cancel are too large",
            "Raise `tolerance`; or use smaller disturbances, a longer dt or, if they grow, fewer ticks.",
        )
    if _RESOLUTION * largest > spec.tolerance and largest > 1e3:
        yield Fault(
            spec.locate("ticks"),
            f"the outputs will outgrow float64's precision: they reach about {largest:.0e} by tick "
            f"{spec.ticks}, so the error may not stay below {_RESOLUTION * largest:.0e}, "
            "and is judged relative to them",
            "Use fewer ticks, or a larger `tolerance`, where the absolute error matters.",
        )
    if np.finfo(float).eps * expected.peak > max(spec.tolerance, 1e-7) and math.isfinite(expected.floor):
        yield Fault(
            spec.locate("graph"),
            f"the transient is amplified to about {expected.peak:.0e} on its way through the fleet, "
            "where float64 can no longer resolve the tolerance",
            "Shorten long chains and rings with further links or roots, or start the agents closer together.",
        )


def _duration(spec: Spec, design: FleetDesign, expected: Forecast) -> Iterator[Fault]:
    needed = expected.predicted_ticks
    last = _last_upset(spec, spec.ticks)
    if needed is None:
        problem = "the error is not expected to come within the tolerance and stay"
        yield Fault(spec.locate("tolerance"), problem)
    elif needed + SETTLING_TICKS > spec.ticks:
        yield Fault(
            spec.locate("ticks"),
            f"{spec.ticks} ticks are too few: the error needs "
            f"{'an estimated' if expected.estimate else 'about'} {needed} "
            f"to come within the tolerance {spec.tolerance:g}{_slow_tail(spec, design)}",
            f"Set `ticks` to {_ample(needed)} or more.",
        )
    elif last is not None and last + 0.7 * expected.recovery_ticks > spec.ticks:
        problem = f"{spec.ticks} ticks may be too few to get over the event at tick {last}"
        remedy = f"Set `ticks` to {_ample(last + max(needed, expected.recovery_ticks))} or more."
        yield Fault(spec.locate("ticks"), problem, remedy)


def _slow_tail(spec: Spec, design: FleetDesign) -> str:
    """The reason, where a robust design is slow to become exact although it settles in time."""
    for name, model in design.models.items():
        if model.method == "robust" and model.settling_time:
            seconds = -spec.dt / math.log(max(*model.radii.values(), 0.1))
            if seconds > 2 * model.settling_time:
                return (
                    f", since the model {name} keeps a mode with a time constant of {seconds:.3g} s, "
                    "which lies by a zero of the plant or was left slow for the sake of the margins"
                )
    return ""


def _ample(ticks: float) -> int:
    """A quarter more, rounded up to two digits."""
    wanted = 1.25 * ticks + SETTLING_TICKS
    unit = 10 ** (len(str(int(wanted))) - 2)
    return int(math.ceil(wanted / unit) * unit)
