import json

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.io import savemat

from flockstep.common.errors import RefusedError, ScenarioError
from flockstep.scenario import parse_model, system_to_dict
from flockstep.scenario.loading import read_model

PLANT = {"A": [[0, 1], [-4, -0.3]], "B": [[0, 0.5], [2, 0]], "C": [[1, 0], [1, 1]]}
A, B, C = (np.array(PLANT[name], float) for name in "ABC")


def test_no_disturbance_has_empty_matrices():
    system = parse_model("m", PLANT, 1.0)
    assert (system.E.shape, system.G.shape, system.S.shape) == ((2, 0), (2, 0), (0, 0))


def test_the_zero_order_hold_agrees_with_python_control():
    system = parse_model("m", {**PLANT, "time": "continuous"}, 0.2)
    expected = control.c2d(control.ss(A, B, C, 0), 0.2)
    assert_allclose(system.A, expected.A, rtol=1e-13)
    assert_allclose(system.B, expected.B, rtol=1e-13)


@pytest.mark.parametrize(
    "disturbance",
    [
        {"disturbances": [{"hz": 1.5, "channels": 1}]},
        {"E": [[0, 0], [2, 0]], "S": [[0, 3 * np.pi], [-3 * np.pi, 0]]},
    ],
)
def test_a_continuous_tone_keeps_moving_within_a_tick(disturbance):
    system = parse_model("m", {**PLANT, "time": "continuous", **disturbance}, 0.2)
    x0, u, (a, b) = np.array([1.0, -1.0]), np.array([0.3, 0.7]), (0.4, -2.0)

    def tone(t):
        return a * np.cos(3 * np.pi * t) + b * np.sin(3 * np.pi * t)

    flow = solve_ivp(lambda t, x: A @ x + B @ u + B[:, 0] * tone(t), (0, 0.2), x0, rtol=1e-12, atol=1e-14)
    assert_allclose(system.A @ x0 + system.B @ u + system.E @ (a, b), flow.y[:, -1], rtol=1e-9)
    assert_allclose((system.S @ (a, b))[0], tone(0.2))


def test_the_order_of_omega():
    entries = [{"hz": 0, "enters": "both"}, {"hz": 0.25, "enters": "output", "channels": [2]}]
    system = parse_model("m", {**PLANT, "disturbances": entries}, 1.0)
    assert system.E.tolist() == np.hstack([B, np.zeros((2, 4))]).tolist()
    assert system.G.tolist() == [[0, 0, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0]]
    assert_allclose(system.S @ [1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 6, -5])


@pytest.mark.parametrize(
    ("model", "warned"),
    [
        ({"disturbances": [{"hz": 4.99}]}, False),
        ({"disturbances": [{"hz": 5}]}, True),
        ({"time": "continuous", "S": [[0, 40], [-40, 0]], "G": [1, 0]}, True),
    ],
)
def test_aliasing_is_warned_of(spec_of, model, warned):
    warnings = spec_of(dt=0.1, model=model).warnings
    assert ["half the sampling rate (5 Hz)" in warning for warning in warnings] == [True] * warned


@pytest.mark.parametrize(
    ("model", "key", "expected"),
    [
        ({"D": 0.1}, ".D", "feedthrough"),
        ({"dt": 0.1}, ".dt", "Set the scenario's dt to 0.1"),
        ({"G": 1}, ".S", "without S"),
        ({"S": 1}, ".S", "Add E, G or both"),
        ({"S": 1, "G": [1, 1]}, ".G", "1 column (one per state of S)"),
        ({"S": 1, "G": 1, "disturbances": [{"hz": 0}]}, ".disturbances", "given twice"),
        ({"disturbances": [{"hz": -1}]}, ".disturbances[0].hz", "greater than or equal to 0"),
        ({"disturbances": [{"hz": 0, "channels": [2]}]}, ".disturbances[0].channels", "has 1 input"),
        ({"disturbances": [{"hz": 0.1}] * 51}, ".disturbances", "more than 100 states"),
        ({"design": {"decay": 1}}, ".design.decay", "less than 1"),
        ({"design": {"gamma": 1}}, ".design.gamma", "Did you mean `Gamma`?"),
        ({"time": "continuous", "A": [[1e4, 0], [0, 1]]}, ".A", "overflows"),
    ],
)
def test_bad_models(fault_of, model, key, expected):
    fault = fault_of(model=model)
    assert fault.place == f"models.car{key}" and expected in str(fault)


