"""The first ticks of a small fleet, stepped for a fixed small amount of work and without its events."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from flockstep.fleet.criterion import allowed_error, magnitude
from flockstep.fleet.system import Array
from flockstep.scenario.spec import Spec
from flockstep.simulation.engine import Engine
from flockstep.simulation.fleet import Fleet
from flockstep.simulation.grouping import Models
from flockstep.synthesis import TargetModel

BLOCK = 100
_MOST_AGENTS, _FEWEST_BLOCKS = 300, 3
_LONGER = 8
_WELL_WITHIN = 0.3
"""A block of errors within this share of what is allowed is taken to stay there."""
_MICROSECONDS = 50_000
"""The work allowed. It is counted by a formula and not by the clock, so that a review is repeatable."""


@dataclass(frozen=True, eq=False)
class Transient:
    """A fleet's first ticks: for each, the error, the largest that counts as synchronized, and max|y|."""

    errors: Array
    allowed: Array
    sizes: Array

    def settled_at(self) -> int | None:
        tick = int(np.flatnonzero(~(self.errors <= self.allowed)).max(initial=-1)) + 1
        return tick if tick <= len(self.errors) - BLOCK else None


def simulate_transient(spec: Spec, models: Models, target: TargetModel | None) -> Transient | None:
    """Step until the fleet has settled or the work is spent. None for a fleet too large to be worth it."""
    # Nothing can be extrapolated from a fleet that is still held back by its limits or its links.
    limited = any(models[agent.model].controller.limits is not None for agent in spec.agents[:_MOST_AGENTS])
    work = _MICROSECONDS * (_LONGER if limited or spec.graph.imperfect else 1)
    blocks = int(work / tick_cost(spec, models, dense=not limited) / BLOCK)
    if len(spec.agents) > _MOST_AGENTS or blocks < _FEWEST_BLOCKS:
        return None
    fleet = Fleet.at_start(spec, models, target)
    engine, errors, sizes = Engine(fleet), np.zeros(0), np.zeros(0)
    for end in range(BLOCK, blocks * BLOCK + 1, BLOCK):
        while fleet.tick < end:
            exogenous = fleet.plan(end - fleet.tick)
            block = fleet.advance(exogenous, *engine.run(exogenous))
            errors, sizes = np.append(errors, block.error), np.append(sizes, magnitude(block.y))
        last, allowed = errors[-BLOCK:], allowed_error(spec.tolerance, sizes[-BLOCK:])
        if (last <= _WELL_WITHIN * allowed).all() or not np.isfinite(last).all():
            break
    return Transient(errors, allowed_error(spec.tolerance, sizes), sizes)


def tick_cost(spec: Spec, models: Models, *, dense: bool) -> float:
    """Microseconds, roughly: 3, and 4 for each model, and one for every 5,000 multiplications.

    `dense` charges as if all agents heard each other, which keeps the work on a large fleet slight.
    """
    members, count = Counter(agent.model for agent in spec.agents), len(spec.agents)
    links = count**2 if dense else 50 * (count + sum(map(len, spec.graph.sources.values())))
    products, planners = links * models[spec.agents[0].model].controller.message, 0
    for name, count in members.items():
        _, plant, controller = models[name]
        size = plant.states + plant.disturbances + len(controller.matrix) - controller.inputs
        products += count * size * (size + controller.outputs)
        if controller.planner is not None:
            products, planners = products + count * (controller.planner.signals.size + 2000), planners + 1
    # Plants of other shapes are stepped apart.
    apart = min(len({agent.actual for agent in spec.agents}), 4) if planners else 0
    imperfect = spec.graph.imperfect * (
        15 + 15 * len(members) + sum(map(len, spec.graph.sources.values())) / 5
    )
    return 3 + 4 * len(members) + 80 * max(planners, apart) + imperfect + products / 5000
