"""Every deadline in which the plants got no input is counted, and each agent's longest gap is given."""

import pytest
from fleets import ring

import flockstep
from flockstep.coordinator import punctuality
from flockstep.simulation import lifecycle

RATE = 4
PERIOD = 1 / RATE


class Rig:
    """Hardware, so the run never catches up. It notes when each input came."""

    def __init__(self):
        self.world, self.inputs = None, []

    def measure(self):
        return 0.0

    def apply(self, u):
        self.inputs.append(self.world.now)

    @property
    def longest_gap(self):
        return max(later - sooner for sooner, later in zip(self.inputs, self.inputs[1:], strict=False))


@pytest.fixture
def paced(world_of):
    """Four agents that were started by hand, between ticks 9 and 10. Agent 2 has the rig."""

    def start(timeout=20, **keys):
        world, rig = world_of(ring(ticks=40, **keys), hosted=False, rate=RATE, timeout=timeout), Rig()
        rig.world = world
        for name in "1234":
            world.start(name, rig if name == "2" else None)
        world.until_tick(10)
        return world, rig

    return start


def wait(world, seconds):
    until = world.now + seconds
    world.until(lambda: world.now >= until)


def restart(world, seconds, name="3", plant=None):
    world.kill(world.process(name).route)
    wait(world, seconds)
    world.start(name, plant)


def freeze(world, seconds):
    (process := world.process("3")).frozen = True
    wait(world, seconds)
    process.frozen = False


def suspend_the_coordinator(world, seconds):
    world.now += seconds


def await_a_joiner(world, seconds):
    world.ask("join", {"id": "late", "listens_to": ["1"]})
    wait(world, seconds)
    world.start("late")


def result(world, path):
    world.finish()
    summary = flockstep.open_recording(path).summary
    return summary["pacing"], [warning for warning in summary["warnings"] if "deadline" in warning]


@pytest.mark.parametrize("hold_up", [restart, freeze, suspend_the_coordinator, await_a_joiner])
def test_a_hold_up_misses_a_deadline_in_each_of_its_periods(paced, path, hold_up):
    world, rig = paced()
    hold_up(world, 5)
    pacing, warnings = result(world, path)
    assert rig.longest_gap >= 4.5
    # The run is late by as many periods as it has missed.
    lost = (rig.inputs[-1] - rig.inputs[0]) * RATE - 39
    assert pacing["missed_deadlines"] == pytest.approx(lost, abs=1)
    for name in "1234":
        assert pacing["agents"][name]["missed"] == pytest.approx(lost, abs=1)
        assert pacing["agents"][name]["longest_gap"] == pytest.approx(rig.longest_gap, abs=2 * PERIOD)
    assert warnings[0].startswith(f"{pacing['missed_deadlines']} deadlines were missed at 4 Hz. The longest")
    if hold_up is await_a_joiner:
        assert pacing["agents"]["late"] == {"missed": 0, "longest_gap": PERIOD}


def test_a_simulated_fleet_misses_the_ticks_that_it_catches_up_on(world_of, path):
    world = world_of(ring(ticks=40), rate=RATE, timeout=3)
    world.until_tick(10)
    world.process("3").frozen = True
    pacing, _ = result(world, path)
    assert pacing["missed_deadlines"] == pytest.approx(3 * RATE, abs=2)
    for figures in pacing["agents"].values():
        assert figures["missed"] == pacing["missed_deadlines"]
        assert figures["longest_gap"] == pytest.approx(3, abs=2 * PERIOD)


def test_an_undisturbed_run_misses_nothing(paced, path):
    pacing, warnings = result(paced()[0], path)
    assert pacing["agents"] == {name: {"missed": 0, "longest_gap": PERIOD} for name in "1234"}
    assert (pacing["missed_deadlines"], warnings) == (0, [])


def test_a_pause_is_a_gap_but_misses_no_deadline(paced, path):
    world, rig = paced()
    world.call("pause")
    wait(world, 30)
    world.call("step", {"ticks": 3})
    wait(world, 5)
    world.call("resume")
    pacing, warnings = result(world, path)
    assert (pacing["missed_deadlines"], warnings) == (0, [])
    assert pacing["agents"]["2"] == {"missed": 0, "longest_gap": rig.longest_gap}
    assert rig.longest_gap >= 30


def test_a_hold_up_before_and_after_a_pause_counts(paced, path):
    world, _ = paced()
    world.kill(world.process("3").route)
    wait(world, 3)
    world.call("pause")
    wait(world, 8)
    world.call("resume")
    wait(world, 3)
    world.start("3")
    assert result(world, path)[0]["missed_deadlines"] == pytest.approx(6 * RATE, abs=2)


def test_a_run_that_ends_in_a_hold_up_counts_it(paced, path):
    world, _ = paced(timeout=6, on_failure="abort")
    world.process("3").frozen = True
    pacing, warnings = result(world, path)
    assert pacing["missed_deadlines"] == pytest.approx(6 * RATE, abs=2)
    assert warnings


def test_an_agent_that_was_dropped_keeps_its_figures_and_its_absence_is_no_gap(paced, path):
    world, _ = paced(timeout=3, on_failure="drop")
    world.process("3").frozen = True
    world.until_tick(20)
    missed = world.call("status")["pacing"]["agents"]["3"]["missed"]
    assert missed == pytest.approx(3 * RATE, abs=2)
    world.start("3")
    assert result(world, path)[0]["agents"]["3"] == {"missed": missed, "longest_gap": PERIOD}


def test_the_figures_outlive_a_killed_coordinator_and_count_its_absence(paced, path):
    world, rig = paced()
    freeze(world, 3)
    world.until_tick(20)
    world.run.writer.close()
    before = flockstep.open_recording(path).summary["pacing"]["missed_deadlines"]
    assert before >= 3 * RATE - 1
    world.now += 15
    with lifecycle.resume(path) as run:
        world.open(run, rate=RATE)
        pacing, _ = result(world, path)
    assert pacing["missed_deadlines"] == pytest.approx(before + 15 * RATE, abs=2)
    assert pacing["agents"]["2"]["longest_gap"] == pytest.approx(rig.longest_gap, abs=PERIOD)


def test_endless_churn_keeps_the_figures_of_a_bounded_number(world_of, monkeypatch):
    monkeypatch.setattr(punctuality, "_REMEMBERED", 3)
    world = world_of(ring(2, ticks=1000), rate=RATE)
    for name in "abcde":
        world.call("join", {"id": name, "listens_to": ["1"]})
        world.call("change", {"leave": name})
    assert sorted(world.call("status")["pacing"]["agents"]) == list("12cde")
