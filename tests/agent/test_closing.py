"""`close()` runs on every ending that can be caught, and its failure reaches the result."""

import contextlib
import os
import signal

import psutil
import pytest
from commands import eventually
from fleets import kinds
from hardware import FOREVER, WHOLE

import flockstep


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
@pytest.mark.slow
async def test_a_signal_to_every_process_interrupts_the_run_with_the_fleet_whole(lab, number):
    run = await lab.run(*FOREVER, on_failure="drop")
    await lab.has("apply")
    for process in lab.shell.processes():
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)
    summary = (await run.ended(130)).json
    assert (len(summary["agents"]), summary["events"]) == (3, [])
    assert lab.story() == WHOLE


@pytest.mark.slow
async def test_a_killed_coordinator(lab):
    run = await lab.run(*FOREVER)
    await lab.has("apply")
    run.process.kill()
    await lab.shell.all_exited()
    assert lab.story() == WHOLE


@pytest.mark.slow
async def test_after_the_fork_server_is_killed_the_plant_closes_before_it_is_opened_again(lab):
    run = await lab.run(*FOREVER)
    first = (await lab.has("apply")).pid
    lab.make("hold-close")
    psutil.Process(first).parent().kill()
    await run.said("waiting for agent 2 to open its plant")
    assert lab.story() == WHOLE[:3]
    lab.mend("hold-close")
    await lab.called("apply")
    await run.call("stop")
    await run.ended()
    assert lab.story() == WHOLE * 2


@pytest.mark.slow
async def test_a_plant_that_hangs_is_closed_before_its_agent_is_restarted(lab):
    run = await lab.run(*FOREVER, "--timeout", 3)
    await lab.has("apply")
    lab.make("hold-apply")
    await run.said(r"agent 2 failed: it was silent for 3 s \(the --timeout\)")
    await lab.has("closed")
    lab.mend("hold-apply")
    await lab.called("apply", 2)
    await run.call("stop")
    await run.ended()
    assert lab.story() == WHOLE * 2


@pytest.mark.slow
async def test_a_slow_close_is_waited_for_and_said(lab):
    lab.make("hold-close")
    run = await lab.run("--ticks", 5)
    await run.said("waiting for the plant of agent 2 to close")
    run.process.send_signal(signal.SIGINT)
    lab.mend("hold-close")
    assert (await run.ended()).json["ended"] == "completed"
    assert lab.story() == WHOLE


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("hold-close", "close() took more than 1 s, which is its --close-timeout"),
        ("raise-close", "close() raised OSError: the relay is stuck"),
        ("crash-close", "exited with code 70 before its plant was closed"),
    ],
)
async def test_a_close_that_fails_fails_the_run(lab, trouble, words):
    lab.make(trouble)
    run = await (await lab.run("--ticks", 5, "--close-timeout", 1)).ended(3)
    assert (run.json["verdict"], run.json["ticks"]) == ("failed", 5)
    assert run.json["reason"].startswith("agent 2: ")
    assert words in run.json["reason"]
    assert flockstep.open_recording(lab.folder / "run.flock").summary["reason"] == run.json["reason"]


async def test_a_remote_close_that_fails_reaches_both_sides(lab):
    lab.make("raise-close")
    coordinator, agents = await lab.apart("--ticks", 5)
    words = "agent 2: its plant's close() raised OSError"
    assert words in (await coordinator.ended(3)).json["reason"]
    assert words in (await agents["2"].ended(3)).err
    for name in "13":
        await agents[name].ended()


@pytest.mark.slow
async def test_the_close_of_one_that_left_is_judged_too(lab):
    lab.make("raise-close")
    run = await lab.run("--ticks", 20, events=[{"at": 5, "leave": {"id": 2, "bridge": True}}])
    assert "agent 2: its plant's close() raised" in (await run.ended(3)).json["reason"]
    assert run.json["ticks"] == 20


@pytest.mark.slow
async def test_a_dropped_plant_that_cannot_close_is_a_warning(lab):
    lab.make("raise-apply")
    lab.make("raise-close")
    run = await (await lab.run("--ticks", 20, on_failure="drop")).ended()
    assert any("close() raised" in warning for warning in run.json["warnings"])


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGQUIT])
@pytest.mark.slow
async def test_a_hang_up_of_an_agent_that_was_started_by_hand(lab, number):
    _, agents = await lab.apart(*FOREVER)
    await lab.has("apply")
    agents["2"].process.send_signal(number)
    await agents["2"].ended(130)
    assert lab.story() == WHOLE


@pytest.mark.slow
async def test_ctrl_c_again_and_again_ends_a_hanging_call_and_spares_close(lab):
    coordinator, agents = await lab.apart(*FOREVER)
    await lab.has("apply")
    lab.make("hold-apply")
    lab.make("hold-close")
    await coordinator.said("is waiting for agent 2\n")
    await eventually(lambda: os.kill(agents["2"].pid, signal.SIGINT) or lab.calls("close"), "close()")
    await coordinator.status(
        lambda status: os.kill(agents["2"].pid, signal.SIGINT) or len(status["agents"]) == 2
    )
    lab.mend("hold-close")
    await agents["2"].ended(130)
    assert lab.story() == WHOLE
    await coordinator.call("stop")
    await coordinator.ended()
    assert kinds(flockstep.open_recording(lab.folder / "run.flock")) == [("leave", "2")]


async def test_the_runs_own_signal_does_not_cut_short_a_drivers_system_call(lab):
    (lab.folder / "driver.py").write_text(
        "import ctypes, os, signal, threading, lab_rig\nclass Rig(lab_rig.Rig):\n    def close(self):\n"
        "        threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGHUP]).start()\n"
        "        assert ctypes.CDLL(None).usleep(400_000) == 0\n"
    )
    await lab.shell("run", lab.scenario(), "--plant", "2=driver:Rig", "--ticks", 5)
