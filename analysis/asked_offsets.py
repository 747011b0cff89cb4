"""The offsets that a scenario asks for, and whether its models can hold them."""

from collections.abc import Iterator
from typing import NamedTuple

from flockstep.common.errors import Fault, RefusedError
from flockstep.fleet.events import Formation, Join, Vector
from flockstep.scenario.spec import Spec
from flockstep.simulation.grouping import Models
from flockstep.synthesis.formation import Shifts


class AskedOffset(NamedTuple):
    """An offset that some agent has at some time. `key` is the part of the scenario that sets it."""

    agent: str
    model: str
    offset: Vector
    key: str


def asked_offsets(spec: Spec) -> Iterator[AskedOffset]:
    models = {agent.id: agent.model for agent in spec.agents} if spec.events else {}
    yield from (AskedOffset(a.id, a.model, a.offset, "agents") for a in spec.agents if a.offset)
    for _, event in spec.events:
        if isinstance(event, Join):
            models[event.id] = event.model
            if event.offset:
                yield AskedOffset(event.id, event.model, event.offset, "events")
        elif isinstance(event, Formation):
            yield from (AskedOffset(name, models[name], offset, "events") for name, offset in event.offsets)


def offsets_of(spec: Spec, model: str) -> list[Vector]:
    """The distinct ones that are asked of a model."""
    return list({asked.offset for asked in asked_offsets(spec) if asked.model == model})


def unheld_offsets(spec: Spec, models: Models) -> tuple[Fault, ...]:
    """The first fault of each model."""
    shifts, faults = {name: Shifts(name, model) for name, model in models.items()}, dict[str, Fault]()
    places = {key: spec.locate(key) for key in ("agents", "events")}
    for agent, model, offset, key in asked_offsets(spec):
        try:
            shifts[model].of(agent, offset, places[key])
        except RefusedError as refusal:
            faults.setdefault(model, refusal.faults[0])
    return tuple(faults.values())
