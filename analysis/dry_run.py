"""A scenario played by the run's own loop, with no recording and for a bounded amount of work."""

from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csgraph

from flockstep.analysis.feasibility import plants_in_use
from flockstep.analysis.mixing import Mixing
from flockstep.analysis.overshoot import Overshoots
from flockstep.analysis.spacing import NearPasses, Separations
from flockstep.common.errors import Fault
from flockstep.fleet.criterion import allowed_error, magnitude
from flockstep.fleet.events import Event, Formation
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array
from flockstep.protocol.public_json import PredictedJson, finite
from flockstep.recording.format import Block
from flockstep.recording.memory import NoWriter
from flockstep.scenario.spec import Spec
from flockstep.simulation.engine import Engine
from flockstep.simulation.fleet import Fleet
from flockstep.simulation.grouping import Models
from flockstep.simulation.run_state import RunState
from flockstep.simulation.simulator import play
from flockstep.synthesis import TargetModel

BLOCK = 100
_MICROSECONDS, _TRANSIENT_MICROSECONDS, _LONGER = 1e6, 50_000, 8
"""The work allowed. It is counted by a formula and not by the clock, so that a review is repeatable."""
_MOST_ROUNDS = 5
"""So many times that work is spent while events lie ahead, or the fleet has yet to settle."""
_TOLERANCES, _DEVIATIONS = 10, 10
"""A distance is judged only beyond so many times the tolerance, and the noise."""
_MOST_AGENTS, _SMALL_FLEET = 1000, 300
_FEWEST_BLOCKS = 3
_WELL_WITHIN = 0.3
"""A block of errors within this share of what is allowed is taken to stay there."""


class Judge(Protocol):
    """One who looks for a kind of fault in the events and the ticks of a dry run."""

    def note(self, event: Event) -> None: ...

    def see(self, block: Block) -> None: ...

    def warnings(self) -> Iterator[Fault]: ...


class PeakInput(NamedTuple):
    """The largest |u − u0| at one input of a model's agents."""

    size: float
    agent: str
    tick: int


class DryRun(RunState):
    """A run that is only foreseen. Unlike a real one, it follows an error that diverges until it overflows.

    errors, sizes: the fleet's error and max|y|, at each tick
    whole:         every agent of the scenario was played for every tick, or until the run would end

    The rest is filled only after `watch`.

    centres:       without a reference, the mean of y − offset at each tick
    inputs:        by model, the lowest value of each input above the highest
    at_end:        the same over the last ticks alone
    peaks:         by model, the peak of each input
    """

    def __init__(self, spec: Spec, models: Models, target: TargetModel | None) -> None:
        super().__init__(Fleet.at_start(spec, models, target), NoWriter(), 0)
        self.errors = self.sizes = np.zeros(0)
        self.whole = False
        self.judges: list[Judge] = []
        self.centres = np.zeros((0, self.fleet.outputs))
        self.inputs: dict[str, Array] = {}
        self.at_end: dict[str, Array] = {}
        self.peaks: dict[str, list[PeakInput]] = {}
        self._engine = Engine(self.fleet)
        self.on_block.append(self._see)

    @property
    def cut_short(self) -> bool:
        return self.breach is not None or not np.isfinite(self.errors[-1:]).all()

    def watch(self, *judges: Judge) -> None:
        self.judges += judges
        self.on_event += (judge.note for judge in judges)
        self.on_block += [self._see_signals, *(judge.see for judge in judges)]

    def until(self, end: int) -> None:
        self.end = end
        for _ in play(self, self._engine):
            pass

    @property
    def allowed(self) -> Array:
        """At each tick, the largest error that counts as synchronized."""
        return allowed_error(self.spec.tolerance, self.sizes)

    def settled_at(self) -> int | None:
        tick = int(np.flatnonzero(~(self.errors <= self.allowed)).max(initial=-1)) + 1
        return tick if tick <= len(self.errors) - BLOCK else None

    def to_json(self) -> PredictedJson:
        is_failed = self.breach is not None
        return {
            "peak": finite(self.verdict.peak),
            **self.extremes.figures(),
            "verdict": "failed" if is_failed else self.verdict.label,
            "settled_at": None if is_failed else self.verdict.settled_at,
            "left": None if is_failed else self.left(),
            "ticks": self.fleet.tick,
            "agents": len(self.spec.agents),
            "whole": self.whole,
        }

    def _see(self, block: Block) -> None:
        self.errors = np.append(self.errors, block.error)
        self.sizes = np.append(self.sizes, magnitude(block.y))

    def _see_signals(self, block: Block) -> None:
        membership = block.membership
        if block.yr is None:
            self.centres = np.vstack([self.centres, membership.in_place(block.y).mean(axis=1)])
        models = np.array(membership.models)
        for name in dict.fromkeys(membership.models):
            columns, u0 = np.flatnonzero(models == name), self.fleet.models[name].system.u0
            u = block.u[:, columns, : len(u0)]
            self.at_end[name] = _range(u[-20:])
            self.inputs[name] = _range(np.array([_range(u), self.inputs.get(name, self.at_end[name])]))
            peaks = self.peaks.setdefault(name, [PeakInput(-1.0, "", 0)] * len(u0))
            for j, sizes in enumerate(np.moveaxis(np.fmax(abs(u - u0), 0.0), 2, 0)):
                k, row = np.unravel_index(sizes.argmax(), sizes.shape)
                if sizes[k, row] > peaks[j].size:
                    peaks[j] = PeakInput(sizes[k, row], membership.members[columns[row]], int(block.ticks[k]))


