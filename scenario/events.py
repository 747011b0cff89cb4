"""Events as users write them, in a script or in a live command."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from flockstep.common.errors import RefusedError, counted
from flockstep.fleet import events
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Reference
from flockstep.scenario import limits, schema, values
from flockstep.scenario.agents import check_bound, read_member, read_offset, read_omega
from flockstep.scenario.graphs.link_maker import LinkMaker, Written
from flockstep.scenario.graphs.links import read_link
from flockstep.scenario.matrices import vector
from flockstep.scenario.models.definitions import Models
from flockstep.scenario.reading import Invalid, Reading, child, choices, format_value
from flockstep.scenario.schema import as_list, as_mapping, validated
from flockstep.scenario.spec import Spec


@dataclass(frozen=True)
class EventContext:
    """What an event is checked against. `members` maps ids to models, and `actuals` to their `actual`.

    Where a fault has left them unknown, `members` and `graph` are None, and `reference` is None though
    `has_reference`. `usual_link` is as in a Spec.
    """

    models: Models
    has_reference: bool
    reference: Reference | None
    members: Mapping[str, str] | None
    actuals: Mapping[str, str | None]
    graph: Graph | None
    dt: float
    usual_link: events.Link

    @classmethod
    def of(
        cls, spec: Spec, models: Models, members: Mapping[str, str], actuals: Mapping[str, str], graph: Graph
    ) -> Self:
        """For a run of this scenario, which now has these models, members and links."""
        reference = spec.reference is not None, spec.reference
        return cls(models, *reference, members, actuals, graph, spec.dt, spec.usual_link)


def parse_event(
    data: dict[str, Any], context: EventContext, warnings: list[str] | None = None
) -> events.Event:
    """A live command, written as in a scenario but without `at`. Raises RefusedError.

    Whether the graph allows it is for `Graph.changed` to say.
    """
    reading = Reading(error=RefusedError, warnings=[] if warnings is None else warnings)
    keys = validated(schema.EventKeys, _without_defaults(data), "", reading)
    event = _event(keys, context, "", reading) if keys else None
    reading.raise_faults()
    assert event is not None
    return event


def _without_defaults(command: Any) -> Any:
    """A client sends None for an argument that it was not given, which is no blank key."""
    if not isinstance(command, Mapping):
        return command
    return {
        kind: {key: value for key, value in body.items() if value is not None}
        if kind != "formation" and isinstance(body, Mapping)
        else body
        for kind, body in command.items()
    }


def read_script(
    data: Any, context: EventContext, ticks: int, reading: Reading
) -> tuple[tuple[int, events.Event], ...]:
    """The events in the order in which they apply, each tried on the graph that it will meet."""
    entries = as_list(data, "events", reading, "[{at: 100, leave: 3}]")
    if len(entries) > limits.EVENTS:
        problem = f"there are {len(entries):,} events, and the limit is {limits.EVENTS:,}"
        reading.fault("events", problem, "Script fewer, and steer the rest live.")
        return ()
    timed = []
    for i, entry in enumerate(entries):
        if keys := validated(schema.ScriptedEventKeys, entry, child("events", i), reading):
            timed.append((keys, child("events", i)))
    members, actuals = dict(context.members or {}), dict(context.actuals)
    context = replace(context, actuals=actuals)
    # After an event that cannot be read, the graph is unknown, and later refusals would only be echoes.
    graph = context.graph if len(timed) == len(entries) else None
    script = []
    for keys, path in sorted(timed, key=lambda pair: pair[0].at):
        now = replace(context, members=None if graph is None else members, graph=graph)
        event = _event(keys, now, path, reading)
        if event is None:
            leaves_links = (keys.disturb, keys.reference, keys.formation) != (None, None, None)
            graph = graph if leaves_links else None
            continue
        if keys.at >= ticks:
            problem = f"this {event.kind} at tick {keys.at} never happens: the last tick is {ticks - 1}"
            reading.warn(reading.origin.locate(path), problem, "Raise `ticks`, or move the event.")
        graph = graph and _replayed(graph, event, keys.at, path, reading)
        if isinstance(event, events.Join):
            members.setdefault(event.id, event.model)
            actuals[event.id] = event.actual
        elif isinstance(event, events.Leave):
            members.pop(event.id, None)
        script.append((keys.at, event))
    return tuple(script)


def _replayed(graph: Graph, event: events.Event, at: int, path: str, reading: Reading) -> Graph | None:
    try:
        return graph.changed(event)
    except RefusedError as refusal:
        for fault in refusal.faults:
            reading.fault(child(path, event.kind), f"at tick {at}, {fault.problem}", fault.remedy)
    if isinstance(event, events.Join | events.Leave | events.Unlink):
        try:
            return graph.changed(replace(event, force=True))
        except RefusedError:
            return None if isinstance(event, events.Join) else graph
    return graph


def _event(keys: schema.EventKeys, context: EventContext, path: str, reading: Reading) -> events.Event | None:
    kinds = [kind for kind in _READERS if getattr(keys, kind) is not None]
    if len(kinds) != 1:
        problem = f"one event cannot be both {' and '.join(kinds)}" if kinds else "this event does nothing"
        reading.fault(path, problem, f"Give each event exactly one of {', '.join(_READERS)}.")
        return None
    before = len(reading.faults)
    event = _READERS[kinds[0]](getattr(keys, kinds[0]), context, child(path, kinds[0]), reading)
    if keys.force and isinstance(event, events.Join | events.Leave | events.Unlink):
        event = replace(event, force=True)
    return event if len(reading.faults) == before else None


def _join(data: Any, context: EventContext, path: str, reading: Reading) -> events.Event | None:
    if (keys := validated(schema.JoinKeys, data, path, reading)) is None:
        return None
    model, x0, w0, actual = read_member(keys, context.models, path, reading)
    sources = _neighbours(keys.listens_to, context, child(path, "listens_to"), reading)
    listeners = _neighbours(keys.heard_by, context, child(path, "heard_by"), reading)
    if keys.degree_bound is not None:
        degree = sum(link.weight for _, link in sources)
        check_bound(keys.id, keys.degree_bound, degree, child(path, "degree_bound"), reading)
    offset = read_offset(keys.offset, context.models, child(path, "offset"), reading)
    rest = keys.root, keys.degree_bound, keys.force, actual, offset
    return events.Join(keys.id, model, sources, listeners, keys.warmup, x0, w0, *rest)


def _neighbours(data: Any, context: EventContext, path: str, reading: Reading) -> events.Links:
    links: dict[str, events.Link] = {}
    maker = LinkMaker(context.dt, reading)
    for i, entry in enumerate(data if isinstance(data, list | tuple) else [] if data is None else [data]):
        with reading.at(where := child(path, i)):
            if (found := _neighbour(entry, where, reading)) is None:
                continue
            if (name := found[0]) in links:
                raise Invalid(f"agent {name} is named twice", "Name it once, as [id, weight] if need be.")
            links[name] = maker.make(found[1], context.usual_link, partial(reading.origin.locate, where))
    return tuple(links.items())


def _neighbour(entry: Any, path: str, reading: Reading) -> tuple[str, Written] | None:
    if isinstance(entry, Mapping):
        keys = validated(schema.NeighbourKeys, entry, path, reading)
        return None if keys is None else (keys.id, keys.written)
    pair = entry if isinstance(entry, list | tuple) else (entry, 1.0)
    if len(pair) != 2:
        remedy = "Write an id, or [id, weight], or as in {id: 3, delay: 0.3, loss: 0.1}."
        raise Invalid(f"{format_value(entry)} is not a neighbour", remedy)
    return values.label(pair[0]), (values.weight(pair[1]), None, None)


def _leave(data: Any, context: EventContext, path: str, reading: Reading) -> events.Event | None:
    keys = validated(schema.LeaveKeys, as_mapping(data, "id"), path, reading)
    return events.Leave(keys.id, keys.bridge, keys.force) if keys else None


def _link(data: Any, context: EventContext, path: str, reading: Reading) -> events.Event | None:
    if (found := read_link(data, path, reading)) is None:
        return None
    source, listener, written = found
    # A link that is there keeps the delay and the loss that the event leaves out.
    links = {} if context.graph is None else context.graph.sources.get(listener, {})
    usual = links.get(source, context.usual_link)._replace(weight=1.0)
    where = partial(reading.origin.locate, child(path, "delay"))
    return events.SetLink(source, listener, LinkMaker(context.dt, reading).make(written, usual, where))


def _unlink(data: Any, context: EventContext, path: str, reading: Reading) -> events.Event | None:
    if isinstance(data, list | tuple) and len(data) == 2:
        data = {"from": data[0], "to": data[1]}
    elif not isinstance(data, Mapping):
        reading.fault(path, f"{format_value(data)} does not name a link", "Write [from, to].")
        return None
    keys = validated(schema.UnlinkKeys, data, path, reading)
    return events.Unlink(keys.source, keys.listener, keys.force) if keys else None


def _disturb(data: Any, context: EventContext, path: str, reading: Reading) -> events.Event | None:
    if (keys := validated(schema.DisturbKeys, data, path, reading)) is None:
        return None
    members = context.members or {}
    if context.members is not None and keys.id not in members:
        reading.fault(child(path, "id"), f"there is no agent {keys.id}", choices(keys.id, members, "members"))
    name, actual = members.get(keys.id, ""), context.actuals.get(keys.id)
    w = read_omega(keys.w, name, context.models.get(name), actual, child(path, "w"), reading)
    return events.Disturb(keys.id, w or ())


def _set_reference(data: Any, context: EventContext, path: str, reading: Reading) -> events.Event | None:
    keys = validated(schema.SetReferenceKeys, as_mapping(data, "x"), path, reading)
    if not context.has_reference:
        reading.fault(path, "this fleet has no reference to set", "Give the scenario a `reference`.")
    if keys is None:
        return None
    size = None if context.reference is None else len(context.reference.A)
    why = f"the reference has {counted(size or 0, 'state')}"
    return events.SetReference(vector(keys.x, size, why, child(path, "x"), reading) or ())


def _formation(data: Any, context: EventContext, path: str, reading: Reading) -> events.Event | None:
    if not isinstance(data, Mapping) or not data:
        problem = f"expected offsets by agent, but found {format_value(data)}"
        reading.fault(path, problem, "Write them as in formation: {van: -35}.")
        return None
    offsets: dict[str, events.Vector] = {}
    for key, value in data.items():
        with reading.at(where := child(path, str(key))):
            if (name := values.label(key)) in offsets:
                raise Invalid(f"agent {name} is named twice", "Name it once.")
            if context.members is not None and name not in context.members:
                raise Invalid(f"there is no agent {name}", choices(name, context.members, "members"))
            if value is None:
                raise Invalid(f"agent {name} is given no offset", "Write a number for each output.")
            offsets[name] = read_offset(value, context.models, where, reading) or ()
    return events.Formation(tuple(offsets.items()))


_READERS = {
    "join": _join,
    "leave": _leave,
    "link": _link,
    "unlink": _unlink,
    "disturb": _disturb,
    "reference": _set_reference,
    "formation": _formation,
}