def test_models_must_suit_each_other(fault_of, document):
    models = {**document()["models"], "two": PLANT}
    fleet = {"agents": [{"model": "car"}, {"model": "two"}]}
    assert "2 outputs, but car has 1" in fault_of(models=models, reference={"constant": 1}, **fleet).problem
    models["two"] = models["car"]
    assert "but no reference" in fault_of(models=models, **fleet).problem
    assert "must name its own" in fault_of(models=models, reference={"constant": 1}).problem
    assert "has no name" in fault_of(models=PLANT).problem


def test_a_system_crosses_the_wire_exactly():
    data = {**PLANT, "time": "continuous", "disturbances": [{"hz": 0.3}], "Cm": [1, 0], "D": 0}
    system = parse_model("m", data | {"design": {"Dq": "[1; -1]", "method": "track", "decay": 0.9}}, 0.1)
    again = parse_model("m", json.loads(json.dumps(system_to_dict(system))), 0.1)
    assert all(
        getattr(again, name).tobytes() == getattr(system, name).tobytes() for name in [*"ABCEGS", "Cm"]
    )
    assert (again.hints.Dq.tolist(), again.hints.method, again.hints.decay) == ([[1], [-1]], "track", 0.9)


def test_a_model_from_the_wire_cannot_name_a_file(write):
    with pytest.raises(RefusedError, match="a file cannot be named here"):
        parse_model("m", {"A": {"file": str(write("A.csv", "1"))}, "B": 1, "C": 1}, 1.0)


MODEL = "{time: continuous, A: {file: A.csv}, B: [0; 1], C: [1 0], design: {Dq: {file: one.csv}}}"


@pytest.mark.parametrize(
    ("text", "name"),
    [(MODEL, "van"), (f"bus: {MODEL}", "bus"), (f"dt: 2\nmodels: {{bus: {MODEL}}}\ngraph: ring", "bus")],
)
def test_read_model(write, text, name):
    write("A.csv", "0,1\n0,0")
    write("one.csv", "1")
    found, data = read_model(write("van.yaml", text))
    system = parse_model(found, json.loads(json.dumps(data)), 0.5)
    assert found == name and system.hints.Dq.tolist() == [[1]]
    assert_allclose(system.A, [[1, 0.5], [0, 1]])


def test_read_model_from_an_archive(tmp_path):
    savemat(tmp_path / "van.mat", {"A": A, "B": B, "C": C, "Ts": 0})
    assert read_model(tmp_path / "van.mat") == ("van", {**PLANT, "time": "continuous"})
    np.savez(tmp_path / "bus.npz", A=A, B=B, C=C, dt=0.1)
    with pytest.raises(RefusedError, match=r"sampling time of 0\.1 s"):
        parse_model(*read_model(tmp_path / "bus.npz"), 1.0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("a: {A: 1}\nb: {A: 1}", "holds 2 models"), ("A: 1\nC: 1\nB: [[1], [2]]", "line 3, B: B is 2×1")],
)
def test_read_model_refuses(write, text, expected):
    with pytest.raises(ScenarioError, match=expected):
        read_model(write("m.yaml", text))


def test_published_plants_sample_as_python_control_does(shared_data):
    for name, plant in json.loads((shared_data / "plants.json").read_text()).items():
        system = parse_model(name, {key: plant[key] for key in ("A", "B", "C", "time")}, plant["dt"])
        expected = control.ss(plant["A"], plant["B"], plant["C"], 0)
        if plant["time"] == "continuous":
            expected = control.c2d(expected, plant["dt"])
        for ours, theirs in ((system.A, expected.A), (system.B, expected.B)):
            assert_allclose(ours, theirs, rtol=0, atol=1e-11 * np.abs(theirs).max(), err_msg=name)
