"""Real signals to real processes."""

import asyncio
import os
import resource
import signal

import psutil
import pytest
from commands import eventually
from fleets import assert_same, followers, kinds, ring, verified

import flockstep

JOIN = {"at": 40, "join": {"id": 5, "model": "cart", "listens_to": [4], "heard_by": [2]}}


def recorded(shell):
    return flockstep.open_recording(shell.folder / "run.flock")


async def start(shell, scenario, *options, **settings):
    return await shell.start(
        "run", shell.write(scenario), "--out", "run.flock", "--json", *options, **settings
    )


async def test_killed_and_frozen_agents_come_back_and_change_no_output(shell):
    run = await start(shell, followers(events=[JOIN]), "--forever", "--window", 7, "--timeout", 4)
    await run.status(lambda status: status["tick"] > 50)
    for number, victims in [(signal.SIGKILL, "13"), (signal.SIGSTOP, "2")]:
        pids = await run.pids()
        for name in victims:
            os.kill(pids[name], number)
        await run.status(lambda status: not {pids[v] for v in victims} & {a["pid"] for a in status["agents"]})  # noqa: B023
        tick = (await run.call("status"))["tick"]
        await run.status(lambda status: status["tick"] > tick + 20)  # noqa: B023
    assert {name for name, pid in (await run.pids()).items() if pids[name] != pid} == {"2"}
    await run.call("stop")
    await run.ended()
    assert "is waiting for agent 2\n" in run.err
    result = recorded(shell)
    assert sorted(name for kind, name in kinds(result) if kind == "failure") == ["1", "2", "3"]
    assert_same(result, flockstep.simulate(followers(events=[JOIN]), ticks=result.ticks))


async def test_the_fleet_survives_the_death_of_the_fork_server(shell):
    run = await start(shell, ring(), "--forever", "--rate", 200)
    before = await run.pids()
    psutil.Process(before["1"]).parent().kill()
    await run.status(lambda status: all(a["pid"] not in (None, *before.values()) for a in status["agents"]))
    await run.call("step", {"ticks": 20})
    await run.call("stop")
    await run.ended()
    assert_same(recorded(shell), flockstep.simulate(ring(), ticks=run.json["ticks"]))


async def test_abort_ends_the_run_with_the_agents_name_and_tick(shell):
    run = await start(shell, ring(on_failure="abort"), "--paused", "--timeout", 600)
    await run.call("step", {"ticks": 25})
    os.kill((await run.pids())["3"], signal.SIGKILL)
    await run.ended(3)
    assert "agent 3 failed at tick 25: its process was killed by SIGKILL" in run.err
    assert (run.json["verdict"], recorded(shell).ticks) == ("failed", 25)


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
@pytest.mark.slow
async def test_resume_after_a_signal_to_the_coordinator(shell, number, code):
    scenario = followers(events=[JOIN, {"at": 700, "leave": {"id": 3, "bridge": True}}])
    run = await start(shell, scenario, "--paused", "--rate", 50)
    # In the middle of the newcomer's warm-up, and with an agent that cannot hear the news.
    await run.call("step", {"ticks": 45})
    assert "another run is writing" in (await shell("resume", "run.flock", code=2)).err
    await run.call("resume")
    os.kill((await run.pids())["2"], signal.SIGSTOP)
    run.process.send_signal(number)
    await run.ended(code)
    await shell.all_exited()
    assert 45 <= recorded(shell).ticks < 700
    assert "no live run" in (await shell("ctl", "status", code=3)).err
    assert (await shell("resume", "run.flock", "--rate", 1e6, "--json")).json["ticks"] == 1000
    assert_same(recorded(shell), flockstep.simulate(scenario))
    assert "1000 ticks and 3 events replay" in (await shell("verify", "run.flock")).out


@pytest.mark.slow
async def test_resume_after_a_full_disk(shell):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    run = await start(shell, ring(ticks=4000), preexec_fn=small_disk)
    await run.ended(3)
    assert "Free some space" in run.err
    assert run.json["ticks"] == recorded(shell).ticks < 4000
    await shell("resume", "run.flock")
    assert_same(recorded(shell), flockstep.simulate(ring(ticks=4000)))


@pytest.mark.slow
async def test_a_suspended_coordinator_blames_nobody(shell):
    run = await start(shell, ring(on_failure="abort"), "--forever", "--timeout", 3)
    await run.status()
    run.process.send_signal(signal.SIGSTOP)
    assert "no coordinator answered" in (await shell("ctl", "status", code=3)).err
    run.process.send_signal(signal.SIGCONT)
    await run.call("step", {"ticks": 300})
    await run.call("stop")
    assert (await run.ended()).json["events"] == []


async def test_a_join_on_the_last_tick(shell):
    scenario = ring(ticks=50, events=[{"at": 49, "join": {"id": 5, "listens_to": [1], "heard_by": [2]}}])
    run = await start(shell, scenario, "--paused")
    await run.call("step", {"ticks": 49})
    assert (await run.call("join", {"listens_to": ["5"]}))["tick"] == 49
    assert (await run.call("step", {"ticks": 9}))["tick"] == 50
    assert [agent["id"] for agent in (await run.ended()).json["agents"]] == list("123456")
    assert verified(shell.folder / "run.flock")["difference"] is None


async def test_leaves_during_status_calls(shell):
    run = await start(shell, ring(8), "--forever", "--window", 3)
    pids = await run.pids()
    leaves = [run.call("change", {"leave": {"id": name, "bridge": True}}) for name in "246"]
    os.kill(pids["8"], signal.SIGTERM)
    answers = await asyncio.gather(*(run.call("status") for _ in range(10)), *leaves)
    for status in answers[:10]:
        members = {agent["id"] for agent in status["agents"]}
        assert all(set(agent["listens_to"]) <= members for agent in status["agents"])
    await run.status(lambda status: len(status["agents"]) == 4)
    await eventually(lambda: not any(psutil.pid_exists(pids[name]) for name in "2468"), "the leavers to exit")
    await run.call("stop")
    assert {event["kind"] for event in (await run.ended()).json["events"]} == {"leave"}
    assert verified(shell.folder / "run.flock")["difference"] is None


@pytest.mark.slow
async def test_a_fleet_that_was_dropped_down_to_one_fails_require_sync(shell):
    run = await start(shell, ring(3, ticks=200, on_failure="drop"), "--paused", "--require-sync")
    pids = await run.pids()
    for name in "23":
        os.kill(pids[name], signal.SIGKILL)
        await run.said(f"agent {name} was dropped")
    await run.call("resume")
    assert "left only 1 of 3 agents" in (await run.ended(1)).json["reason"]
