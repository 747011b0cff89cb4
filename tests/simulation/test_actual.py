"""Simulated plants that differ from their models, and outputs that leave their bounds."""

import os
from signal import SIGKILL

import numpy as np
import pytest
from fleets import CAR, assert_same, chain, prepared, verified
from scipy import signal, stats
from world import World

import flockstep
from flockstep.fleet.draws import noise_streams, white_noise
from flockstep.law.product import entrywise_product
from flockstep.simulation import lifecycle, simulator

LAG = {"time": "continuous", "A": -1, "B": 1, "C": 1}
JOIN = {
    "id": "new",
    "listens_to": [2],
    "heard_by": [3],
    "warmup": 20,
    "actual": {"B": [0, 0, 2.2], "delay": 0.2},
}


def mixed(*more):
    actuals = (
        None,
        {"gain": 0.8},
        {"delay": 0.1, "noise": 0.02},
        {"disturbances": [{"hz": 0.3}]},
        {"gain": 1.1},
    )
    events = [{"at": 30, "join": JOIN}, {"at": 70, "disturb": {"id": 4, "w": [0.2, 0]}}]
    events.append({"at": 90, "leave": {"id": 2, "bridge": True}})
    agents = [{"actual": actual} for actual in actuals]
    return chain(CAR | {"u_max": 2}, agents, {"ramp": 3}, events=[*events, *more], ticks=300)


def in_lock_step(ready, path, **options):
    with lifecycle.start(ready, path) as run:
        World(run, **options).finish()
    return flockstep.open_recording(path)


def test_the_plant_gets_the_recorded_input_times_its_gain_and_late():
    actual = {"gain": 0.8, "delay": 0.2, "num": [3], "den": [0.1, 1.1, 1]}
    model = LAG | {"u0": 2, "y0": 50, "delay": 0.1, "u_min": 0, "u_max": 9, "design": {"method": "track"}}
    result = flockstep.simulate(chain(model, [{"x0": [0, 0], "actual": actual}], {"constant": 52}, ticks=80))
    arriving = np.pad(0.8 * result.u[:, 0, 0] - 2, (3, 0))[:80]
    expected = signal.lsim(([3], [0.1, 1.1, 1]), arriving, 0.1 * np.arange(80), interp=False)[1]
    assert result.y[:, 0, 0] == pytest.approx(50 + expected, abs=1e-9)
    assert np.ptp(expected) > 1


def test_an_agents_keys_are_laid_over_those_of_its_model():
    model = LAG | {"actual": {"gain": 0.5, "A": -2}}
    layered = chain(model, [{}, {"actual": {"gain": 0.9, "B": 1.5}}], {"constant": 1}, ticks=40)
    plants = {"gain": 0.5, "A": -2}, {"gain": 0.9, "A": -2, "B": 1.5}
    spelt_out = chain(LAG, [{"actual": plant} for plant in plants], {"constant": 1}, ticks=40)
    assert flockstep.simulate(layered).y == pytest.approx(flockstep.simulate(spelt_out).y, abs=1e-12)


def test_noise_is_white_and_normal_and_depends_on_the_seed_the_id_and_the_tick_alone():
    noise = white_noise(noise_streams(1, ["a", "b"], 2), 0, 20_000).reshape(-1, 4)
    assert all(stats.kstest(column, "norm").pvalue > 1e-3 for column in noise.T)
    assert abs(np.corrcoef(np.hstack([noise[1:], noise[:-1]]).T) - np.eye(8)).max() < 0.03
    assert np.array_equal(white_noise(noise_streams(1, ["b"], 2), 700, 5)[:, 0], noise[700:705, 2:])
    assert not np.array_equal(white_noise(noise_streams(2, ["a"], 2), 0, 5)[:, 0], noise[:5, :2])


@pytest.mark.parametrize("shape", [(2, 2), (2, 40), (9, 30)])
def test_a_plant_that_differs_gets_the_same_bits_alone_and_in_a_group(shape):
    matrices = np.random.default_rng(0).normal(size=(20, shape[0] + 1, shape[1]))
    together = entrywise_product(list(matrices[:, 1:]))
    together.vectors[:, :20] = matrices[:, 0].T
    together.run()
    for matrix, expected in zip(matrices, together.results.T, strict=False):
        alone = entrywise_product([matrix[1:]])
        alone.vectors[:, 0] = matrix[0]
        alone.run()
        assert np.array_equal(alone.results[:, 0], expected)
        assert expected == pytest.approx(matrix[1:] @ matrix[0])


