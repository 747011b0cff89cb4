"""A fleet that has lost most of its members, one at a time, is not called synchronized."""

import pytest
from fleets import ring

import flockstep
from flockstep.simulation import lifecycle


def drop(world, names):
    for name in names:
        world.until_tick(world.lockstep.barrier.tick + 5)
        world.kill(world.process(name).route)
        world.until(lambda name=name: name not in world.run.fleet.graph.sources)


def summary_of(world, path):
    world.finish()
    summary = flockstep.open_recording(path).summary
    assert (summary["ended"], summary["error"] < 1e-6) == ("completed", True)
    return summary


@pytest.mark.parametrize(
    ("agents", "names", "good"),
    [(4, "2", True), (4, "23", True), (4, "234", False), (2, "2", False), (5, "234", False)],
)
def test_the_verdict_counts_the_drops_of_the_whole_run(world_of, path, agents, names, good):
    world = world_of(ring(agents, ticks=400, on_failure="drop"), window=20)
    drop(world, names)
    summary = summary_of(world, path)
    assert summary["verdict"] == ("synchronized" if good else "not synchronized")
    assert sum("was dropped" in warning for warning in summary["warnings"]) == len(names)
    assert any(f"left only {agents - len(names)} of {agents}" in w for w in summary["warnings"]) != good


def test_the_drops_before_a_resume_count(world_of, path):
    world = world_of(ring(5, ticks=400, on_failure="drop"), window=20)
    drop(world, "23")
    world.run.save()
    world.run.writer.close()
    world.processes.clear()
    with lifecycle.resume(path) as run:
        world.open(run, window=20)
        drop(world, "4")
        assert summary_of(world, path)["verdict"] == "not synchronized"


def test_agents_that_came_back_or_were_replaced_are_not_lost(world_of, path):
    world = world_of(ring(3, ticks=500, on_failure="drop"), window=20)
    for name, newcomer in ("22", "2a", "ab", "3c"):
        drop(world, name)
        world.call("join", {"id": newcomer, "listens_to": ["1"]})
    assert summary_of(world, path)["verdict"] == "synchronized"


def test_agents_that_were_told_to_leave_are_not_lost(world_of, path):
    world = world_of(ring(3, ticks=60), window=5)
    for name in "23":
        world.call("change", {"leave": {"id": name, "bridge": True}})
    assert summary_of(world, path)["verdict"] == "synchronized"
