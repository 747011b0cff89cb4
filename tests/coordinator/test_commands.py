"""Live commands and pacing, in memory."""

from concurrent.futures import Future

import numpy as np
import pytest
from fleets import CART, assert_same, followers, kinds, ring, verified

import flockstep
from flockstep.coordinator import changes
from flockstep.protocol import messages as m


def refusal(reply):
    return " ".join(" ".join(fault) for fault in reply["refused"])


def test_live_changes_equal_the_same_changes_in_a_script(world_of, path):
    join = {"id": "new", "model": "cart", "listens_to": ["2"], "heard_by": ["3"]}
    changes = [
        {"link": ["1", "4", 0.5]},
        {"unlink": ["3", "4"]},
        {"disturb": {"id": "1", "w": [3, 1]}},
        {"reference": {"x": [5]}},
        {"leave": {"id": "2", "bridge": True}},
    ]
    world = world_of(followers(ticks=900))
    world.lockstep.pause_after(0)
    script = []
    for verb, change in [("join", join), *(("change", change) for change in changes)]:
        tick = world.call("step", {"ticks": 37})["tick"]
        assert world.call(verb, change)["tick"] == tick == 37 * (len(script) + 1)
        script.append({"at": tick, **(change if verb == "change" else {"join": change})})
    world.call("resume")
    world.finish()
    assert_same(flockstep.open_recording(path), flockstep.simulate(followers(ticks=900, events=script)))


def test_a_change_restarts_and_resets_nobody(world_of):
    world = world_of(ring(ticks=100))
    world.lockstep.pause_after(10)
    world.until_tick(10)
    controllers = {name: world.process(name).node.controller for name in "124"}
    world.call("join", {"listens_to": ["1"], "heard_by": ["2"], "warmup": 0})
    world.call("change", {"leave": {"id": "3", "bridge": True}})
    assert world.call("step", {"ticks": 5})["tick"] == 15
    assert [agent["id"] for agent in world.call("status")["agents"]] == list("1245")
    assert all(world.process(name).node.controller is before for name, before in controllers.items())


@pytest.mark.parametrize(
    ("verb", "arguments", "words"),
    [
        ("change", {"leave": "2"}, "would strand 3, 4"),
        ("change", {"unlink": ["3", "4"]}, "would strand 4"),
        ("change", {"leave": "9"}, "no agent 9"),
        ("change", {"link": ["1", "1"]}, "itself"),
        ("change", {"disturb": {"id": "1", "w": [1]}}, "ω of the model tank has 2"),
        ("change", {"reference": {"x": [float("nan")]}}, "reference.x nan is not a finite number"),
        ("change", {}, "does nothing"),
        ("join", {"id": "2", "model": "tank", "listens_to": ["1"]}, "in use"),
        ("join", {"model": "tank"}, "would strand 5"),
        ("join", {"model": "boat", "listens_to": ["1"]}, "boat"),
        ("join", {"model": "tank", "definition": CART | {"A": np.eye(2).tolist()}}, "another model named"),
        ("join", {"listens_to": ["1"], "definition": {"A": 2, "B": 0, "C": 1}}, "not stabilizable"),
        ("join", {"listens_to": ["1"], "definition": {"A": 0.5, "B": 1, "C": [[1], [2]]}}, "output"),
        ("join", {"listens_to": ["1"], "definition": {"A": {"file": "a.csv"}, "B": 1, "C": 1}}, "file"),
        ("join", {"id": [1], "model": {"a": 1}, "definition": 3}, "is no id"),
        ("step", {"ticks": -1}, "ticks"),
        ("fly", {}, "no verb"),
    ],
)
def test_a_refused_command_leaves_the_run_untouched(world_of, path, verb, arguments, words):
    world = world_of(followers(ticks=30), window=2)
    world.until_tick(4)
    assert words in refusal(world.call(verb, arguments))
    world.finish()
    assert list(world.run.fleet.models) == ["tank", "cart"]
    assert_same(flockstep.open_recording(path), flockstep.simulate(followers(ticks=30)))


