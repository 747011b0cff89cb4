import pytest

from flockstep.common.errors import RefusedError
from flockstep.fleet.events import Disturb, Join, Leave, Link, SetLink, SetReference, Unlink
from flockstep.scenario import spec_from_dict, spec_to_dict
from flockstep.scenario.events import EventContext, parse_event

FLEET = {"model": {"disturbances": [{"hz": 0}]}, "reference": {"ramp": 1}, "graph": "complete"}
JOINER = {"x0": [1, 2], "w0": 3, "root": True, "degree_bound": 2, "warmup": 5, "model": "car"}
EVENTS = [
    ({"join": {"id": 4, "listens_to": 3, "warmup": "auto"}}, Join("4", "car", (("3", Link()),))),
    (
        {"join": {"id": "a", "listens_to": [1, [2, 0.5]], "heard_by": [3], **JOINER}},
        Join("a", "car", (("1", Link()), ("2", Link(0.5))), (("3", Link()),), 5, (1, 2), (3,), True, 2),
    ),
    ({"join": {"id": 4, "force": True}}, Join("4", "car", force=True)),
    ({"leave": 3}, Leave("3")),
    ({"leave": {"id": 1, "bridge": True}}, Leave("1", bridge=True)),
    ({"leave": 1, "force": True}, Leave("1", force=True)),
    ({"link": [1, 3]}, SetLink("1", "3", Link(1))),
    ({"link": {"from": 1, "to": 3, "weight": "1e-3"}}, SetLink("1", "3", Link(0.001))),
    ({"unlink": [1, 2]}, Unlink("1", "2")),
    ({"unlink": {"from": 1, "to": 2, "force": True}}, Unlink("1", "2", force=True)),
    ({"disturb": {"id": 2, "w": [4]}}, Disturb("2", (4,))),
    ({"reference": {"x": "[5 6]"}}, SetReference((5, 6))),
]


def live(spec, data):
    members = {agent.id: agent.model for agent in spec.agents}
    return parse_event(data, EventContext.of(spec, spec.models, members, {}, spec.graph))


@pytest.mark.parametrize(("data", "event"), EVENTS)
def test_an_event_is_the_same_live_scripted_and_recorded(spec_of, data, event):
    spec = spec_of(**FLEET, events=[{"at": 7, **data}])
    assert live(spec, data) == event
    assert spec.events == spec_from_dict(spec_to_dict(spec)).events == ((7, event),)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ({}, "does nothing"),
        ("leave", "expected keys"),
        ({"leave": 1, "link": [1, 2]}, "both leave and link"),
        ({"at": 3, "leave": 1}, "unknown key 'at'"),
        ({"join": {"listens_to": [1]}}, "`id` is missing"),
        ({"join": {"id": 4, "model": "bus"}}, "there is no model bus"),
        ({"join": {"id": 4, "x0": [1]}}, "has 2 states"),
        ({"join": {"id": 4, "x0": {"file": "x.csv"}}}, "a file cannot be named here"),
        ({"join": {"id": 4, "warmup": -1}}, "no warm-up"),
        ({"join": {"id": 4, "listens_to": [1, 1]}}, "named twice"),
        ({"join": {"id": 4, "heard_by": [[1, -2]]}}, "not positive"),
        ({"join": {"id": 4, "listens_to": [1, 2], "degree_bound": 1}}, "below the in-degree"),
        ({"leave": "a\x00"}, "control character"),
        ({"link": [1, 2, float("nan")]}, "not a finite number"),
        ({"unlink": [1, 2, 3]}, "does not name a link"),
        ({"disturb": {"id": 9, "w": [1]}}, "there is no agent 9"),
        ({"disturb": {"id": 1, "w": [1, 2]}}, "ω of the model car has 1"),
        ({"disturb": {"id": 1, "w": None}}, "`w` is missing"),
        ({"reference": {"x": [1.0, float("inf")]}}, "not a finite number"),
    ],
)
def test_bad_commands(spec_of, data, expected):
    with pytest.raises(RefusedError) as caught:
        live(spec_of(**FLEET), data)
    assert expected in str(caught.value)


def test_events_apply_by_tick_and_then_as_written(spec_of):
    events = [{"at": 9, "leave": 4}, {"at": 2, "join": {"id": 4, "listens_to": 1}}, {"at": 2, "link": [4, 3]}]
    assert [(at, event.kind) for at, event in spec_of(events=events).events] == [
        (2, "join"), (2, "link"), (9, "leave"),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("events", "place", "expected"),
    [
        ([{"at": 5, "leave": 2}], "events[0].leave", "at tick 5, this leave would strand 3"),
        ([{"at": 1, "leave": 3}, {"at": 2, "link": [1, 3]}], "events[1].link", "there is no agent 3"),
        ([{"at": 1, "join": {"id": 3}}], "events[0].join", "in use"),
        ([{"at": 1, "reference": {"x": [1]}}], "events[0].reference", "no reference"),
        ([{"leave": 3}], "events[0].at", "missing"),
        # The faults that merely follow from the first are not reported.
        ([{"at": 1, "join": {"id": 4, "x0": 1}}, {"at": 2, "leave": 4}], "events[0].join.x0", "2 states"),
        ([{"at": 1, "join": {"id": 4}}, {"at": 2, "link": [1, 4]}], "events[0].join", "would strand 4"),
    ],
)
def test_a_script_is_tried_before_the_run(fault_of, events, place, expected):
    fault = fault_of(events=events)
    assert fault.place == place and expected in fault.problem


def test_an_event_after_the_end_is_warned_of(spec_of):
    (warning,) = spec_of(ticks=10, events=[{"at": 9, "leave": 3}, {"at": 10, "leave": 2}]).warnings
    assert warning.startswith("events[1]: this leave at tick 10 never happens")
