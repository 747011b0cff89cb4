"""Whether an agent starts as the scenario says, or from numbers that the seed drew."""

from flockstep.fleet.events import Join
from flockstep.scenario.models.actual import actual_plant
from flockstep.scenario.spec import AgentSpec, Spec


def is_drawn(spec: Spec, agent: AgentSpec | Join, *, loads_too: bool = True) -> bool:
    """What follows from a start that is drawn says little about the real fleet."""
    system = actual_plant(spec.models[agent.model], agent.actual).system
    draws_x = agent.x0 is None and (system.spread is None or bool(system.spread.any()))
    return draws_x or (loads_too and agent.w0 is None and len(system.S) > 0)
