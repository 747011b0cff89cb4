"""Opening a plant is waited for, and no run passes without a plant that it was given."""

import signal
import sys
from types import SimpleNamespace

import pytest
from fleets import kinds, ring, verified
from hardware import FOREVER, PLANT, WHOLE

import flockstep
from flockstep.coordinator.supervisor import MOST_FAILURES


@pytest.mark.slow
async def test_homing_outlasts_every_limit_on_starting(lab):
    lab.make("hold-open")
    run = await lab.run("--ticks", 5, "--timeout", 3)
    # The fourth is said after more than 30 s.
    await run.said("(?s)(waiting for agent 2 to open its plant.*){4}")
    lab.mend("hold-open")
    assert (await run.ended()).json["events"] == []
    assert lab.story() == WHOLE


@pytest.mark.slow
async def test_ctrl_c_during_homing_and_the_resumed_run_still_wants_the_plant(lab):
    lab.make("hold-open")
    run = await lab.run("--ticks", 5)
    await run.said("waiting for agent 2 to open its plant")
    run.process.send_signal(signal.SIGINT)
    await run.ended(130)
    assert not lab.shell.processes()
    lab.coordinator = resumed = await lab.shell.start("resume", "run.flock")
    await resumed.said("waiting for agent 2 to connect with its own plant")
    agent = await lab.agent("--id", 2, "--plant", PLANT)
    await resumed.said("agent 2 is opening its plant")
    lab.mend("hold-open")
    await resumed.ended()
    assert f"opening the plant {PLANT}" in (await agent.ended()).err


@pytest.mark.parametrize("call", ["open", "apply"])
async def test_a_driver_that_crashes_the_process_fails_the_run(lab, call):
    lab.make(f"crash-{call}")
    summary = (await (await lab.run("--require-sync")).ended(3)).json
    assert "agent 2 was lost with its plant" in summary["reason"]
    assert "agent 2: its process exited with code 70 before its plant was closed" in summary["warnings"]
    assert (len(summary["agents"]), len(lab.calls("open"))) == (3, MOST_FAILURES)


async def test_under_drop_the_fleet_goes_on_and_the_closing_sentence_says_so(lab):
    lab.make("crash-apply")
    run = await (await lab.run("--require-sync", on_failure="drop")).ended()
    assert "1 agent was dropped: 2." in run.err.splitlines()[-1]


@pytest.mark.slow
async def test_a_remote_plant_that_stays_away_fails_the_run(lab):
    coordinator, agents = await lab.apart(*FOREVER, "--timeout", 3)
    await lab.has("apply")
    agents["2"].process.kill()
    summary = (await coordinator.ended(3)).json
    assert "it did not come back within 3 s (the --timeout)" in summary["reason"]
    assert len(summary["agents"]) == 3
    for name in "13":
        await agents[name].ended()


@pytest.mark.slow
async def test_a_place_that_had_a_plant_takes_a_simulation_only_if_told(lab):
    coordinator, agents = await lab.apart(*FOREVER, "--timeout", 90)
    await lab.has("apply")
    agents["2"].process.kill()
    await coordinator.said("agent 2 failed")
    for options in (("--id", 2), ()):
        assert "--plant again, or with --simulated" in (await (await lab.agent(*options)).ended(2)).err
    stand_in = await lab.agent("--id", 2, "--simulated")
    await stand_in.said("running as agent 2")
    await coordinator.call("step", {"ticks": 5})
    await coordinator.call("stop")
    warnings = (await coordinator.ended()).json["warnings"]
    assert any("agent 2 is simulated in place of its own plant" in warning for warning in warnings)
    for agent in (agents["1"], agents["3"], stand_in):
        await agent.ended()
    assert verified(lab.folder / "run.flock")["difference"] is None


@pytest.mark.slow
async def test_that_is_remembered_after_it_has_left_and_the_run_was_resumed(lab):
    run = await lab.run("--paused")
    await run.call("step", {"ticks": 5})
    await run.call("change", {"leave": {"id": "2", "bridge": True}})
    await run.call("stop")
    await run.ended()
    lab.coordinator = resumed = await lab.shell.start("resume", "run.flock", "--paused")
    assert "had its own plant" in (await (await lab.agent("--id", 2)).ended(2)).err
    await resumed.call("stop")
    await resumed.ended()
    assert kinds(flockstep.open_recording(lab.folder / "run.flock")) == [("leave", "2")]


@pytest.mark.parametrize("name", ["idle_after", "close_timeout"])
def test_a_wrong_deadline_is_an_input_error(name):
    with pytest.raises(flockstep.InputError, match=name):
        flockstep.run(ring(), **{name: -1})


@pytest.mark.parametrize(
    ("name", "value"),
    [("rate", 1e-300), ("rate", 10**400), ("timeout", 10**400)],
    ids=["slow", "fast", "long"],
)
def test_a_time_that_no_clock_can_keep_is_an_input_error(name, value):
    with pytest.raises(flockstep.InputError, match=name):
        flockstep.run(ring(), **{name: value})


def test_the_largest_times_and_rate_still_run(private_runs):
    plant = SimpleNamespace(measure=lambda: 0.0, apply=lambda u: None, idle=lambda: None)
    largest = dict.fromkeys(["rate", "timeout", "idle_after", "close_timeout"], sys.float_info.max)
    summary = flockstep.run(ring(2, ticks=5), plants={"2": plant}, **largest).summary
    assert (summary["ended"], summary["ticks"]) == ("completed", 5)
