"""An engine starts all of its agents at once, and again to continue a run. The script must still hold."""

import contextlib

import pytest
from fleets import kinds, prepared, ring
from world import World

import flockstep
from flockstep.simulation import lifecycle

LEAVE = {"at": 10, "leave": {"id": 2, "bridge": True}}
RETURN = {"at": 20, "join": {"id": 2, "listens_to": [1]}}


@contextlib.contextmanager
def world_with(path, events, names):
    with lifecycle.start(prepared(ring(3, ticks=60, events=events)), path) as run:
        world = World(run, hosted=False, window=2)
        processes = [world.start(name) for name in names]
        yield world
        world.finish()
    assert not any(process.refusal for process in processes)


@pytest.mark.parametrize("names", [["1", "2", "3", "2"], ["", "", "", ""]])
def test_a_second_process_waits_for_a_scripted_return(tmp_path, names):
    with world_with(tmp_path / "run.flock", [LEAVE, RETURN], names):
        pass
    result = flockstep.open_recording(tmp_path / "run.flock")
    assert result.summary["ticks"] == 60
    assert kinds(result) == [("leave", "2"), ("join", "2")]


@pytest.mark.parametrize(("join", "events"), [(None, []), ({"listens_to": ["1"]}, [("join", "2")])])
def test_an_agent_that_left_by_script_comes_back_only_if_asked_to(tmp_path, join, events):
    with world_with(tmp_path / "run.flock", [LEAVE], "123") as world:
        world.until_tick(14)
        late = world.start("2", join=join)
    assert late.refusal is None
    assert kinds(flockstep.open_recording(tmp_path / "run.flock")) == [("leave", "2"), *events]
