"""A model as a transfer function, with dead time, or from a file."""

import json
from pathlib import Path

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import flockstep
from flockstep import Model, Scenario, ScenarioError
from flockstep.scenario import load_spec, parse_model, spec_from_dict, spec_to_dict, system_to_dict
from flockstep.scenario.loading import read_model

DATA = Path(__file__).parents[1] / "data"
OCTAVE = DATA / "from_tools" / "octave"
LAG = {"time": "continuous", "num": [2], "den": [4, 1]}


def scenario_of(model, dt=0.1, **keys):
    return Scenario(**{"models": {"m": model}, "agents": 3, "graph": "chain", "dt": dt, **keys})


def system_of(model, dt=0.1):
    return scenario_of(model, dt)._spec.models["m"]


def response(system, z):
    return system.C @ np.linalg.solve(z * np.eye(len(system.A)) - system.A, system.B)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_num_and_den_are_in_descending_powers(time):
    expected = control.tf([1, 3], [2, 1, 0.5], 0 if time == "continuous" else 0.1)
    expected = expected.sample(0.1) if time == "continuous" else expected
    for model in (
        {"num": [0, 1, 3], "den": "[2 1 0.5]", "time": time},
        Model(num=[1, 3], den=[2, 1, 0.5], time=time),
    ):
        assert_allclose(response(system_of(model), 0.3 + 1j), expected(0.3 + 1j), rtol=1e-9)


def test_a_polynomial_in_s_is_not_taken_for_one_in_z_in_silence():
    (warning,) = scenario_of({"num": 2, "den": [40, 1]}).warnings
    assert "Add `time: continuous`" in warning
    for model in ({"num": 2, "den": [1, -0.9]}, {"num": 2, "den": [40, 1], "time": "discrete"}):
        assert scenario_of(model).warnings == ()


def test_a_delay_shifts_every_input_by_whole_ticks():
    plant = {"A": [[0.5, 1], [0, 0.2]], "B": [[1, 0], [2, 3]], "C": [[1, 0], [1, 1]], "Cm": np.eye(2)}
    D, z = np.array([[0, 4], [5, 0]]), 0.3 + 1j
    scenario = scenario_of(plant | {"D": D, "delay": 0.3})
    assert scenario.warnings == ()
    expected = (response(system_of(plant), z) + D) / z**3
    assert_allclose(response(scenario._spec.models["m"], z), expected, rtol=1e-12)


def test_a_delay_between_ticks_is_rounded_up():
    scenario = scenario_of(Model(**LAG, delay=0.21))
    assert len(scenario._spec.models["m"].A) == 4
    assert "is 2.1 ticks, and was rounded up to 3 ticks (0.3 s)" in scenario.warnings[0]
    assert scenario.replace(dt=0.07).warnings == ()


def test_the_dead_time_of_a_tracker_synchronizes():
    result = flockstep.simulate(DATA / "cases" / "dead_time.yaml")
    assert result.synchronized
    assert abs(result.y).max() < 1.5 and abs(result.u).max() < 5


def test_an_x0_leaves_out_the_dead_time_in_a_recording_too():
    model = {"num": [1e6, 2e6], "den": [1, -0.5], "delay": 0.2, "disturbances": [{"hz": 0}]}
    spec = scenario_of(model, agents=[{"x0": [7], "w0": 0}, {}])._spec
    again = spec_from_dict(json.loads(json.dumps(spec_to_dict(spec))))
    assert spec_to_dict(again) == spec_to_dict(spec)
    for name in ("A", "B", "C", "E", "G", "spread"):
        assert np.array_equal(getattr(again.models["m"], name), getattr(spec.models["m"], name))
    assert again.initial("1", again.models["m"], again.agents[0].x0, None)[0].tolist() == [7, 0, 0]


