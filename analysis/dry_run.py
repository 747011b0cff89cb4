"""A scenario played in one process with its events and its actual plants, for a bounded amount of work."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csgraph

from flockstep.analysis.mixing import Mixing
from flockstep.analysis.transient import tick_cost
from flockstep.common.errors import RefusedError
from flockstep.fleet.events import Event, Heard
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array
from flockstep.scenario.spec import Spec
from flockstep.simulation.bounds import first_breach
from flockstep.simulation.engine import Engine
from flockstep.simulation.fleet import Fleet
from flockstep.simulation.grouping import Models
from flockstep.simulation.warmup import Warmups
from flockstep.synthesis import TargetModel

_MICROSECONDS, _FEWEST_TICKS, _AT_ONCE = 1e6, 300, 250
_MOST_AGENTS = 1000


@dataclass
class DryRun:
    """What happened. `whole` says that every agent was played for every tick.

    inputs:  by model, the lowest value of each input above the highest
    at_end:  the same over the last ticks alone
    errors:  the fleet's, at each tick
    breach:  which output left its bounds, if one did
    """

    whole: bool
    inputs: dict[str, Array] = field(default_factory=dict)
    at_end: dict[str, Array] = field(default_factory=dict)
    errors: Array = field(default_factory=lambda: np.zeros(0))
    breach: str | None = None


def dry_run(spec: Spec, models: Models, target: TargetModel | None, graph: Mixing) -> DryRun:
    part = spec if len(spec.agents) <= _MOST_AGENTS else _nearest_agents(spec, graph)
    end = min(spec.ticks, max(int(_MICROSECONDS / tick_cost(part, models, dense=False)), _FEWEST_TICKS))
    played, fleet = DryRun(part is spec and end == spec.ticks), Fleet.at_start(part, models, target)
    engine, warmups, script = Engine(fleet), Warmups(), deque(part.events)
    while fleet.tick < end and played.breach is None and np.isfinite(played.errors[-1:]).all():
        due: list[Event] = [Heard(name) for name in warmups.finished(fleet.tick)]
        while script and script[0][0] <= fleet.tick:
            due.append(script.popleft()[1])
        for event in due:
            with suppress(RefusedError):
                fleet.apply(event)
                warmups.note(event, fleet.tick, fleet.graph)
        stop = min(
            end, fleet.tick + _AT_ONCE, *warmups.next_look(fleet.tick), script[0][0] if script else end
        )
        exogenous = fleet.plan(stop - fleet.tick)
        records, states = engine.run(exogenous)
        if breach := first_breach(fleet, records):
            played.breach = breach.reason
            records, states = engine.run(exogenous.first(breach.ticks))
        block = fleet.advance(exogenous, records, states)
        warmups.see(block, spec.tolerance, noisy=fleet.is_noisy)
        played.errors, names = np.append(played.errors, block.error), np.array(block.membership.models)
        for name in set(block.membership.models):
            u = block.u[:, names == name, : models[name].plant.inputs]
            played.at_end[name] = _range(u[-20:])
            played.inputs[name] = _range(np.array([_range(u), played.inputs.get(name, played.at_end[name])]))
    return played


def _range(values: Array) -> Array:
    return np.array([values.min(axis=(0, 1)), values.max(axis=(0, 1))])


def _nearest_agents(spec: Spec, graph: Mixing) -> Spec:
    """Those that the leaders reach first, and one of each model that they lack, as a root."""
    depth = csgraph.dijkstra(graph.D.T, indices=graph.leaders, unweighted=True, min_only=True)
    agents = {spec.agents[i].id: spec.agents[i] for i in np.argsort(depth, kind="stable")[:_MOST_AGENTS]}
    present = {agent.model for agent in agents.values()}
    extra = {
        agent.id: agent for agent in {a.model: a for a in spec.agents if a.model not in present}.values()
    }
    agents |= extra
    sources = {
        name: {source: link for source, link in spec.graph.sources[name].items() if source in agents}
        for name in agents
    }
    roots = None if spec.graph.roots is None else (spec.graph.roots & frozenset(agents)).union(extra)
    bounds = {name: bound for name, bound in spec.graph.bounds.items() if name in agents}
    return replace(
        spec,
        agents=tuple(agents.values()),
        graph=Graph(sources, roots, bounds, spec.graph.imperfect),
        events=(),
    )
