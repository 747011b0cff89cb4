"""Answering Opening: what an agent's own plant may need to know before that agent has a place."""

from typing import Any

from flockstep.common.errors import InputError
from flockstep.fleet.events import Join
from flockstep.fleet.system import System
from flockstep.protocol.messages import Opening, Refuse, Wiring
from flockstep.scenario import parse_model
from flockstep.scenario.models.actual import read_actual
from flockstep.scenario.reading import Reading
from flockstep.simulation.run_state import RunState
from flockstep.simulation.wiring import wiring_of


def answer_opening(run: RunState, opening: Opening) -> Wiring | Refuse:
    try:
        system, actual = _place(run, opening)
    except InputError as error:
        return Refuse(str(error))
    if system is None:
        return Wiring(run.spec.dt, [], [], [], {})
    return wiring_of(run.spec, system, actual)


def _place(run: RunState, opening: Opening) -> tuple[System | None, str | None]:
    """The model and the `actual` of the place which the agent is about to claim."""
    name, models, members = opening.id, run.fleet.models, run.fleet.membership
    if (known := members.by_member().get(name)) is not None:
        return models[known].system, members.actuals.get(name)
    if name in run.upcoming_joins():
        coming = (event for tick, event in run.spec.events if tick >= run.fleet.tick)
        join = next(event for event in coming if isinstance(event, Join) and event.id == name)
        return models[join.model].system, join.actual
    if name in run.former and not opening.join.get("listens_to"):
        return models[run.former[name].model].system, run.former[name].actual
    system = _chosen_model(run, opening.join)
    if system is None or opening.join.get("actual") is None:
        return system, None
    actual = read_actual(opening.join["actual"], system, system.dt, "actual", reading := Reading())
    reading.raise_faults()
    return system, actual


def _chosen_model(run: RunState, join: dict[str, Any]) -> System | None:
    if join.get("definition") is not None:
        return parse_model("joiner", join["definition"], run.spec.dt)
    models = run.fleet.models
    name = str(join.get("model") or (next(iter(models)) if len(models) == 1 else ""))
    return models[name].system if name in models else None