def dry_run(spec: Spec, models: Models, target: TargetModel | None, graph: Mixing) -> DryRun:
    """With the scenario's events and its actual plants. It works longer while there is more to learn."""
    part = spec if len(spec.agents) <= _MOST_AGENTS else _nearest_agents(spec, graph)
    affordable = max(int(_MICROSECONDS / _tick_cost(part, models, dense=False)), _FEWEST_BLOCKS * BLOCK)
    noises = [plant.noise.max() for _, _, plant in plants_in_use(spec) if plant.noise is not None]
    least = max(_TOLERANCES * spec.tolerance, _DEVIATIONS * max(noises, default=0.0))
    played = DryRun(part, models, target)
    played.watch(Overshoots(part, least, is_noisy=bool(noises)), NearPasses(part), Separations(part, least))
    last_event = max((at for at, _ in part.events if at < spec.ticks), default=-1)
    for rounds in range(1, 1 + (_MOST_ROUNDS if part is spec or last_event >= 0 else 1)):
        played.until(min(spec.ticks, rounds * affordable))
        if played.fleet.tick > last_event + BLOCK and played.verdict.label != "not synchronized":
            break
    played.whole = part is spec and (played.fleet.tick == spec.ticks or played.cut_short)
    return played


def transient_of(spec: Spec, models: Models, target: TargetModel | None) -> DryRun | None:
    """Without events, until the fleet has settled or a little work is spent. None for a large fleet."""
    # Nothing can be extrapolated from a fleet that is still held back by its limits or its links.
    limited = any(models[agent.model].law.limits is not None for agent in spec.agents[:_SMALL_FLEET])
    work = _TRANSIENT_MICROSECONDS * (_LONGER if limited or spec.graph.imperfect else 1)
    blocks = int(work / _tick_cost(spec, models, dense=not limited) / BLOCK)
    if len(spec.agents) > _SMALL_FLEET or blocks < _FEWEST_BLOCKS:
        return None
    run = DryRun(replace(spec, events=()), models, target)
    # It tells how long the fleet takes to settle, even where an output leaves its bounds on the way.
    run.keeps_bounds = False
    for end in range(BLOCK, blocks * BLOCK + 1, BLOCK):
        run.until(end)
        if run.cut_short or (run.errors <= _WELL_WITHIN * run.allowed)[-BLOCK:].all():
            break
    return run


def _tick_cost(spec: Spec, models: Models, *, dense: bool) -> float:
    """Microseconds, roughly: 3, and 4 for each model, and one for every 5,000 multiplications.

    `dense` charges as if all agents heard each other, which keeps the work on a large fleet slight.
    """
    members, count = Counter(agent.model for agent in spec.agents), len(spec.agents)
    links = count**2 if dense else 50 * (count + sum(map(len, spec.graph.sources.values())))
    products, nonlinear = links * models[spec.agents[0].model].law.message, 0
    for name, count in members.items():
        _, plant, law = models[name]
        size = plant.states + plant.disturbances + law.states - law.inputs
        products += count * (size * (size + law.outputs) + law.extra_work)
        nonlinear += law.extra_work > 0
    # Plants of other shapes are stepped apart.
    apart = min(len({agent.actual for agent in spec.agents}), 4) if nonlinear else 0
    heard = sum(map(len, spec.graph.sources.values()))
    imperfect = spec.graph.imperfect * (15 + 15 * len(members) + heard / 5)
    return 3 + 4 * len(members) + 80 * max(nonlinear, apart) + imperfect + products / 5000


def _range(values: Array) -> Array:
    return np.array([values.min(axis=(0, 1)), values.max(axis=(0, 1))])


def _nearest_agents(spec: Spec, graph: Mixing) -> Spec:
    """Those that the leaders reach first, and one of each model that they lack, as a root."""
    depth = csgraph.dijkstra(graph.D.T, indices=graph.leaders, unweighted=True, min_only=True)
    agents = {spec.agents[i].id: spec.agents[i] for i in np.argsort(depth, kind="stable")[:_MOST_AGENTS]}
    present = {agent.model for agent in agents.values()}
    absent = {a.model: a for a in spec.agents if a.model not in present}
    extra = {agent.id: agent for agent in absent.values()}
    agents |= extra
    sources = {
        name: {source: link for source, link in spec.graph.sources[name].items() if source in agents}
        for name in agents
    }
    roots = None if spec.graph.roots is None else (spec.graph.roots & frozenset(agents)).union(extra)
    bounds = {name: bound for name, bound in spec.graph.bounds.items() if name in agents}
    nearest = Graph(sources, roots, bounds, spec.graph.imperfect)
    # The run itself skips any other event that names an absent agent.
    events = tuple((at, _among(event, agents)) for at, event in spec.events)
    return replace(spec, agents=tuple(agents.values()), graph=nearest, events=events)


def _among(event: Event, agents: Container[str]) -> Event:
    if not isinstance(event, Formation):
        return event
    return Formation(tuple((name, offset) for name, offset in event.offsets if name in agents))