def test_the_converter_of_a_tracker_starts_near_one_and_no_warning_blames_its_units():
    converter = Model.from_system(signal.lti([12], [1e-8, 1e-5, 1]))
    scenario = scenario_of(converter, 1e-5, agents=6, reference={"constant": 5})
    (warning,) = flockstep.design(scenario).review["warnings"]
    assert "would leave a lasting error" in warning
    result = flockstep.simulate(scenario)
    assert not result.summary["warnings"]
    assert result.synchronized and 0.2 < abs(result.y[0]).max() <= 1 and abs(result.y).max() < 10
    given = flockstep.simulate(scenario.replace(agents=[{"x0": [0, 1]}], ticks=1))
    assert given.y[0, 0, 0] == pytest.approx(12e8)


def test_a_start_that_is_of_size_one_as_it_is_stays():
    matrices = {"A": [[-1, -1], [1, 0]], "B": [1, 0], "C": [0, 1], "time": "continuous"}
    one, other = (flockstep.simulate(scenario_of(m, ticks=5)) for m in (control.tf(1, [1, 1, 1]), matrices))
    assert np.array_equal(one.y, other.y)


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([0, 0.03, 0.2, 1, 3, 40]), min_size=1, max_size=5),
    st.lists(st.sampled_from([0, 0.01, -0.5, 2]), max_size=4),
    st.sampled_from([1e-3, 1, 1e4]),
    st.sampled_from([1e-9, 1, 1e9]),
)
def test_any_transfer_function_starts_at_size_one(poles, zeros, pace, gain):
    zeros = [zero for zero in zeros[: len(poles) - 1] if zero not in poles]
    num, den = gain * np.atleast_1d(np.poly(-pace * np.array(zeros))), np.poly(-pace * np.array(poles))
    spec = scenario_of({"time": "continuous", "num": num, "den": den}, 0.1 / pace, agents=30)._spec
    system = spec.models["m"]
    x = np.array([spec.initial(agent.id, system, None, None)[0] for agent in spec.agents]).T
    y = np.array([system.C @ np.linalg.matrix_power(system.A, k) @ x for k in range(100)])
    assert abs(y[0]).max() <= 3 and abs(y).max() > 0.05 and abs(y[:10]).max() <= 30
    assert system.spread is None or abs(y).max() < 2


@pytest.mark.parametrize(
    ("model", "key", "expected"),
    [
        (LAG | {"A": 1}, "num", "given twice, by A and by num, den"),
        ({"num": 1}, "den", "`den` is missing"),
        ({"num": [1, 0, 0], "den": [1, 1]}, "den", "more zeros than poles"),
        ({"num": 1, "den": [0, 0]}, "den", "the denominator is zero"),
        ({"num": 0, "den": [1, 1]}, "num", "the numerator is zero"),
        ({"num": 1, "den": [1e-300, 1e300]}, "den", "more than float64 holds"),
        ({"num": [[1, 2], [3, 4]], "den": [1, 1, 1]}, "num", "expected a vector"),
        (LAG | {"delay": -1}, "delay", "greater than or equal to 0"),
        (LAG | {"delay": 39.8}, "delay", "the limit is 200. Use a `dt` of at least 0.2 s"),
        (LAG | {"delay": 1e308}, "delay", "the limit is 200"),
        (LAG | {"num": [1, 1]}, "num", "as a pole, or add `delay: 0.1`"),
        ({"A": 0.5, "B": 1, "C": 1, "D": 0.1}, "D", "give the continuous model with `time: continuous`"),
        ({"A": 0.5, "B": 1, "C": 1, "D": [1, 1], "delay": 1}, "D", "it needs 1 row"),
        (LAG | {"name": "oven"}, "name", "picks a model from a `file`"),
    ],
    ids=range(14),
)
def test_bad_models(model, key, expected):
    with pytest.raises(ScenarioError) as caught:
        scenario_of(model)
    (fault,) = caught.value.faults
    assert fault.place == f"models.m.{key}" and expected in str(fault)


@pytest.mark.parametrize("model", [LAG, {"file": "m.yaml"}])
def test_a_model_needs_a_name(model):
    with pytest.raises(ScenarioError, match="the model has no name"):
        Scenario(models=model, agents=2, graph="chain")


