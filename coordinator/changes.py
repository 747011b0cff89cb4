"""From a live request, as a scenario would write it, to an applied event."""

from collections.abc import Callable
from typing import Any

from flockstep.coordinator.lockstep import Lockstep
from flockstep.protocol.blueprint import Blueprint
from flockstep.protocol.errors import Fault, RefusedError
from flockstep.protocol.events import Disturb, Event
from flockstep.protocol.system import System
from flockstep.scenario import check_id, parse_event, parse_model, system_to_dict
from flockstep.simulation.course import Course
from flockstep.synthesis import ModelDesign, design_joiner

Designed = Callable[[], ModelDesign]


def apply_change(course: Course, request: dict[str, Any], origin: str) -> Event:
    event = _parse(course, request, {})
    if isinstance(event, Disturb) and event.id in course.fleet.own:
        problem = f"agent {event.id} runs its own plant, which takes no ω from the coordinator"
        raise RefusedError(Fault("", problem, "Disturb the plant itself."))
    course.apply(event, origin)
    return event


def queue_join(lockstep: Lockstep, options: dict[str, Any], errand: Callable[[Designed], None]) -> None:
    """Queue the errand of a join. A new model's design may take seconds, so the run goes on meanwhile."""
    course = lockstep.course

    def design() -> ModelDesign:
        if course.network is None:
            problem = "a fleet without a reference has one model, and this is another"
            raise RefusedError(Fault("", problem, "Leave out --model, or give the scenario a reference."))
        name = check_id(options.get("model") or "new")
        system = parse_model(name, options["definition"], course.spec.dt)
        return design_joiner(name, system, course.network, course.spec.gains)

    if options.get("definition") is None:
        lockstep.errands.append(lambda: errand(design))
    else:
        job = lockstep.port.offload(design)
        lockstep.jobs[job] = lambda: errand(job.result)


def apply_join(course: Course, options: dict[str, Any], origin: str, designed: Designed) -> Event:
    """`options` are those of a scripted join, and `definition` for a model that the fleet has not seen."""
    options = {**options, "id": options.get("id") or free_id(course)}
    definition = options.pop("definition", None)
    new: dict[str, System] = {}
    if definition is not None:
        name = options["model"] = check_id(options.get("model") or f"model of {options['id']}")
        system = parse_model(name, definition, course.spec.dt)
        known = {other: system_to_dict(model) for other, (model, _) in course.fleet.models.items()}
        if same := [other for other, data in known.items() if data == system_to_dict(system)]:
            options["model"] = name if name in same else same[0]
        elif name in known:
            raise RefusedError(Fault("", f"the fleet has another model named {name}", "Rename the new one."))
        else:
            new[name] = system
    event = _parse(course, {"join": options}, new)
    for name, system in new.items():
        # Checked first, so that a refused join leaves no model behind.
        course.fleet.graph.changed(event)
        design = designed()
        assert design.law is not None
        course.add_model(name, system, Blueprint.of(system, design.law))
        for warning in design.warnings:
            course.warn(warning)
    course.apply(event, origin)
    return event


def free_id(course: Course) -> str:
    """One past the highest number in use."""
    names = [*course.fleet.graph.sources, *course.former, *course.upcoming_joins()]
    numbers = [int(name) for name in names if name.isascii() and name.isdigit() and len(name) < 15]
    return str(max([len(course.fleet.graph.sources), *numbers]) + 1)


def _parse(course: Course, request: dict[str, Any], new: dict[str, System]) -> Event:
    models = {name: system for name, (system, _) in course.fleet.models.items()}
    return parse_event(request, models | new, course.spec.reference, course.fleet.members())
