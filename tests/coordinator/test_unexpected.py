"""An unexpected error refuses the request that met it, and an oversized message does not hang the run."""

import asyncio

import pytest
from fleets import assert_same, followers

import flockstep
from flockstep.coordinator import changes, dispatcher, status
from flockstep.protocol import messages as m
from flockstep.recording.writer import WriteError

JOIN = {"definition": {"A": 0.5, "B": 1, "C": 1}, "listens_to": ["1"]}


def raising(error):
    def broken(*_, **__):
        raise error

    return broken


@pytest.fixture
def world(world_of, path):
    """Whatever a test does to it, the run must end as an undisturbed one does."""
    world = world_of(followers(ticks=30), window=2)
    world.call("step", {"ticks": 4})
    yield world
    world.call("resume")
    world.finish()
    assert list(world.run.fleet.models) == ["tank", "cart"]
    assert_same(flockstep.open_recording(path), flockstep.simulate(followers(ticks=30)))


@pytest.mark.parametrize(
    ("step", "error"),
    [
        ("design_joiner", OverflowError("too large")),
        ("design_joiner", asyncio.CancelledError()),
        ("parse_model", MemoryError()),
        ("parse_event", ZeroDivisionError()),
        ("check_live_change", RecursionError()),
    ],
)
def test_a_joiner_is_refused_however_it_comes(world, monkeypatch, step, error):
    monkeypatch.setattr(changes, step, raising(error))
    words = f"met an unexpected {type(error).__name__}"
    assert words in world.call("join", JOIN)["refused"][0][1]
    joiner = world.start("new", join=JOIN)
    world.until(lambda: joiner.refusal)
    assert words in joiner.refusal


def test_a_join_that_fails_half_way_leaves_the_fleet_as_it_was(world, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(type(world.run.spec), "initial", raising(OverflowError()))
        assert "refused" in world.call("join", {"model": "tank", "listens_to": ["1"]})


def test_a_settling_time_at_the_end_of_the_float_range_refuses_the_joiner(world):
    model = JOIN["definition"] | {"design": {"settling_time": 1e308}}
    assert "refused" in world.call("join", JOIN | {"definition": model})


def test_other_commands_are_refused(world, monkeypatch):
    monkeypatch.setattr(changes, "check_live_change", raising(FloatingPointError()))
    monkeypatch.setattr(status.Status, "status", lambda *_: {"tick": 2**70})
    assert "unexpected FloatingPointError" in world.call("change", {"link": ["1", "3"]})["refused"][0][1]
    assert "unexpected OverflowError" in world.call("status")["refused"][0][1]


def test_a_plant_that_asks_for_its_wiring_is_refused(world, monkeypatch):
    monkeypatch.setattr(dispatcher, "answer_opening", raising(OverflowError()))
    joiner = world.start("new")
    world.flight[:] = [("coordinator", joiner.route, m.encode(m.Opening("new", JOIN, True)))]
    world.until(lambda: joiner.refusal)
    assert "unexpected OverflowError" in joiner.refusal


def test_a_full_disk_still_ends_the_run(world, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(WriteError):
        patch.setattr(changes, "parse_event", raising(WriteError("the disk is full")))
        world.call("change", {"link": ["1", "3"]})


def test_an_assign_beyond_the_frame_limit_fails_the_run(world_of, monkeypatch):
    monkeypatch.setattr(m.encode, "__defaults__", (400,))
    world = world_of(followers(ticks=30))
    world.finish()
    assert world.lockstep.ending[0] == "failed"
    assert "agent 1's model with its state takes" in world.lockstep.ending[1]


def test_the_world_fails_a_wait_that_the_run_does_not_outlive(world_of):
    world = world_of(followers(ticks=3))
    with pytest.raises(AssertionError, match="the run ended first"):
        world.until_tick(4)
