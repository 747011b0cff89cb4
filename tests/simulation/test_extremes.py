"""A result's spread, its closest approach, and what it says is left of its error."""

import shutil
from itertools import pairwise

import numpy as np
import pytest
from click.testing import CliRunner
from fleets import DATA, chain
from released.driving import HERE

import flockstep
from flockstep.console.cli import cli
from flockstep.fleet.nearest import PairSearch
from flockstep.simulation.residue import shape_of

LAG = {"time": "continuous", "A": -1, "B": 1, "C": 1, "start": "rest"}


def distances(y):
    apart = np.linalg.norm(y[:, :, None, :3] - y[:, None, :, :3], axis=3)
    return np.where(np.triu(np.ones(apart.shape[1:], bool), 1), apart, np.inf)


def said(*words):
    return CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False).stdout


@pytest.mark.parametrize("step", [0.0, 0.003, 1.0])
@pytest.mark.parametrize(("count", "outputs"), [(2, 1), (40, 1), (7, 4), (49, 2), (60, 3)])
def test_the_nearest_two_are_those_of_a_full_search_however_the_ticks_are_cut(count, outputs, step):
    random = np.random.default_rng(count)
    lattice = np.transpose(np.divmod(np.arange(count), 7)) if outputs == 2 else None
    start = 10 * random.random((count, outputs)) if lattice is None else lattice
    y = (
        start
        + step * random.normal(size=(200, count, outputs)).cumsum(axis=0)
        + np.arange(200)[:, None, None]
    )
    apart = distances(y)
    for cuts in ([0, 200], [0, 1, 2, 50, 51, 200], range(201)):
        search, best = PairSearch(), (np.inf,)
        for first, last in pairwise(cuts):
            if found := search.nearest(y[first:last], best[0]):
                best = found._replace(row=first + found.row)
        assert best[0] == pytest.approx(apart.min(), rel=1e-12)
        assert apart[best[1:]] == pytest.approx(best[0], rel=1e-12)


def test_points_that_coincide_or_overflow():
    y = np.zeros((3, 100, 2))
    assert PairSearch().nearest(y) == (0, 0, 0, 1)
    y[:, :, 0], y[1:, 5] = np.arange(100), np.nan
    assert PairSearch().nearest(y) == (1, 0, 0, 1)
    assert PairSearch().nearest(y[1:]) is None


def test_they_are_taken_at_every_tick_and_survive_a_resume(tmp_path):
    scenario = DATA / "cases" / "stop_order.yaml"
    whole = flockstep.simulate(scenario)
    apart = distances(whole.y)
    tick, one, other = np.unravel_index(apart.argmin(), apart.shape)
    expected = {
        "spread": np.ptp(whole.y[:, :, 0] - [0, -10, -20, -30], axis=1).max(),
        "closest": {"distance": apart.min(), "ids": [whole.agents[one], whole.agents[other]], "tick": tick},
    }
    sentence = said(
        "simulate", scenario, "--ticks", 400, "--record-every", 77, "--out", tmp_path / "run.flock"
    )
    assert "the error reached 133 and the spread reached 6.12" in sentence
    assert f"closest approach was 4.97, of c and d at tick {tick}" in sentence
    said("resume", tmp_path / "run.flock", "--ticks", 900)
    for result in (whole, flockstep.open_recording(tmp_path / "run.flock")):
        assert {key: result.summary[key] for key in expected} == expected
        assert (result.spread, result.closest) == tuple(expected.values())


def test_a_fleet_without_offsets_that_only_closes_in_has_nothing_to_add(write):
    agents = "agents: [{x0: 1}, {x0: 0}]\ngraph: chain\nreference: {constant: 0}\n"
    path = write("lag.yaml", "models: {m: {A: 0.9, B: 1, C: 1, design: {method: robust}}}\n" + agents)
    sentence = said("simulate", path, "--out", path.with_suffix(".flock"))
    assert "synchronized" in sentence and "On the way" not in sentence and "closest" not in sentence
    summary = flockstep.open_recording(path.with_suffix(".flock")).summary
    assert (summary["spread"], summary["closest"], summary["left"]) == (1, None, None)


def test_an_older_recording_gets_them_from_its_samples(tmp_path):
    result = flockstep.open_recording(
        shutil.copy(HERE / "e3a9763" / "recordings" / "cut-off.flock", tmp_path)
    )
    assert result.summary["closest"]["distance"] == pytest.approx(np.nanmin(distances(result.y)))
    assert 0 < result.summary["spread"] <= 2 * result.peak


TICKS = np.arange(600)
NOISE = np.random.default_rng(1).normal(size=600)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize(
    ("signal", "kind", "size", "cycles"),
    [
        (np.full(600, -3.0), "constant", 3, None),
        (3 + 0.5 * NOISE, "constant", 3, None),
        (2 * np.sin(2 * np.pi * 0.0123 * TICKS + 1), "tone", 2, 0.0123),
        (0.5 + 2 * np.sin(2 * np.pi * 0.31 * TICKS) + 0.3 * NOISE, "tone", 2, 0.31),
        (2 * (-1.0) ** TICKS, "tone", 2, 0.5),
        (2 * NOISE, "noise", 2, None),
        (0.9999**TICKS, "falling", 0.94, None),
        (0.99**TICKS * np.cos(0.3 * TICKS), "falling", 0.0029, None),
        (1 + TICKS / 600, "growing", 2, None),
        (np.ones(3), "unknown", 1, None),
    ],
)
def test_the_shape_of_an_error(signal, kind, size, cycles, scale):
    found = shape_of(scale * signal)
    assert (found.kind, found.size / scale) == (kind, pytest.approx(size, rel=0.1))
    assert found.cycles == (cycles and pytest.approx(cycles, rel=2e-3))


@pytest.mark.parametrize(
    ("model", "odd", "kind", "words"),
    [
        ({"design": {"method": "track"}}, {"actual": {"gain": 0.8}}, "constant", "a constant of"),
        ({}, {"actual": {"disturbances": [{"hz": 0.7}]}}, "tone", "a tone of 0.7 Hz"),
        ({}, {"actual": {"noise": 0.01}}, "noise", "noise with a standard deviation of 0.01"),
        ({}, {"actual": {"u_max": 1.5}}, "limit", "input 1 at its `actual` limit of 1.5"),
        ({"u_max": 3}, {"actual": {"gain": 0.5}}, "limit", "input 1 at its limit of 3"),
    ],
)
def test_an_unsynchronized_run_says_what_is_left(model, odd, kind, words):
    result = flockstep.simulate(chain(LAG | model, [{"id": "a"}, {"id": "b"} | odd], {"constant": 2}))
    left = result.summary["left"]
    assert (result.verdict, left["kind"], left["id"]) == ("not synchronized", kind, "b")
    assert words in left["text"]


def test_the_closing_sentence_names_a_tone_that_is_left(tmp_path):
    sentence = said("simulate", DATA / "cases" / "tone_off.yaml", "--out", tmp_path / "run.flock")
    assert "is not synchronized" in sentence and "a tone of 10.1 Hz" in sentence


def test_parameters_that_no_fmu_takes_draw_a_warning():
    scenario = chain(LAG, [{"id": "a"}, {"id": "b", "actual": {"set": {"gain": 2}}}], {"constant": 2})
    (warning,) = flockstep.simulate(scenario).summary["warnings"]
    assert "`actual.set` has no effect on agent b" in warning