def test_a_model_cannot_name_a_file_over_the_wire(write):
    with pytest.raises(flockstep.RefusedError, match="a file cannot be named here"):
        parse_model("m", {"file": str(write("m.json", json.dumps(LAG)))}, 1.0)


@pytest.mark.parametrize("name", ["variables-text", "variables-v7", "struct-text", "struct-v6"])
def test_a_whole_model_from_octave(name):
    system = system_of({"file": OCTAVE / f"{name}.mat"}, 0.5)
    assert (system.A[1].tolist(), system.B[1].tolist()) == ([0, 1, 0.25], [0.125])
    with pytest.raises(ScenarioError, match=r"mat, dt: this model is for a sampling time of 0\.5 s"):
        scenario_of({"file": OCTAVE / f"{name}.mat"})


def test_a_fraction_and_a_named_struct_from_octave():
    expected = system_to_dict(system_of({"time": "continuous", "num": 2, "den": [40, 1]}))
    assert system_to_dict(system_of(Model(file=OCTAVE / "fraction.mat"))) == expected
    assert len(system_of({"file": OCTAVE / "kinds-v7.mat", "name": "fleet.plant"}, 0.5).A) == 3


@pytest.fixture
def with_file(write, tmp_path):
    (tmp_path / "parts").mkdir()
    write("parts/A.csv", "-2\n")
    kept = "time: continuous\nA: {file: A.csv}\nB: 1\nC: 1\nS: 0\nE: 1\ndesign: {method: track, decay: 0.9}\n"
    write("parts/m.yaml", kept)
    return lambda model: write("s.yaml", f"agents: 2\ngraph: chain\nmodels:\n  m: {model}\n")


def test_keys_beside_the_file_override_it(with_file):
    system = load_spec(with_file("{file: parts/m.yaml, C: 3, design: {decay: 0.8}}")).models["m"]
    assert_allclose([system.A[0, 0], system.C[0, 0]], [np.exp(-2), 3])
    assert (system.hints.method, system.hints.decay) == ("track", 0.8)
    other = "{file: parts/m.yaml, num: 1, den: [1, 1, 1], disturbances: [{hz: 0.1}]}"
    system = load_spec(with_file(other)).models["m"]
    assert (system.A.shape, system.S.shape) == ((2, 2), (2, 2))


def test_a_model_file_may_name_another_and_is_sent_whole(with_file, write):
    name, data = read_model(write("van.yaml", "file: parts/m.yaml\ndelay: 2\n"))
    assert (name, data["A"], data["delay"], "file" in data) == ("van", [[-2]], 2, False)
    assert len(load_spec(with_file("{file: van.yaml}")).models["m"].A) == 3
    assert read_model(write("one.yaml", "lorry: {file: van.yaml}")) == ("lorry", data)


def test_one_model_of_a_scenario_file(with_file, write, refusal):
    write("fleet.json", json.dumps({"models": {"a": LAG, "b": LAG | {"den": [1, 1, 1]}}}))
    assert len(load_spec(with_file("{file: fleet.json, name: b}")).models["m"].A) == 2
    assert "holds 2 models" in refusal(with_file("{file: fleet.json}"))


def test_a_fault_is_placed_in_the_file_that_has_it(with_file, write, refusal):
    write("bad.yaml", "A: 1\nB: [1, 2; 3]\nC: 1\ndesign:\n  decay: 7\n")
    message = refusal(with_file("{file: bad.yaml, C: x, design: {method: best}}"))
    for place in ("bad.yaml, line 2, B:", "bad.yaml, line 5, design.decay:", "s.yaml, line 4, models.m.C:"):
        assert place in message
    assert "s.yaml, line 4, models.m.design.method:" in message
    assert "line 4, models.m.file: there is no file" in refusal(with_file("{file: none.yaml}"))
    write("loop.yaml", "file: loop.yaml\n")
    assert "without end" in refusal(with_file("{file: loop.yaml}"))
