"""The first ticks of a small fleet, stepped for a fixed small amount of work and without its events."""

from dataclasses import dataclass, replace

import numpy as np

from flockstep.analysis.dry_run import DryRun, tick_cost
from flockstep.fleet.criterion import allowed_error
from flockstep.fleet.system import Array
from flockstep.scenario.spec import Spec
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
    limited = any(models[agent.model].law.limits is not None for agent in spec.agents[:_MOST_AGENTS])
    work = _MICROSECONDS * (_LONGER if limited or spec.graph.imperfect else 1)
    blocks = int(work / tick_cost(spec, models, dense=not limited) / BLOCK)
    if len(spec.agents) > _MOST_AGENTS or blocks < _FEWEST_BLOCKS:
        return None
    run = DryRun(replace(spec, events=()), models, target)
    # It tells how long the fleet takes to settle, even where an output leaves its bounds on the way.
    run.keeps_bounds = False
    for end in range(BLOCK, blocks * BLOCK + 1, BLOCK):
        run.until(end)
        allowed = allowed_error(spec.tolerance, run.sizes[-BLOCK:])
        if run.cut_short or (run.errors[-BLOCK:] <= _WELL_WITHIN * allowed).all():
            break
    return Transient(run.errors, allowed_error(spec.tolerance, run.sizes), run.sizes)
