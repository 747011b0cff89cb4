"""Who is blamed, and what becomes of it."""

import random

import msgpack
import numpy as np
import pytest
from fleets import assert_same, followers, kinds, ring, verified
from world import Weather

import flockstep
from flockstep.coordinator.supervisor import MOST_FAILURES
from flockstep.protocol import messages as m
from flockstep.simulation import lifecycle


def test_the_frozen_agent_is_blamed_and_not_those_who_wait_for_it(world_of, path):
    world = world_of(ring(5, ticks=40), window=10, timeout=6)
    world.until_tick(10)
    world.process("3").frozen, frozen_at = True, world.now
    world.until(lambda: world.run.recent_events)
    assert 5.5 <= world.now - frozen_at <= 6.5
    assert "tick 10 is waiting for agent 3" in world.said
    world.finish()
    assert kinds(flockstep.open_recording(path)) == [("failure", "3")]


def test_an_agent_that_keeps_failing_is_dropped(world_of, path):
    world = world_of(ring(ticks=100), window=1)
    for failure in range(MOST_FAILURES):
        world.until_tick(5 * failure + 5)
        world.kill(world.process("2").route)
    world.finish()
    result = flockstep.open_recording(path)
    assert kinds(result) == [("failure", "2")] * MOST_FAILURES + [("leave", "2")]
    assert f"after {MOST_FAILURES} failures" in result.summary["warnings"][-1]


def test_failures_far_apart_do_not_add_up(world_of):
    world = world_of(ring(ticks=100), rate=0.2)
    for failure in range(MOST_FAILURES + 2):
        world.until_tick(5 * failure + 5)
        world.kill(world.process("2").route)
    world.finish()
    assert "2" in world.run.fleet.graph.sources


@pytest.mark.parametrize(
    ("scenario", "victim", "links"),
    [
        (ring, "2", {("3", "4"), ("4", "1")}),
        (followers, "2", {("1", "3"), ("3", "4")}),
        (followers, "1", {("2", "3"), ("3", "4")}),
        (
            lambda **keys: ring(graph={"edges": [[1, 2], [1, 3], [1, 4]]}, **keys),
            "1",
            {("2", "3"), ("2", "4")},
        ),
    ],
)
def test_drop_bridges_only_where_the_graph_would_break(world_of, path, scenario, victim, links):
    world = world_of(scenario(ticks=1500, on_failure="drop"))
    world.until_tick(100)
    world.kill(world.process(victim).route)
    world.finish()
    assert {edge[:2] for edge in world.run.fleet.graph.edges()} == links
    assert flockstep.open_recording(path).synchronized


def test_abort_names_the_agent_and_keeps_every_committed_tick(world_of, path):
    world = world_of(ring(ticks=100, on_failure="abort"), window=7)
    world.until_tick(21)
    world.kill(world.process("4").route)
    world.finish()
    result = flockstep.open_recording(path)
    assert (result.verdict, result.ticks) == ("failed", 21)
    assert result.summary["reason"].startswith("agent 4 failed at tick 21")


def test_a_neighbour_that_cannot_be_reached_is_named_with_its_address(world_of):
    world = world_of(ring(ticks=20), hosted=False, timeout=4)
    agents = [world.start(str(i)) for i in range(1, 5)]
    world.unreachable.add(agents[2].address)
    world.until(lambda: agents[2].refusal)
    assert f"agent 2 cannot reach it at {agents[2].address}" in agents[2].refusal
    world.until(lambda: world.now > 60)
    assert world.said[-1] == "tick 0 is waiting for agent 3 to connect"
    world.start("3")
    world.finish()
    assert world.run.fleet.tick == 20


def test_a_restarted_agent_takes_its_place_and_a_second_claim_is_refused(world_of, path):
    world = world_of(ring(ticks=400), hosted=False, rate=10)
    for _ in range(4):
        world.start("")
    world.until_tick(10)
    twin = world.start("2")
    world.until(lambda: twin.refusal)
    assert "the id 2 is in use" in twin.refusal
    world.kill(world.process("2").route)
    world.start("2")
    world.finish()
    assert_same(flockstep.open_recording(path), flockstep.simulate(ring(ticks=400)))


def test_an_agent_that_stays_away_is_dropped_and_later_gets_its_links_back(world_of, path):
    world = world_of(followers(ticks=600), hosted=False, rate=10, timeout=3)
    for _ in range(4):
        world.start("")
    world.until_tick(10)
    world.kill(world.process("2").route)
    world.until_tick(100)
    assert "2" not in world.run.fleet.graph.sources
    world.start("2")
    world.finish()
    assert {("1", "2"), ("2", "3")} <= {edge[:2] for edge in world.run.fleet.graph.edges()}
    assert world.run.fleet.membership.by_member()["2"] == "cart"
    assert verified(path)["difference"] is None


