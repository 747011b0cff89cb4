"""The `check` command."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import loadmat

from flockstep.console.commands.check import check
from flockstep.scenario import load_spec
from flockstep.synthesis import design_fleet


def run(*arguments):
    return CliRunner().invoke(check, list(map(str, arguments)), catch_exceptions=False)


def written(folder, name="m", A=1):
    path = folder / "fleet.json"
    model = {"A": A, "B": 1, "C": 1}
    path.write_text(json.dumps({"models": {name: model}, "agents": 2, "graph": {"kind": "chain"}}))
    return path


def test_the_tables_show_assumptions_methods_and_the_forecast():
    result = run("motor-drives")
    assert result.exit_code == 0
    for words in ("Model small", "is stabilizable", "match:", "closed-loop radii", "ticks to 1e-06", "Ready"):
        assert words in result.stdout


def test_json_is_one_object():
    report = json.loads(run("homogeneous-6", "--json").stdout)
    assert (report["ok"], report["errors"], report["warnings"]) == (True, [], [])
    assert report["decay_rate"] == pytest.approx(0.923, abs=1e-3)
    assert report["models"]["triple_integrator"]["method"] == "agree"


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
    assert "Model [/red] :smile:" in run(written(tmp_path, "[/red] :smile:")).stdout


@pytest.mark.parametrize(("name", "read"), [("out.npz", np.load), ("out.MAT", loadmat)])
def test_saved_matrices_are_the_controllers(tmp_path, name, read):
    assert run("platoon", "--save", tmp_path / name).exit_code == 0
    spec = load_spec("platoon")
    design = design_fleet(spec.models, spec.gains, spec.reference)
    with (tmp_path / name).open("rb") as file:
        saved = dict(read(file))
    for key in ("A", "Bm", "Bn", "Cu", "Cs"):
        np.testing.assert_array_equal(saved[f"lorry_{key}"], getattr(design.models["lorry"].law, key))
    np.testing.assert_array_equal(saved["van_Gamma"], design.models["van"].Gamma)
    np.testing.assert_array_equal(saved["target_K"], design.target.K)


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
