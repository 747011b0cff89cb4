"""From a live request, as a scenario would write it, to an applied event."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from flockstep.analysis.imperfect_links import check_live_change
from flockstep.common.callbacks import ignore
from flockstep.common.errors import Fault, RefusedError
from flockstep.coordinator.lockstep import Lockstep
from flockstep.coordinator.refusals import refusing
from flockstep.fleet.events import Disturb, Event
from flockstep.fleet.system import System
from flockstep.law.designed import DesignedModel
from flockstep.scenario import parse_model, system_to_dict
from flockstep.scenario.events import EventContext, parse_event
from flockstep.scenario.values import check_id
from flockstep.simulation.grouping import Models
from flockstep.simulation.run_state import RunState
from flockstep.synthesis import ModelDesign, design_joiner

_Check = Callable[[Any], object]
Brought = Future[tuple[System, ModelDesign | None, list[str]]] | None
"""The model that a joiner brings, if any; its design, unless the fleet has the model; and its warnings."""


def apply_change(run: RunState, request: dict[str, Any], origin: str, check: _Check = ignore) -> Event:
    """`check` may refuse the event for a reason of its own."""
    event, warnings = _parse(run, request, {})
    if isinstance(event, Disturb) and event.id in run.fleet.own:
        problem = f"agent {event.id} runs its own plant, which takes no ω from the coordinator"
        raise RefusedError(Fault("", problem, "Disturb the plant itself."))
    _check(run, event)
    check(event)
    run.apply(event, origin)
    for warning in warnings:
        run.warn(warning)
    return event


def defer_join(lockstep: Lockstep, options: dict[str, Any], join: Callable[[Brought], None]) -> None:
    """Call `join` between two windows. The run goes on while a new model is designed, which takes seconds."""
    run = lockstep.run
    if options.get("definition") is None:
        lockstep.defer(lambda: join(None))
        return
    known, wanted = dict(run.fleet.models), _model_name(options.get("id") or free_id(run), options)

    @refusing("designing the newcomer's controller")
    def read_and_design() -> tuple[System, ModelDesign | None, list[str]]:
        name, warnings = check_id(wanted), list[str]()
        system = parse_model(name, options["definition"], run.spec.dt, warnings)
        if _known_as(known, name, system):
            return system, None, []
        if run.fleet.target is None:
            problem = "a fleet without a reference has one model, and this is another"
            raise RefusedError(Fault("", problem, "Leave out --model, or give the scenario a reference."))
        return system, design_joiner(name, system, run.fleet.target, run.spec.gains), warnings

    job = lockstep.port.offload(read_and_design)
    lockstep.defer(lambda: join(job), after=job)


def apply_join(
    run: RunState, options: dict[str, Any], origin: str, new: Brought, check: _Check = ignore
) -> Event:
    """`options` are those of a scripted join. `new` comes from `defer_join`."""
    options = {**options, "id": options.get("id") or free_id(run)}
    options.pop("definition", None)
    if new is None:
        return apply_change(run, {"join": options}, origin, check)
    (system, design, warnings), name = new.result(), check_id(_model_name(options["id"], options))
    # Asked again, since another joiner may have brought the model meanwhile.
    if known := _known_as(run.fleet.models, name, system):
        return apply_change(run, {"join": options | {"model": known}}, origin, check)
    event, rounded = _parse(run, {"join": options | {"model": name}}, {name: system})
    # Checked first, so that a refused join leaves no model behind.
    run.fleet.graph.changed(event)
    _check(run, event)
    assert design is not None and design.law is not None
    run.add_model(name, DesignedModel.of(system, design.law))
    for warning in (*warnings, *rounded, *design.warnings):
        run.warn(warning)
    run.apply(event, origin)
    return event


def free_id(run: RunState) -> str:
    """One past the highest number in use."""
    names = [*run.fleet.graph.sources, *run.former, *run.upcoming_joins()]
    numbers = [int(name) for name in names if name.isascii() and name.isdigit() and len(name) < 15]
    return str(max([len(run.fleet.graph.sources), *numbers]) + 1)


def _model_name(agent: str, options: dict[str, Any]) -> Any:
    return options.get("model") or f"model of {agent}"


def _known_as(models: Models, name: str, system: System) -> str | None:
    """The fleet's name for this model, if it has it. Raises RefusedError where `name` is another's."""
    # Two ways to write one plant are one model.
    data = system_to_dict(replace(system, source=None))
    known = {other: system_to_dict(replace(model.system, source=None)) for other, model in models.items()}
    same = [other for other, its_data in known.items() if its_data == data]
    if not same and name in models:
        raise RefusedError(Fault("", f"the fleet has another model named {name}", "Rename the new one."))
    return name if name in same else next(iter(same), None)


def _check(run: RunState, event: Event) -> None:
    fleet = run.fleet
    model = fleet.models[fleet.membership.models[0]]
    check_live_change(fleet.graph, event, model, fleet.target, run.spec.seed)


def _parse(run: RunState, request: dict[str, Any], new: dict[str, System]) -> tuple[Event, list[str]]:
    """The event and its warnings."""
    models = {name: model.system for name, model in run.fleet.models.items()} | new
    now = run.fleet.membership
    context = EventContext.of(run.spec, models, now.by_member(), now.actuals, now.graph)
    warnings: list[str] = []
    return parse_event(request, context, warnings), warnings
