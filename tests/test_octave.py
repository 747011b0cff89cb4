"""Octave reads what flockstep writes for it."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import flockstep

pytestmark = pytest.mark.slow

AGENTS = ["Zoë", "車両", "a 🚗", "plain"]


@pytest.fixture
def octave(tmp_path):
    """The value of an expression, after some statements."""
    assert shutil.which("octave"), "Install Octave, as with `apt-get install octave`."

    def value_of(statements, expression):
        script = f"{statements}; fputs(stdout, jsonencode({expression}, 'ConvertInfAndNaN', true));"
        command = ["octave", "--quiet", "--no-init-file", "--no-history", "--eval", script]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=120)
        assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
        return json.loads(done.stdout)

    return value_of


def scenario_file(write, names):
    models = {
        name: {"A": [[1, 0.1], [0, 0.5]], "B": np.eye(2).tolist(), "C": [[1, 0], [1, 1]]} for name in names
    }
    agents = [{"id": agent, "model": names[i % len(names)]} for i, agent in enumerate(AGENTS)]
    keys = {"graph": "chain", "reference": {"constant": [1, 2]}, "ticks": 30, "dt": 0.5}
    return write("s.json", json.dumps({"models": models, "agents": agents, **keys}))


async def test_the_exports(shell, write, octave):
    result = flockstep.simulate(scenario_file(write, ["m"]), out=shell.folder / "run.flock")
    for name in ("run.mat", "run.csv"):
        await shell("export", "run.flock", name)
    read = octave("s = load('run.mat')", "s")
    assert read.pop("agents") == AGENTS
    assert set(read) == {"tick", "time", "error", "y", "u", "yr"}
    for name, values in read.items():
        assert_allclose(values, getattr(result, name), rtol=1e-12, atol=1e-14)
    columns = octave(
        "c = textscan(fopen('run.csv'), '%f%f%s%f%*[^\\n]', 'Delimiter', ',', 'HeaderLines', 1)", "c"
    )
    assert columns[2][:4] == AGENTS
    assert_allclose(columns[3], result.y[:, :, 0].ravel(), rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("names", [["car", "lorry"], ["Zoë"], ["Zoë", "車両", "van"]])
async def test_a_saved_design(shell, write, octave, names):
    for name in ("design.mat", "design.npz"):
        await shell("check", scenario_file(write, names), "--save", name)
    read = octave(
        "s = load('design.mat'); s.models = cellstr(s.models); s.prefixes = cellstr(s.prefixes)", "s"
    )
    with np.load(shell.folder / "design.npz") as saved:
        assert set(read) == set(saved) and read["models"] == names
        for name, expected in saved.items():
            if expected.dtype.kind == "U":
                assert read[name] == expected.tolist()
            else:
                assert_allclose(np.ravel(read[name]), expected.ravel(), rtol=1e-12, atol=1e-14)
