"""A release's scenarios give the outputs that they gave, and its recordings open, verify and resume."""

import json
import shutil

import numpy as np
import pytest
from fleets import verified
from released.driving import HERE, resume_sample, run_program
from released.snapshot import contents, outcome, sampled

import flockstep

SCENARIOS = sorted(HERE.glob("*/scenarios/*.yaml"))
RECORDINGS = sorted(HERE.glob("*/recordings/*.flock"))
PROGRAMS = sorted(HERE.glob("*/program.py"))


def named(path):
    return f"{path.parents[1].name}-{path.stem}"


def assert_near_the_pinned(result, release, key):
    with np.load(release / "outputs.npz") as arrays:
        assert_near_tick_by_tick(sampled(result), arrays[key])


def assert_near_tick_by_tick(got, expected):
    """Another processor rounds otherwise, so each tick is held to a share of its largest number so far."""
    scale = np.maximum.accumulate(np.nanmax(np.abs(expected), axis=(1, 2), keepdims=True))
    np.testing.assert_allclose(got / scale, expected / scale, rtol=0, atol=1e-6)


@pytest.mark.parametrize("path", SCENARIOS, ids=named)
def test_a_scenario_keeps_its_outputs(path):
    release, result = path.parents[1], flockstep.simulate(path)
    assert outcome(result) == json.loads((release / "outcomes.json").read_text(encoding="utf-8"))[path.stem]
    assert_near_the_pinned(result, release, path.stem)


@pytest.mark.parametrize("sample", RECORDINGS, ids=named)
def test_a_recording_opens_verifies_and_resumes(sample, tmp_path, private_runs):
    path = shutil.copy(sample, tmp_path / sample.name)
    expected, held = json.loads(sample.with_suffix(".json").read_text(encoding="utf-8")), contents(path)
    assert held["digests"] == expected["digests"]
    assert {key: held["summary"][key] for key in expected["summary"]} == expected["summary"]
    replay = verified(path)
    assert (replay["replayed"], replay["difference"]) == (True, None)

    assert resume_sample(tmp_path, path) == 0
    resumed = flockstep.open_recording(path)
    assert outcome(resumed) == expected["resumed"]
    assert_near_the_pinned(resumed, sample.parents[1], f"resumed {sample.stem}")
    assert verified(path)["difference"] is None


def assert_near(arrays, expected):
    """Each array is held to a share of its largest number, or of 1."""
    assert arrays.keys() >= expected.keys()
    for name, array in expected.items():
        scale = np.nanmax(np.abs(array), initial=1.0)
        np.testing.assert_allclose(arrays[name], array, rtol=0, atol=1e-6 * scale, err_msg=name)


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: path.parent.name)
def test_a_program_computes_what_it_did(program, tmp_path, private_runs):
    with np.load(program.with_suffix(".npz")) as expected:
        assert_near(run_program(program, tmp_path / "now.npz"), dict(expected))
