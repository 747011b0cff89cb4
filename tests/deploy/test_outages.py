"""Agents that somebody else started go away: all at once, for a while, or for good."""

import asyncio
import signal

import pytest
from fleets import assert_same, kinds, ring

import flockstep


class Fleet:
    """Four agents that were started by hand, paused at tick 30 of 200."""

    def __init__(self, shell):
        self.shell = shell

    async def start(self, *options, agent=(), **keys):
        self.scenario, self._options = ring(ticks=200, **keys), agent
        words = "coordinator", self.shell.write(self.scenario), "--bind", "tcp://127.0.0.1:*", "--paused"
        self.coordinator = await self.shell.start(*words, "--out", "run.flock", "--json", *options)
        self.agents = {name: await self.agent(name) for name in "1234"}
        await self.coordinator.call("step", {"ticks": 30})

    async def agent(self, name):
        address = await self.coordinator.address()
        return await self.shell.start("agent", "--connect", address, "--id", name, *self._options)

    def signal(self, number, names="1234"):
        for name in names:
            self.agents[name].process.send_signal(number)

    def recorded(self):
        return flockstep.open_recording(self.shell.folder / "run.flock")

    def assert_unbroken(self):
        assert_same(self.recorded(), flockstep.simulate(self.scenario))

    async def finish(self, names="1234"):
        await self.coordinator.call("resume")
        await asyncio.gather(self.coordinator.ended(), *(self.agents[name].ended() for name in names))


@pytest.fixture
def fleet(shell):
    return Fleet(shell)


@pytest.mark.parametrize(
    ("policy", "number", "words"),
    [
        pytest.param("restart", signal.SIGKILL, "4 of 4 agents", marks=pytest.mark.slow),
        ("drop", signal.SIGKILL, "4 of 4 agents"),
        pytest.param("restart", signal.SIGTERM, "told to leave at once", marks=pytest.mark.slow),
    ],
)
async def test_an_outage_fails_the_run_and_resume_gives_the_unbroken_one(fleet, policy, number, words):
    await fleet.start("--timeout", 3, on_failure=policy)
    fleet.signal(number)
    summary = (await fleet.coordinator.ended(3)).json
    assert words in summary["reason"]
    assert (summary["verdict"], summary["ticks"], len(summary["agents"])) == ("failed", 30, 4)
    await asyncio.gather(*(agent.process.wait() for agent in fleet.agents.values()))
    assert "The fleet of 4 agents" in (await fleet.shell("resume", "run.flock")).out
    fleet.assert_unbroken()


@pytest.mark.slow
async def test_the_closing_sentence_names_the_dropped_also_after_resume(fleet):
    await fleet.start(on_failure="drop")
    fleet.signal(signal.SIGKILL, "24")
    await fleet.coordinator.status(lambda status: len(status["agents"]) == 2)
    await fleet.finish("13")
    for text in (fleet.coordinator.err, (await fleet.shell("resume", "run.flock", "--ticks", 210)).out):
        assert "2 agents were dropped: " in text.splitlines()[-1]


@pytest.mark.parametrize(("policy", "names"), [("abort", "2"), ("drop", "1234")])
async def test_an_interrupted_agent_keeps_its_place_whatever_the_policy(fleet, policy, names):
    await fleet.start(agent=["--keep-place"], on_failure=policy)
    fleet.signal(signal.SIGTERM, names)
    for name in names:
        await fleet.agents[name].ended(130)
        await fleet.coordinator.said(f"agent {name} was interrupted, and its place is kept")
        fleet.agents[name] = await fleet.agent(name)
    await fleet.finish()
    assert kinds(fleet.recorded()) == []
    fleet.assert_unbroken()


@pytest.mark.slow
async def test_an_agent_that_thaws_in_time_is_not_dropped(fleet):
    await fleet.start("--timeout", 3)
    fleet.signal(signal.SIGSTOP, "3")
    await fleet.coordinator.said("agent 3 failed: it was silent for 3 s")
    fleet.signal(signal.SIGCONT, "3")
    await fleet.finish()
    assert kinds(fleet.recorded()) == [("failure", "3")]
    fleet.assert_unbroken()


@pytest.mark.slow
async def test_a_leave_is_on_file_before_its_agent_exits(fleet):
    await fleet.start("--rate", 100, events=[{"at": 40, "leave": 4}])
    await fleet.coordinator.call("resume")
    await fleet.agents["4"].ended()
    assert kinds(fleet.recorded()) == [("leave", "4")]
