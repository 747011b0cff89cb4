"""A plant that lives in wall-clock time is never hurried, and is told when its ticks stop."""

import itertools
import os
import signal

import numpy as np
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


class Sluggish:
    """A plant whose calls take the given times. It notes when it was measured and when inputs were set."""

    def __init__(self, clock, measuring, applying):
        self.clock, self.measuring, self.applying = clock, iter(measuring), iter(applying)
        self.measured, self.inputs = [], []

    def measure(self):
        self.measured.append(self.clock.now)
        self.clock.sleep(next(self.measuring, 0))

    def apply(self, u):
        self.clock.sleep(next(self.applying, 0))
        self.inputs.append(self.clock.now)

    def run(self, period, ticks):
        """Each tick is granted when it is due, or at once if the one before was late."""
        plant, due = TimedPlant(self, None, 30), self.clock.now
        plant.period = period
        for _ in range(ticks):
            self.clock.now = max(self.clock.now, due)
            due = self.clock.now + period
            plant.measure()
            plant.apply([0.0])
        return np.diff(self.inputs)


@pytest.mark.parametrize("period", [0.05, 2])
@pytest.mark.parametrize(
    ("measuring", "applying"), [([0, 3], []), ([3], []), ([0, 0.9], []), ([0, 3, 3, 3], []), ([], [0, 3])]
)
def test_no_input_follows_a_slow_call_at_once(clock, period, measuring, applying):
    plant = Sluggish(clock, np.multiply(measuring, period), np.multiply(applying, period))
    assert plant.run(period, 8).min() >= 0.74 * period


def test_the_measurement_after_a_slow_one_sees_the_input_at_work(clock):
    (plant := Sluggish(clock, [0, 0.3], [])).run(0.1, 3)
    assert plant.measured[2] - plant.inputs[1] == pytest.approx(0.075)


def test_calls_that_are_always_slow_do_not_slow_the_ticks(clock):
    gaps = Sluggish(clock, [0.05] * 20, [0.04] * 20).run(0.1, 20)
    assert gaps[-10:] == pytest.approx(0.1)


def test_a_measurement_that_is_always_slow_makes_no_input_late(clock):
    assert Sluggish(clock, [0.09] * 5, []).run(0.1, 5) == pytest.approx(0.1)


async def test_the_longest_gap_is_the_one_that_the_plant_saw(lab):
    run = await lab.run("--realtime", "--forever")
    await lab.has("apply", 3)
    os.kill(frozen := (await run.pids())["1"], signal.SIGSTOP)
    await goes_idle(lab)
    os.kill(frozen, signal.SIGKILL)
    await lab.called("apply", 3)
    await run.call("stop")
    pacing = (await run.ended()).json["pacing"]
    gap = np.diff([call.at for call in lab.calls("apply")]).max()
    assert gap >= 1
    assert pacing["missed_deadlines"] >= pacing["agents"]["2"]["missed"] >= gap / PERIOD - 3
    assert [its["longest_gap"] for its in pacing["agents"].values()] == pytest.approx([gap] * 3, rel=0.4)


def test_a_plant_without_close_is_left_idle():
    plant = TimedPlant(valve := Valve(), None, 30)
    plant.apply([1.0])
    plant.close()
    plant.close()
    assert valve.idled == 1
