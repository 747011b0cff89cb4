"""The first ticks of a small fleet, stepped for a fixed small amount of work and without its events."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from flockstep.protocol.criterion import allowed_error, magnitude
from flockstep.protocol.system import Array
from flockstep.scenario.spec import Spec
from flockstep.simulation.engine import Engine
from flockstep.simulation.fleet import Fleet, Models

BLOCK = 100
_MOST_AGENTS, _FEWEST_BLOCKS = 300, 3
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


def simulate_transient(spec: Spec, models: Models) -> Transient | None:
    """Step until the fleet has settled or the work is spent. None for a fleet too large to be worth it."""
    blocks = int(_MICROSECONDS / _tick_cost(spec, models) / BLOCK)
    if len(spec.agents) > _MOST_AGENTS or blocks < _FEWEST_BLOCKS:
        return None
    fleet = Fleet.at_start(spec, models)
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


def _tick_cost(spec: Spec, models: Models) -> float:
    """Microseconds, roughly: 3, and 4 for each model, and one for every 5,000 multiplications."""
    members = Counter(agent.model for agent in spec.agents)
    products = len(spec.agents) ** 2 * models[spec.agents[0].model].controller.message
    for name, count in members.items():
        _, plant, controller = models[name]
        size = plant.states + plant.disturbances + len(controller.matrix) - controller.inputs
        products += count * size * (size + controller.outputs)
    return 3 + 4 * len(members) + products / 5000
