"""The release itself runs beside this checkout.

On one machine, a replay of its recordings may not differ in any bit. A fresh design has to agree to
round-off, and warnings may be reworded.
"""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from fleets import assert_same, verified
from released.driving import HERE, flockstep_command, resume_sample, run_program
from released.snapshot import outcome
from released.test_outputs import (
    PROGRAMS,
    RECORDINGS,
    SCENARIOS,
    assert_near,
    assert_near_tick_by_tick,
    named,
)

import flockstep
from benchmarks import release

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600), pytest.mark.usefixtures("private_runs")]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The variables under which each pinned release runs."""
    found = {}
    for commit in {path.parents[1].name for path in SCENARIOS}:
        folder = tmp_path_factory.mktemp(commit)
        found[commit] = release.environment(commit, folder)
        env = os.environ | found[commit]
        asked = [sys.executable, "-c", "import flockstep.agent.node as node; print(node.__file__)"]
        assert subprocess.check_output(asked, env=env, cwd=HERE, text=True).startswith(str(folder))
    return found


def assert_same_recording(one, other):
    one, other = flockstep.open_recording(one), flockstep.open_recording(other)
    assert_same(one, other)
    np.testing.assert_array_equal(one.error, other.error)
    for key in ("verdict", "settled_at", "peak", "events"):
        assert one.summary[key] == other.summary[key]


@pytest.mark.parametrize("verb", ["simulate", "run"])
@pytest.mark.parametrize("path", SCENARIOS, ids=named)
def test_a_scenario(path, verb, released, tmp_path):
    # The rings of 60 take minutes as processes, and their start shows as much as the whole.
    words = verb, path, *(["--ticks", 300] if verb == "run" and path.stem.endswith("-60") else [])
    flockstep_command(tmp_path, *words, "--out", "then.flock", env=released[path.parents[1].name])
    flockstep_command(tmp_path, *words, "--out", "now.flock")
    replay = verified(tmp_path / "then.flock")
    assert (replay["ok"], replay["replayed"], replay["largest"]) == (True, True, 0)
    now, then = (flockstep.open_recording(tmp_path / f"{name}.flock") for name in ("now", "then"))
    assert outcome(now) == outcome(then)
    assert_near_tick_by_tick(*(np.concatenate([each.y, each.u], axis=2) for each in (now, then)))


@pytest.mark.parametrize("sample", RECORDINGS, ids=named)
def test_a_resumed_recording(sample, released, tmp_path):
    for name, env in (("then", released[sample.parents[1].name]), ("now", None)):
        (tmp_path / name).mkdir()
        assert resume_sample(tmp_path / name, shutil.copy(sample, tmp_path / name / sample.name), env) == 0
    assert_same_recording(tmp_path / "now" / sample.name, tmp_path / "then" / sample.name)


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: path.parent.name)
def test_a_program(program, released, tmp_path):
    then = run_program(program, tmp_path / "then.npz", released[program.parent.name])
    assert_near(run_program(program, tmp_path / "now.npz"), then)
