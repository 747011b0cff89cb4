"""Agents that share cores send several ticks in a frame."""

from graphlib import TopologicalSorter

import msgpack
import pytest
from fleets import assert_same, ring
from hypothesis import given
from hypothesis import strategies as st

import flockstep
from flockstep.coordinator.listening_first import ticks_to_listen_first


def frames_of(world):
    """The ticks in each frame between agents, until the run ends."""
    frames, post = [], world.post

    def watched(kind, route, raw):
        if kind == "peer":
            frames.append(len(msgpack.unpackb(raw)[3]))
        post(kind, route, raw)

    world.post = watched
    world.finish()
    return [size / (8 * world.run.fleet.groups[0].laws[0].message) for size in frames]


@pytest.mark.parametrize(("kind", "links", "most"), [("chain", 11, 100), ("ring", 12, 250)])
def test_every_tick_passes_every_link_in_far_fewer_frames(kind, links, most, world_of, path):
    scenario = ring(12, ticks=100, graph={"kind": kind})
    frames = frames_of(world := world_of(scenario, hold=20, window=50))
    assert sum(frames) == 100 * links
    assert len(frames) < most
    assert max(frames) <= 20
    # No ping had to shake a message loose.
    assert world.now < 0.25
    assert_same(flockstep.open_recording(path), flockstep.simulate(scenario))


@pytest.mark.parametrize("timing", [{"rate": 10}, {"window": 1}])
def test_a_run_with_a_barrier_at_every_tick_holds_nothing(timing, world_of):
    assert set(frames_of(world_of(ring(ticks=5), hold=20, **timing))) == {1}


def test_a_patient_agent_is_not_blamed_for_the_link_before_it(world_of):
    world = world_of(ring(ticks=20), hosted=False, timeout=4, hold=20)
    agents = [world.start(str(i)) for i in range(1, 5)]
    world.unreachable.add(agents[2].address)
    world.until(lambda: any(agent.refusal for agent in agents))
    assert [bool(agent.refusal) for agent in agents] == [False, False, True, False]


@given(st.sets(st.tuples(st.integers(0, 7), st.integers(0, 7))))
def test_no_cycle_is_all_patient(links):
    sources = {str(i): [str(a) for a, b in links if b == i != a] for i in range(8)}
    listening = {name for name, ticks in ticks_to_listen_first(sources).items() if ticks}
    waits = {name: listening.intersection(sources[name]) for name in listening}
    assert set(TopologicalSorter(waits).static_order()) == listening


def test_one_agent_of_a_ring_or_a_chain_sends_at_once_whatever_their_order():
    assert ticks_to_listen_first({"a": ["c"], "b": ["a"], "c": ["b"]}) == {"a": 0, "b": 1, "c": 1}
    assert ticks_to_listen_first({"a": ["b"], "b": ["c"], "c": []}) == {"a": 1000, "b": 1000, "c": 0}