def test_a_forced_change_may_strand(world_of):
    world = world_of(followers(ticks=30), window=2)
    assert world.call("change", {"leave": {"id": "2", "force": True}})["kind"] == "leave"
    assert world.run.fleet.graph.stranded() == ["3", "4"]


def test_a_joiner_may_bring_a_model_of_higher_order(world_of, path):
    slow = {"A": [[0.9, 1, 0], [0, 0.5, 1], [0, 0, 1.1]], "B": [[0], [0], [1]], "C": [[1, 0, 0]]}
    world = world_of(followers(ticks=2000))
    world.until_tick(100)
    world.call("join", {"model": "slow", "definition": slow, "listens_to": ["4"], "heard_by": ["2"]})
    world.finish()
    result = flockstep.open_recording(path)
    assert result.synchronized
    assert kinds(result) == [("join", "5"), ("heard", "5")]
    assert verified(path)["difference"] is None


@pytest.mark.parametrize("method", ["robust", "match", "track"])
def test_a_joiners_design_does_not_see_its_actual_plant(method, world_of, path):
    model = {"A": 0.9, "B": 1, "C": 1, "design": {"method": method}}
    world = world_of(followers(ticks=40))
    world.lockstep.pause_after(0)
    # Twins but for their models, whose difference the second undoes in its own `actual`.
    twin = {"listens_to": ["1"], "x0": [5]}
    world.call("join", twin | {"definition": model})
    wrong = model | {"actual": {"gain": 0.5, "A": 0.8}}
    world.call("join", twin | {"definition": wrong, "actual": {"gain": 1, "A": 0.9}})
    assert len({agent["model"] for agent in world.call("status")["agents"][4:]}) == 2
    world.call("resume")
    world.finish()
    plain, undone = flockstep.open_recording(path).u[:, 4:, 0].T
    assert abs(plain).max() > 0.1
    assert undone == pytest.approx(plain, abs=1e-12)


def test_a_scripted_event_that_a_live_one_made_impossible_is_skipped_with_a_warning(world_of):
    world = world_of(ring(ticks=40, events=[{"at": 30, "leave": 2}]), window=2)
    world.call("change", {"leave": "2"})
    world.finish()
    assert "scripted for tick 30 was skipped" in world.run.warnings[-1]


def test_an_agent_that_says_goodbye_leaves_in_good_order(world_of, path):
    world = world_of(followers(ticks=40), rate=8)
    world.until_tick(10)
    world.process("2").tell(m.encode(m.Goodbye()))
    world.finish()
    assert kinds(flockstep.open_recording(path)) == [("leave", "2")]
    assert world.run.fleet.graph.stranded() == []


def test_a_scripted_joiner_that_comes_early_waits_for_its_tick(world_of, path):
    scenario = ring(ticks=40, events=[{"at": 20, "join": {"id": "late", "listens_to": [1]}}])
    world = world_of(scenario, hosted=False)
    for _ in range(5):
        world.start("")
    world.finish()
    assert world.now < 1
    assert_same(flockstep.open_recording(path), flockstep.simulate(scenario))


def test_pacing_keeps_an_absolute_schedule_and_counts_what_it_missed(world_of):
    world = world_of(ring(ticks=41), rate=2, timeout=4)
    world.until_tick(10)
    start = world.now - 9 / 2
    world.process("1").frozen = True
    world.finish()
    assert world.now - start == pytest.approx(40 / 2, abs=0.13)
    assert 6 <= world.lockstep.pacer.missed <= 8
    assert world.lockstep.pacer.figures()["lateness"]["max"] > 3


def test_a_pause_is_no_missed_deadline(world_of):
    world = world_of(ring(ticks=20), rate=2)
    world.until_tick(5)
    tick = world.call("pause")["tick"]
    world.until(lambda: world.now > 100)
    assert (world.call("status")["state"], world.call("status")["tick"]) == ("paused", tick)
    world.call("resume")
    world.finish()
    assert world.lockstep.pacer.missed == 0
    assert world.now >= 100 + (19 - tick) / 2


