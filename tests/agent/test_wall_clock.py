"""A plant that lives in wall-clock time is never hurried, and is told when its ticks stop."""

import itertools
import os
import signal

import pytest
from commands import eventually
from hardware import PERIOD, WHOLE

from flockstep.agent.plants import timed
from flockstep.agent.plants.timed import TimedPlant


async def goes_idle(lab):
    """Returns the seconds for which the last input was held."""
    await eventually(lambda: lab.calls()[-1].name == "idle", "idle()")
    applied, idle = lab.calls()[-2:]
    assert applied.name == "apply"
    return idle.at - applied.at


def assert_unhurried_and_idle_once_at_a_time(lab):
    times = [call.at for call in lab.calls("apply")]
    assert min(later - sooner for sooner, later in zip(times, times[20:], strict=False)) > 18 * PERIOD
    assert ("idle", "idle") not in itertools.pairwise(call.name for call in lab.calls())


@pytest.mark.slow
async def test_a_frozen_neighbour_and_a_pause_set_it_idle_and_no_burst_follows(lab):
    run = await lab.run("--realtime", "--forever", "--timeout", 60)
    await lab.has("apply", 5)
    frozen = (await run.pids())["1"]
    os.kill(frozen, signal.SIGSTOP)
    await run.said("is waiting for agent 1\n")
    assert await goes_idle(lab) >= 1
    os.kill(frozen, signal.SIGCONT)
    await lab.called("apply", 30)
    await run.call("pause")
    assert await goes_idle(lab) >= 1
    for _ in range(25):
        await run.call("step")
    await run.call("stop")
    await run.ended()
    assert_unhurried_and_idle_once_at_a_time(lab)
    assert lab.story() == WHOLE


@pytest.mark.slow
async def test_a_remote_plant_goes_idle_by_its_own_clock(lab):
    coordinator, agents = await lab.apart("--realtime", "--forever", agent=("--idle-after", 1.5))
    await lab.has("apply", 5)
    coordinator.process.send_signal(signal.SIGSTOP)
    assert await goes_idle(lab) >= 1.5
    coordinator.process.send_signal(signal.SIGCONT)
    await lab.called("apply", 30)
    coordinator.process.send_signal(signal.SIGINT)
    await coordinator.ended(130)
    await goes_idle(lab)
    await agents["2"].said("the plant is idle")
    assert agents["2"].process.returncode is None
    assert_unhurried_and_idle_once_at_a_time(lab)


async def test_an_idle_that_raises_fails_the_run_and_the_plant_is_closed(lab):
    lab.make("raise-idle")
    run = await lab.run("--paused", "--idle-after", 0.2)
    await run.call("step")
    assert "its plant's idle() raised OSError: the relay is stuck" in (await run.ended(3)).json["reason"]
    assert lab.story()[-1] == "closed"


class Clock:
    now = 100.0

    def perf_counter(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


class Valve:
    idled = 0

    def measure(self):
        return 0.0

    def apply(self, u):
        pass

    def idle(self):
        self.idled += 1


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(timed, "time", clock := Clock())
    return clock


@pytest.mark.parametrize(
    ("period", "option", "after"),
    [(0, None, 1), (0.05, None, 1), (2, None, 10), (0.05, 0.3, 0.3), (2, 0.3, 4)],
)
def test_when_idle_is_due(clock, period, option, after):
    plant = TimedPlant(Valve(), option, 30)
    plant.period = period
    plant.apply([1.0])
    assert plant.idle_at == pytest.approx(clock.now + after)


def test_a_tick_that_follows_a_delayed_one_waits(clock):
    plant = TimedPlant(Valve(), None, 30)
    plant.period = 0.1
    plant.measure()
    plant.measure()
    assert clock.now == pytest.approx(100.075)


def test_a_plant_without_close_is_left_idle():
    plant = TimedPlant(valve := Valve(), None, 30)
    plant.apply([1.0])
    plant.close()
    plant.close()
    assert valve.idled == 1
