"""An event is worked out for the members that it touches, and gives what a fleet made afresh would have."""

import contextlib
import json
import random
import sqlite3
import sys
from dataclasses import replace

import numpy as np
import pytest
from fleets import CART, TANK, assert_same, chain, prepared, verified
from world import World

import flockstep
from flockstep.agent.node import Node
from flockstep.common.errors import RefusedError
from flockstep.fleet.events import Formation, Heard, Join, Leave, Link, SetLink, Unlink
from flockstep.fleet.graph import Graph
from flockstep.recording.encoding import encode_membership
from flockstep.recording.layouts import Layout, encode_layout
from flockstep.simulation import lifecycle, simulator
from flockstep.simulation.engine import Engine
from flockstep.simulation.fleet import Fleet

ACTUALS = None, None, '{"gain": [0.9]}', '{"noise": [0.01]}'


def random_event(draw, graph, late):
    """Few ids are in use, so members often come back."""
    names, force = list(graph.sources), draw.random() < 0.05
    one, other = draw.choice(names), draw.choice(names)
    link = Link(
        draw.choice([1.0, 0.5]), False, *(draw.choice([(0, 0.0), (2, 0.2), (1, 0.0)]) if late else ())
    )
    actual, offset = draw.choice(ACTUALS), draw.choice([None, (1.0,), (-2.0,)])
    model = "tank" if actual else draw.choice(["tank", "cart"])
    links = ((one, link),) * (draw.random() < 0.9), ((other, link),) * draw.randrange(2)
    root, bound = graph.roots is not None and draw.random() < 0.2, draw.choice([None, 9.0])
    join = Join(str(draw.randrange(40)), model, *links, None, None, None, root, bound, force, actual, offset)
    leave = Leave(one, draw.random() < 0.5, force)
    unlink = Unlink(draw.choice([*graph.sources[one]] or names), one, force)
    moved = Formation(((one, offset or (0.0,)),))
    return draw.choice([join, join, leave, leave, SetLink(one, other, link), unlink, Heard(one), moved])


def afresh(graph):
    return Graph(graph.sources, graph.roots, graph.bounds, graph.imperfect)


def outcome(graph, event):
    try:
        return graph.changed(event)
    except RefusedError as refusal:
        return str(refusal)


@pytest.mark.parametrize("roots", [None, frozenset("0")])
def test_a_search_near_an_event_refuses_what_a_search_of_the_whole_graph_does(roots, monkeypatch):
    refused = 0
    for seed in range(6):
        draw, graph = (
            random.Random(seed),
            Graph({str(i): {str((i - 1) % 6): Link()} for i in range(6)}, roots),
        )
        for _ in range(40):
            after = outcome(graph, event := random_event(draw, graph, late=False))
            with monkeypatch.context() as patch:
                patch.setattr(Graph, "_still_reaching", lambda *_: set())
                assert after == outcome(afresh(graph), event)
            refused += "strand" in str(after)
            graph = after if isinstance(after, Graph) else graph
    assert refused > 10


@pytest.mark.parametrize("late", [False, True])
def test_after_any_events_the_fleet_and_its_stored_layout_are_those_made_afresh(late):
    agents = [{"count": 13, "model": "tank"}, {"count": 2, "model": "cart"}]
    ready = prepared(chain(None, agents, {"constant": 1}, models={"tank": TANK, "cart": CART}))
    draw, fleet = random.Random(late), Fleet.at_start(ready.spec, ready.models, ready.target)
    engine, layout, stored = Engine(fleet), Layout(), None
    for _ in range(40):
        for _ in range(draw.choice([1, 1, 6])):
            with contextlib.suppress(RefusedError):
                fleet.apply(random_event(draw, fleet.graph, late))
        layout.read(fleet.tick, json.loads(json.dumps(encode_layout(fleet.membership, stored))))
        stored, read = fleet.membership, layout.membership()
        assert (read.members, encode_membership(read)) == (stored.members, encode_membership(stored))
        twin = Fleet(ready.spec, ready.models, ready.target, read, fleet.tick)
        twin.restore(fleet.snapshot())
        for each, stepper in ((fleet, engine), (twin, Engine(twin))):
            each.advance(exogenous := each.plan(2), *stepper.run(exogenous))
        assert np.array_equal(fleet.snapshot(), twin.snapshot())
    assert fleet.graph.imperfect == late


def star(agents, script, **links):
    events = [{"at": at, **event} for at, event in enumerate(script, 1)]
    graph = {"edges": [[1, i] for i in range(2, agents + 1)], **links}
    return chain(TANK, agents, {"constant": 1}, graph=graph, events=events, ticks=30)


def every_kind_of_event(rounds):
    for i in range(2, 2 + rounds):
        yield {"join": {"id": f"new{i}", "listens_to": [1], "heard_by": [i], "warmup": 1, "offset": 1}}
        yield {"link": [9, i]}
        yield {"unlink": [1, i]}
        yield {"disturb": {"id": i, "w": [1, 0]}}
        yield {"formation": {i: 2}}
        yield {"leave": i}


def lines_run(work):
    count = 0

    def trace(frame, event, _):
        nonlocal count
        count += event == "line"
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
    return count


@pytest.mark.parametrize("links", [{}, {"delay": 0.2, "loss": 0.1}])
def test_an_event_runs_no_code_and_stores_nothing_for_each_other_member(links, path):
    def cost(agents, rounds):
        def work():
            spec = star(agents, every_kind_of_event(rounds), **links)._spec
            with lifecycle.start(replace(ready, spec=spec), path, force=True) as run:
                simulator.simulate(run, 0.0)
            assert verified(path)["ok"]

        lines = lines_run(work)
        with contextlib.closing(sqlite3.connect(path)) as db:
            return np.array([lines, *db.execute("SELECT sum(length(json)) FROM layouts").fetchone()])

    ready = prepared(star(20, [], **links))
    # Fills the caches.
    cost(20, 2), cost(100, 2)
    small, large = (cost(agents, 2) - cost(agents, 1) for agents in (20, 100))
    lines, stored = large - small
    assert lines < 80 and stored == 0


def test_a_join_that_meets_any_exception_leaves_the_fleet_as_it_was():
    ready = prepared(star(3, []))
    fleet = Fleet.at_start(ready.spec, ready.models, ready.target)
    before = fleet.snapshot()
    with pytest.raises(ValueError, match="broadcast"):
        fleet.apply(Join("new", "m", (("1", Link()),), w0=(1.0,) * 5))
    assert fleet.membership.members == fleet.groups[0].ids == ["1", "2", "3"]
    assert np.array_equal(fleet.snapshot(), before)


def test_over_late_links_only_the_agent_with_a_new_link_is_sent_its_state(path, monkeypatch):
    restored, restore = [], Node._restore
    monkeypatch.setattr(Node, "_restore", lambda node, a: (restored.append((a.tick, a.id)), restore(node, a)))
    scenario = star(4, [{"link": [2, 3]}, {"formation": {4: 1}}], delay=0.2, loss=0.1)
    with lifecycle.start(prepared(scenario), path) as run:
        World(run).finish()
    assert restored[4:] == [(1, "3")]
    assert_same(flockstep.open_recording(path), flockstep.simulate(scenario))