def test_a_frozen_agent_can_be_removed_long_before_its_timeout(world_of, path):
    world = world_of(ring(ticks=30), window=2, timeout=600)
    world.until_tick(4)
    frozen = world.process("2")
    frozen.frozen = True
    assert world.call("change", {"leave": "2"})["tick"] == 4
    world.finish()
    assert world.now < 10
    assert frozen.route not in world.processes
    assert verified(path)["difference"] is None


def test_the_run_goes_on_while_a_newcomers_controller_is_designed(world_of):
    world, job, work = world_of(followers(ticks=100), rate=10), Future(), []
    world.offload = lambda design: work.append(design) or job
    serial = world.ask("join", {"definition": {"A": 0.5, "B": 1, "C": 1}, "listens_to": ["1"]})
    world.until_tick(30)
    assert serial not in world.replies
    job.set_result(work[0]())
    world.until(lambda: serial in world.replies)
    # At the end of the window that is open now.
    assert world.replies[serial]["tick"] == 31


def test_a_scripted_joiner_whose_turn_never_comes_is_sent_home(world_of):
    world = world_of(
        ring(ticks=9, events=[{"at": 20, "join": {"id": "late", "listens_to": [1]}}]), hosted=False
    )
    for _ in range(5):
        world.start("")
    world.finish()
    while world.flight:
        world.deliver(*world.flight.pop())
    assert not world.processes


def test_a_model_that_joiners_bring_is_read_once_each_and_designed_once(world_of, monkeypatch):
    calls = []
    for name in ("parse_model", "design_joiner"):
        real = getattr(changes, name)
        monkeypatch.setattr(
            changes, name, lambda *given, real=real: calls.append(real.__name__) or real(*given)
        )
    world = world_of(followers(ticks=100), window=2)
    world.call("pause")
    for _ in range(2):
        assert world.call("join", {"definition": {"A": 0.5, "B": 1, "C": 1}, "listens_to": ["1"]})["id"]
    assert calls == ["parse_model", "design_joiner", "parse_model"]
    assert [world.run.fleet.membership.by_member()[name] for name in "56"] == ["model of 5"] * 2


@pytest.mark.parametrize(
    "change",
    [
        ("join", {"model": "tank", "listens_to": ["1"]}),
        ("change", {"formation": {"2": 5}}),
        ("change", {"reference": {"x": [5]}}),
    ],
)
def test_status_does_not_call_a_changed_fleet_synchronized_before_measuring_it(change, world_of):
    world = world_of(followers(ticks=2000))
    world.lockstep.pause_after(0)
    world.call("step", {"ticks": 600})
    assert world.call("status")["verdict"] == "synchronized"
    world.call(*change)
    assert world.call("status")["verdict"] == "not synchronized"
    world.call("step", {"ticks": 600})
    assert world.call("status")["verdict"] == "synchronized"


def test_a_link_that_turns_imperfect_live_equals_the_script(world_of, path):
    change = {"link": {"from": "2", "to": "3", "delay": 4, "loss": 0.3}}
    world = world_of(followers(ticks=60))
    world.lockstep.pause_after(9)
    world.until_tick(9)
    assert "(4 ticks late, 30% lost)" in world.call("change", change)["text"]
    links = [agent["imperfect_links"] for agent in world.call("status")["agents"]]
    assert links == [{}, {}, {"2": {"delay": 4, "loss": 0.3}}, {}]
    world.call("resume")
    world.finish()
    scripted = flockstep.simulate(followers(ticks=60, events=[{"at": 9, **change}]))
    assert_same(flockstep.open_recording(path), scripted)


def test_a_link_or_a_join_that_would_make_the_fleet_unstable_is_refused(world_of, path):
    world = world_of(ring(ticks=30, graph={"kind": "chain"}))
    world.lockstep.pause_after(5)
    late = {"link": {"from": "2", "to": "3", "delay": 9}}
    assert "after this link the fleet would be unstable" in refusal(world.call("change", late))
    join = {"listens_to": [{"id": "1", "delay": 9}]}
    assert "after this join the fleet would be unstable" in refusal(world.call("join", join))
    world.call("resume")
    world.finish()
    assert_same(flockstep.open_recording(path), flockstep.simulate(ring(ticks=30, graph={"kind": "chain"})))
