"""Plants as people have them, with no tuning."""

import json

import numpy as np
import pytest
from textbook import RAMP, companion, delayed, following, last_error, sampled, toned

import flockstep
from benchmarks import plants as benchmark
from benchmarks import robust_plants

MOTOR = [[0, 1, 0], [0, -1.087, 8487], [0, -9964, -1.4545e6]], [[0], [0], [363636]], [1, 0, 0]
CART = [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]], [[0], [1.82], [0], [4.55]]
MASSES = [[0, 0, 1, 0], [0, 0, 0, 1], [-1, 1, 0, 0], [1, -1, 0, 0]], [[0], [0], [1], [0]], [0, 1, 0, 0]


def in_odd_units(A, B, C):
    unit = 10.0 ** np.array([5, -4, -1, 3])
    return A * unit / unit[:, None], B / unit[:, None], C * unit / unit.max()


AGREEABLE = {
    "a stiff motor": sampled(*MOTOR, 1e-3),
    "a finely sampled mass": sampled(*companion([1], [1, 0, 0]), 1e-4),
    "a ball on a beam": sampled(*companion([7], [1, 0, 0, 0, 0]), 0.02),
    "two masses, coarsely sampled": sampled(*MASSES, 1.5),
    "two masses in odd units": in_odd_units(*sampled(*MASSES, 0.2)),
    "a lag with dead time": delayed(*sampled(*companion([2], [50, 1]), 1), 8),
    "a water turbine": sampled(*companion([-2, 1], [0.5, 1.5, 1]), 0.02),
    "a pole almost on a zero": sampled(*companion([1, 0.0101], np.poly([-0.01, -1, 0])), 0.1),
}
UNSTABLE_OR_VAST = {
    "a pendulum on a cart": sampled(*CART, [1, 0, 0, 0], 0.01),
    "a disk drive in companion form": sampled(
        *companion([4e15], np.polymul([1, 10, 0], [1, 800, 4e8])), 2e-5
    ),
}


@pytest.mark.parametrize("name", AGREEABLE)
def test_textbook_plants_agree_under_several_tones(name):
    assert last_error(toned(*AGREEABLE[name], inputs=[0, 0.1], outputs=[0, 0.4]), ticks=1500) < 1e-6


@pytest.mark.parametrize("name", AGREEABLE | UNSTABLE_OR_VAST)
def test_textbook_plants_follow_a_ramp_under_several_tones(name):
    plant = toned(*(AGREEABLE | UNSTABLE_OR_VAST)[name], inputs=[0, 0.1], outputs=[0, 0.4])
    assert last_error(plant, following(RAMP), ticks=1500) < 1e-6


@pytest.mark.slow
def test_every_published_plant_reaches_the_tolerance(shared_data):
    for name, plant in json.loads((shared_data / "plants.json").read_text()).items():
        result = flockstep.simulate(benchmark.scenario(plant, full_state="quadrotor" in name), ticks=1200)
        assert result.error[-100:].max() < 1e-6, name


def test_the_benchmark_measures_the_state_where_the_outputs_do_not_show_it():
    plant = {"A": [[0, 0], [0, 0]], "B": [[1, 0], [0, 1]], "C": [[1, 0]], "dt": 0.1, "time": "continuous"}
    row = benchmark.measure("two tanks", plant)
    assert (row.method, row.full_state, row.notes) == ("match", True, ())
    assert row.ticks == pytest.approx(row.predicted, abs=2)


def test_the_benchmark_gives_the_reason_for_a_refusal():
    row = benchmark.measure("stuck", {"A": [[2]], "B": [[0]], "C": [[1]], "dt": 1, "time": "discrete"})
    assert (row.method, row.ticks) == ("refused", None)
    assert "not stabilizable" in row.notes[0]


@pytest.mark.parametrize("graph", ["ieee14", "ieee118", "karate", "sampson_directed"])
def test_one_design_synchronizes_the_platoon_on_every_published_network(shared_data, graph):
    plant = json.loads((shared_data / "plants.json").read_text())["platoon"]
    scenario = benchmark.scenario(plant, full_state=False, reference=False)
    radii = flockstep.design(scenario).review["models"]["plant"]["radii"]
    scenario = scenario.replace(agents=None, graph={"file": shared_data / "graphs" / f"{graph}.csv"})
    review = flockstep.design(scenario).review
    assert review["models"]["plant"]["radii"] == radii
    result = flockstep.simulate(scenario, ticks=int(1.3 * review["predicted_ticks"]), record_every=100)
    assert result.synchronized
    assert result.settled_at == pytest.approx(review["predicted_ticks"], rel=0.2)


@pytest.mark.slow
def test_published_plants_are_exact_at_every_corner_or_check_says_why_not(shared_data):
    plants = json.loads((shared_data / "plants.json").read_text())
    rows = [robust_plants.measure(name, plant) for name, plant in plants.items()]
    assert sum(row.ticks is not None for row in rows) >= 11
    for row in rows:
        assert row.ticks or "keeps a mode with a time constant" in row.notes[0], row
        assert (row.gain[0] or 0) < 0.7 and row.gain[1] > 1.3 and row.delay > 0.99, row


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "peak"), [("platoon", 5), ("motor-drives", 60), ("satellites", 100), ("pendulum", 1)]
)
def test_the_engineering_examples_synchronize_without_warnings(name, peak):
    review, result = flockstep.design(name).review, flockstep.simulate(name)
    assert result.synchronized
    assert result.peak < peak
    assert review["warnings"] == result.summary["warnings"] == []
    assert {model["method"] for model in review["models"].values()} == {"robust"}
