"""The `check` command."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from fleets import CAR
from released.driving import HERE
from scipy.io import loadmat

import flockstep
from flockstep.console.commands.check import check
from flockstep.scenario import load_spec
from flockstep.synthesis import design_fleet

TRACKING_PLATOON = HERE / "238cdd9" / "scenarios" / "platoon.yaml"


def run(*arguments):
    return CliRunner().invoke(check, list(map(str, arguments)), catch_exceptions=False)


def written(folder, name="m", A=1):
    path = folder / "fleet.json"
    model = {"A": A, "B": 1, "C": 1}
    path.write_text(json.dumps({"models": {name: model}, "agents": 2, "graph": {"kind": "chain"}}))
    return path


def test_the_verdict_and_the_figures_fit_one_screen():
    lines = run("pendulum").stdout.splitlines()
    assert lines[0] == "Ready to run, with no warnings."
    assert len(lines) < 20 and max(map(len, lines)) <= 80
    text = "\n".join(lines)
    for words in ("ticks to 1e-06", "on this graph", "robust", "peak input", "disk", "--verbose"):
        assert words in text
    assert "is stabilizable" not in text


def test_the_assumptions_and_the_radii_are_shown_on_request(tmp_path):
    result = run(written(tmp_path), "--verbose")
    for words in ("Model m", "is stabilizable", "agree:", "closed-loop radii", "ticks to 1e-06", "Ready"):
        assert words in result.stdout


def test_json_is_one_object():
    report = json.loads(run("homogeneous-6", "--json").stdout)
    assert (report["ok"], report["errors"]) == (True, [])
    assert report["decay_rate"] == pytest.approx(0.923, abs=1e-3)
    model = report["models"]["triple_integrator"]
    assert (model["method"], model["margins"]["delay"], len(model["peak_input"])) == ("agree", 0, 1)
    assert model["margins"]["gain"][0] < report["margins"]["gain"][0] < 1 < report["margins"]["gain"][1]
    assert [("is fragile" in text, "on this graph" in text) for text in report["warnings"]] == [
        (1, 0),
        (0, 1),
    ]


def test_a_failed_assumption_exits_2_and_saves_nothing(tmp_path):
    result = run(written(tmp_path, A=2), "--save", tmp_path / "out.npz")
    assert result.exit_code == 2
    assert "FAIL" in result.stdout
    assert "models.m.A: the model is unstable" in result.stderr
    assert not (tmp_path / "out.npz").exists()


@pytest.mark.parametrize("A", [2, "nonsense"])
def test_json_holds_the_errors_of_loading_and_of_design(tmp_path, A):
    result = run(written(tmp_path, A=A), "--json")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["ok"], report["warnings"]) == (2, False, [])
    assert "models.m.A" in report["errors"][0]


def test_names_are_plain_text(tmp_path):
    shown = run(written(tmp_path, "[/red] :smile:"), "--verbose").stdout
    assert "Model [/red] :smile:" in shown and shown.count("[/red] :smile:") == 2


@pytest.mark.parametrize(("name", "read"), [("out.npz", np.load), ("out.MAT", loadmat)])
def test_saved_matrices_are_the_controllers(tmp_path, name, read):
    assert run(TRACKING_PLATOON, "--save", tmp_path / name).exit_code == 0
    spec = load_spec(TRACKING_PLATOON)
    design = design_fleet(spec.models, spec.gains, spec.reference)
    with (tmp_path / name).open("rb") as file:
        saved = dict(read(file))
    for key in ("A", "Bm", "Bn", "Cu", "Cs"):
        np.testing.assert_array_equal(
            saved[f"lorry_{key}"], getattr(design.models["lorry"].law.linear_part(), key)
        )
    np.testing.assert_array_equal(saved["van_Gamma"], design.models["van"].matrices["Gamma"])
    np.testing.assert_array_equal(saved["target_K"], design.target.K)


def test_a_saved_robust_law_is_the_controller_while_the_gaps_are_small(tmp_path):
    assert run("pendulum", "--save", tmp_path / "out.npz").exit_code == 0
    with np.load(tmp_path / "out.npz") as file:
        law = {key.removeprefix("pendulum_"): value for key, value in file.items()}
    design = flockstep.design("pendulum")
    controller, plant = design.controller(), design.plant(x0=[0.5, 0], w0=[0.2])
    while controller.state["start"]:
        plant.apply(controller.step(plant.measure(), reference=[0.6]))
    c = np.zeros(len(law["A"]))
    for name, values in controller.state.items():
        c[slice(*law[f"slice_{name}"])] = values
    for _ in range(100):
        u = controller.step(y := plant.measure(), reference=[0.6])
        assert u == pytest.approx(law["Cu"] @ c + law["u_bias"], abs=1e-9)
        delta = (law["Cs"] @ c + [law["sends_y"] * y[0] - 0.6, 0]) / law["offset"]
        c = law["A"] @ c + law["Bm"] @ y + law["Bn"] @ delta + law["bias"]
        plant.apply(u)
    assert (law["u_max"], y) == (10, pytest.approx(0.6, abs=0.01))


def test_saved_names_suit_matlab(tmp_path):
    run(written(tmp_path, "2 Wägen"), "--save", tmp_path / "out.mat")
    assert "m2_W_gen_Cu" in loadmat(tmp_path / "out.mat")


@pytest.mark.parametrize(
    ("name", "words"), [("out.txt", ".npz or .mat"), ("no/out.npz", "cannot be written")]
)
def test_a_file_that_cannot_be_saved_is_refused(tmp_path, name, words):
    result = run("homogeneous-6", "--save", tmp_path / name)
    assert result.exit_code == 2
    assert words in result.stderr


@pytest.mark.parametrize(
    ("slow", "gains", "named"),
    [({"method": "track"}, {}, "slow"), ({}, {}, "quick"), ({"method": "track"}, {"decay": 0.9}, None)],
)
def test_the_model_that_sets_the_pace_is_named(slow, gains, named, write):
    def settled_at(models):
        keys = {"agents": [{"count": 2, "model": "quick"}], "graph": "chain", "reference": {"constant": 1}}
        path = write(
            "fleet.json", json.dumps({"dt": 0.1, "ticks": 3000, "models": models, "gains": gains, **keys})
        )
        return flockstep.simulate(path).settled_at, path

    quick = CAR | {"design": {"method": "track", "settling_time": 8}}
    alone, _ = settled_at({"quick": quick})
    beside, path = settled_at({"quick": quick, "slow": CAR | {"design": slow | {"settling_time": 60}}})
    assert beside > 2 * alone if named == "slow" else beside == alone
    assert json.loads(run(path, "--json").stdout)["reference"]["paced_by"] == named
    assert re.findall(r"pace set by +the model (\w+)", run(path).stdout) == [named] * bool(named)
