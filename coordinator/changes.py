"""From a live request, as a scenario would write it, to an applied event."""

from collections.abc import Callable
from typing import Any

from flockstep.coordinator.lockstep import Lockstep
from flockstep.protocol.compiled import DesignedModel
from flockstep.protocol.errors import Fault, RefusedError
from flockstep.protocol.events import Disturb, Event
from flockstep.protocol.system import System
from flockstep.scenario import check_id, parse_event, parse_model, system_to_dict
from flockstep.simulation.run_state import RunState
from flockstep.synthesis import ModelDesign, design_joiner

Designed = Callable[[], ModelDesign]


def apply_change(run: RunState, request: dict[str, Any], origin: str) -> Event:
    event = _parse(run, request, {})
    if isinstance(event, Disturb) and event.id in run.fleet.own:
        problem = f"agent {event.id} runs its own plant, which takes no ω from the coordinator"
        raise RefusedError(Fault("", problem, "Disturb the plant itself."))
    run.apply(event, origin)
    return event


def queue_join(lockstep: Lockstep, options: dict[str, Any], action: Callable[[Designed], None]) -> None:
    """Defer a join. A new model's design may take seconds, so the run goes on meanwhile."""
    run = lockstep.run

    def design() -> ModelDesign:
        if run.target is None:
            problem = "a fleet without a reference has one model, and this is another"
            raise RefusedError(Fault("", problem, "Leave out --model, or give the scenario a reference."))
        name = check_id(options.get("model") or "new")
        system = parse_model(name, options["definition"], run.spec.dt)
        return design_joiner(name, system, run.target, run.spec.gains)

    if options.get("definition") is None:
        lockstep.deferred.append(lambda: action(design))
    else:
        job = lockstep.port.offload(design)
        lockstep.jobs[job] = lambda: action(job.result)


def apply_join(run: RunState, options: dict[str, Any], origin: str, designed: Designed) -> Event:
    """`options` are those of a scripted join, and `definition` for a model that the fleet has not seen."""
    options = {**options, "id": options.get("id") or free_id(run)}
    definition = options.pop("definition", None)
    new: dict[str, System] = {}
    if definition is not None:
        name = options["model"] = check_id(options.get("model") or f"model of {options['id']}")
        system = parse_model(name, definition, run.spec.dt)
        known = {other: system_to_dict(model.system) for other, model in run.fleet.models.items()}
        if same := [other for other, data in known.items() if data == system_to_dict(system)]:
            options["model"] = name if name in same else same[0]
        elif name in known:
            raise RefusedError(Fault("", f"the fleet has another model named {name}", "Rename the new one."))
        else:
            new[name] = system
    event = _parse(run, {"join": options}, new)
    for name, system in new.items():
        # Checked first, so that a refused join leaves no model behind.
        run.fleet.graph.changed(event)
        design = designed()
        assert design.law is not None
        run.add_model(name, DesignedModel.of(system, design.law))
        for warning in design.warnings:
            run.warn(warning)
    run.apply(event, origin)
    return event


def free_id(run: RunState) -> str:
    """One past the highest number in use."""
    names = [*run.fleet.graph.sources, *run.former, *run.upcoming_joins()]
    numbers = [int(name) for name in names if name.isascii() and name.isdigit() and len(name) < 15]
    return str(max([len(run.fleet.graph.sources), *numbers]) + 1)


def _parse(run: RunState, request: dict[str, Any], new: dict[str, System]) -> Event:
    models = {name: model.system for name, model in run.fleet.models.items()}
    return parse_event(request, models | new, run.spec.reference, run.fleet.members())