def test_junk_is_counted_and_changes_nothing(world_of, path):
    world, draw = world_of(ring(ticks=60), window=5), random.Random(1)
    world.until_tick(5)

    def throw():
        barrier, process = world.lockstep.barrier, world.process("2")
        junk = draw.choice(
            [
                draw.randbytes(draw.randrange(40)),
                b"\x91" * 5000,
                msgpack.packb(["report", "x", None]),
                msgpack.packb({"hello": 1}),
                msgpack.packb([barrier.epoch, barrier.tick, "1", b"short"]),
                msgpack.packb([barrier.epoch - 1, barrier.tick, "1", bytes(32)]),
                msgpack.packb([barrier.epoch, barrier.tick + 10**6, "1", bytes(32)]),
                msgpack.packb([barrier.epoch, barrier.tick, "4", bytes(32)]),
                m.encode(m.Report(barrier.epoch, barrier.tick, b"", b"")),
                m.encode(m.Report(barrier.epoch, barrier.tick + 5, bytes(80), bytes(8))),
                m.encode(m.Ready(barrier.epoch)),
                m.encode(m.Grant(barrier.epoch, 0, 1, b"", b"")),
            ]
        )
        before = world.lockstep.dropped_messages(), process.node.dropped
        world.dispatcher.on_frame(draw.choice([b"stranger", process.route]), junk, world.now)
        if process.node.busy:
            process.node.on_peer(junk)
        else:
            process.node.on_control(m.GRANT_PREFIX + junk)
        assert (world.lockstep.dropped_messages(), process.node.dropped) == (before[0] + 1, before[1] + 1)

    world.finish(throw)
    assert_same(flockstep.open_recording(path), flockstep.simulate(ring(ticks=60)))


class Ledger:
    """An integrator that notes every call."""

    def __init__(self):
        self.x, self.measured, self.inputs = 0.3, 0, []

    def measure(self):
        self.measured += 1
        return self.x

    def apply(self, u):
        self.inputs.append(u[0])
        self.x += 0.5 * u[0]


@pytest.mark.parametrize("seed", range(5))
def test_a_users_plant_gets_each_input_once_through_retries_and_a_killed_coordinator(world_of, path, seed):
    world, plant = (
        world_of(ring(ticks=60), seed=seed, hosted=False, weather=Weather(0.02, 0.1, 0.5)),
        Ledger(),
    )
    for name in "1234":
        world.start(name, plant if name == "2" else None)
    world.until(lambda: len(plant.inputs) == 30)
    world.run.writer.close()
    with lifecycle.resume(path) as run:
        assert run.fleet.tick == 29
        world.open(run)
        world.finish()
    assert world.lockstep.watchdog.retries
    assert plant.measured == 60
    np.testing.assert_array_equal(plant.inputs, flockstep.open_recording(path).u[:, 1, 0])
    assert (verified(path)["difference"], verified(path)["own_plants"]) == (None, ["2"])


def test_a_new_process_does_not_repeat_the_input_that_the_dead_one_may_have_applied(world_of):
    plant = Ledger()
    world = world_of(ring(ticks=20), plants={"2": plant})
    world.until(lambda: len(plant.inputs) == 10)
    world.kill(world.process("2").route)
    world.finish()
    assert len(plant.inputs) == 20


@pytest.mark.parametrize(("victims", "outage"), [("123", False), ("1234", True)])
def test_more_than_half_at_once_is_an_outage_even_if_some_only_freeze(world_of, victims, outage):
    world = world_of(ring(6, ticks=100, on_failure="drop"), window=5)
    world.until_tick(10)
    world.kill(world.process("1").route)
    for name in victims[1:]:
        world.process(name).frozen = True
    world.finish()
    assert world.lockstep.ending[0] == ("failed" if outage else "completed")
    assert len(world.run.fleet.graph.sources) == (6 if outage else 3)


def test_joiners_that_never_find_the_resumed_run_are_no_outage(world_of, path):
    world = world_of(ring(2, ticks=200), hosted=False, rate=8)
    for name in "12abc":
        world.start(name)
    world.until_tick(40)
    world.run.save()
    world.run.writer.close()
    for name in "abc":
        world.kill(world.process(name).route)
    with lifecycle.resume(path) as run:
        world.open(run)
        world.finish()
    assert (world.lockstep.ending[0], list(run.fleet.graph.sources)) == ("completed", ["1", "2"])


@pytest.mark.parametrize(("plants", "least"), [({}, 0), ({"2": Ledger}, 0.75)])
def test_a_late_run_catches_up_unless_it_has_an_own_plant(world_of, plants, least):
    world, granted_at = world_of(ring(ticks=30), plants={k: v() for k, v in plants.items()}, rate=1), {}
    world.until_tick(5)
    world.process("3").frozen = True
    world.finish(lambda: granted_at.setdefault(world.lockstep.barrier.tick, world.now))
    gaps = np.diff(list(granted_at.values()))
    assert gaps.max() > 9
    assert gaps.min() >= least
    assert (world.now < 31) == (not plants)
