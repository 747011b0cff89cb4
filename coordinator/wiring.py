"""Answering Opening: what an agent's own plant may need to know before that agent has a place."""

from flockstep.agent.plants.files import wiring_of
from flockstep.common.errors import InputError
from flockstep.fleet.system import System
from flockstep.protocol.messages import Opening, Refuse, Wiring
from flockstep.scenario import parse_model
from flockstep.simulation.run_state import RunState


def answer_opening(run: RunState, opening: Opening) -> Wiring | Refuse:
    try:
        system = _model(run, opening)
    except InputError as error:
        return Refuse(str(error))
    if system is None:
        return Wiring(run.spec.dt, [], [], [], {})
    return wiring_of(system, measures_state=run.spec.reference is not None)


def _model(run: RunState, opening: Opening) -> System | None:
    """That of the place which the agent is about to claim."""
    name, models = opening.id, run.fleet.models
    known = run.fleet.membership.by_member().get(name)
    if known is None and name in run.upcoming_joins():
        known = next(join.model for join in run.spec.joins if join.id == name)
    if known is None and name in run.former and not opening.join.get("listens_to"):
        known = run.former[name].model
    if known is None and opening.join.get("definition") is not None:
        return parse_model("joiner", opening.join["definition"], run.spec.dt)
    known = known or str(opening.join.get("model") or (next(iter(models)) if len(models) == 1 else ""))
    return models[known].system if known in models else None
