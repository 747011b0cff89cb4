"""What a design will do on a real plant: its margins, its peak input, and the warnings that follow."""

from dataclasses import dataclass
from functools import reduce
from operator import and_

import numpy as np

from flockstep.analysis import warnings
from flockstep.analysis.dry_run import DryRun, dry_run
from flockstep.analysis.fleet_margin import GraphMargin, fleet_margin
from flockstep.analysis.imperfect_links import linear_parts
from flockstep.analysis.mixing import Mixing
from flockstep.analysis.steady import Noise
from flockstep.common.errors import Fault
from flockstep.fleet.system import Array
from flockstep.scenario.spec import Spec
from flockstep.simulation.grouping import Models
from flockstep.synthesis import FleetDesign
from flockstep.synthesis.margins import Margins, OpenAgent, follower
from flockstep.synthesis.numerics.spectrum import radius
from flockstep.synthesis.requirements import STANDS


@dataclass(frozen=True, eq=False)
class Robustness:
    """The figures by model and for the fleet. `unstable` says that an actual plant is beyond its design.

    `fleet` is None where imperfect links are inside the plants' loops, as they are without a reference.
    """

    margins: dict[str, Margins]
    fleet: GraphMargin | None
    dry_run: DryRun
    unstable: bool
    warnings: tuple[Fault, ...]

    def peak_input(self, model: str) -> Array | None:
        return None if (seen := self.dry_run.inputs.get(model)) is None else abs(seen).max(axis=0)


def robustness(
    spec: Spec, design: FleetDesign, models: Models, graph: Mixing, noise: dict[str, Noise]
) -> Robustness:
    """For a design without faults."""
    laws = linear_parts(spec, design)
    loops = {name: follower(spec.models[name], law) for name, law in laws.items()}
    # Only a disturbance that grows faster than one link evens out leaves a follower unstable.
    margins = {name: Margins.of(loop) for name, loop in loops.items() if radius(np.real(loop.A)) < 1}
    used = {agent.model for agent in spec.agents}
    played = dry_run(spec, models, design.target, graph)
    unstable = list(warnings.unstable_plants(spec, laws, margins))
    faults = [*unstable, *warnings.thrown_off(spec, models, played)]
    faults += warnings.limits_met(spec, models, played, noise)
    for name, found in margins.items():
        if all(check["ok"] for check in design.models[name].checks if check["assumption"] == STANDS):
            faults += warnings.fragile(spec, name, found)
        if not models[name].law.robust:
            faults += warnings.inexact(spec, name, laws[name], found.gain)
    fleet = None
    if spec.reference is not None or not spec.graph.imperfect:
        agents = {name: OpenAgent.of(spec.models[name], law) for name, law in laws.items() if name in used}
        fleet = fleet_margin(spec, agents, graph)
        outside = (margins[name].gain for name in used if not laws[name].sends_y)
        fleet = fleet._replace(gain=reduce(and_, outside, fleet.gain))
        alone = {name: margins[name].gain for name in used & margins.keys()}
        faults += warnings.fragile_fleet(spec, fleet.gain, alone)
    return Robustness(margins, fleet, played, bool(unstable), tuple(faults))