def test_nodes_resume_and_replay_give_the_bits_of_the_simulation(tmp_path):
    ready = prepared(scenario := mixed())
    whole = flockstep.simulate(scenario)
    assert_same(in_lock_step(ready, tmp_path / "nodes.flock", window=7), whole)
    flockstep.simulate(scenario, ticks=3, out=tmp_path / "parts.flock")
    for ticks in (33, 80, 300):
        with lifecycle.resume(tmp_path / "parts.flock", ticks=ticks) as run:
            simulator.simulate(run, 0.0)
    assert_same(flockstep.open_recording(tmp_path / "parts.flock"), whole)
    replay = verified(tmp_path / "parts.flock")
    assert (replay["difference"], replay["largest"]) == (None, 0)


def test_a_newcomer_in_a_noisy_fleet_is_heard_once_it_is_within_the_tolerance():
    events = [{"at": 5, "join": {"id": 3, "listens_to": [1], "heard_by": [2], "x0": [9]}}]
    scenario = chain(LAG | {"actual": {"noise": 0.01}}, 2, {"constant": 1}, events=events, tolerance=0.1)
    assert flockstep.simulate(scenario, ticks=200).summary["events"][-1]["kind"] == "heard"


@pytest.mark.parametrize("window", [1, 100])
def test_an_output_out_of_bounds_fails_the_run_at_that_very_tick(window, tmp_path):
    scenario = chain(
        LAG | {"y_max": 4}, [{"id": "cool", "x0": [0]}, {"id": "hot", "x0": [3]}], {"constant": 5}
    )
    result = flockstep.simulate(scenario)
    assert result.summary["verdict"] == result.summary["ended"] == "failed"
    assert result.y[:-1].max() <= 4 < result.y[-1].max()
    culprit = result.agents[result.y[-1].argmax()]
    assert f"at tick {result.ticks - 1}, output 1 of agent {culprit} was 4" in result.summary["reason"]
    live = in_lock_step(prepared(scenario), tmp_path / "nodes.flock", window=window)
    assert_same(live, result)
    assert live.summary["reason"] == result.summary["reason"]
    assert verified(tmp_path / "nodes.flock")["difference"] is None
    assert any("expected to fail" in text for text in flockstep.design(scenario).review["warnings"])


async def test_an_own_plant_out_of_bounds_is_closed(lab):
    room = LAG | {"u_max": 3, "y_max": 0.5}
    run = await (await lab.run(models={"room": room}, agents=[{"count": 3, "x0": [0]}])).ended(3)
    assert run.json["verdict"] == "failed" and "above its y_max of 0.5" in run.json["reason"]
    assert lab.story() == ["open", "apply", "close", "closed"]


async def test_processes_give_those_bits_through_a_kill_a_resume_and_a_live_join(shell):
    scenario = mixed()
    await shell("run", shell.write(scenario), "--ticks", 50, "--out", "run.flock")
    live = await shell.start("resume", "run.flock", "--ticks", 300, "--paused", "--window", 9)
    await live.call("step", {"ticks": 25})
    os.kill((await live.pids())["3"], SIGKILL)
    await live.call("step", {"ticks": 25})
    await shell(
        "ctl", "add", "late", "--listens-to", 1, "--actual", "{A: [0 1 0; 0 0 1; 0 0 -1.5], noise: 0.1}"
    )
    await live.call("resume")
    await live.ended()
    late = {"id": "late", "listens_to": [1], "actual": {"A": "0 1 0; 0 0 1; 0 0 -1.5", "noise": 0.1}}
    expected = flockstep.simulate(mixed({"at": 100, "join": late}))
    assert_same(flockstep.open_recording(shell.folder / "run.flock"), expected)
    assert "bit for bit" in (await shell("verify", "run.flock")).out


def test_a_robust_agent_whose_state_overflows_has_diverged():
    agents = [{"x0": [0]}, {"x0": [0], "actual": {"gain": 1e4}}]
    scenario = chain({"A": 0.9, "B": 1, "C": 1, "design": {"method": "robust"}}, agents, {"constant": 2})
    assert flockstep.simulate(scenario).verdict == "diverged"
    assert "plant of agent 2 is unstable" in flockstep.design(scenario).review["warnings"][0]
