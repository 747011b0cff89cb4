"""Paths, the closest approach and the animation."""

import io

import numpy as np
import pytest
from fleets import chain
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import record
from matplotlib.text import Text
from PIL import Image

import flockstep
from flockstep.analysis.approach import closest_approach
from flockstep.console.report import write_report
from flockstep.recording.reader import Reader

pytestmark = pytest.mark.filterwarnings("error")
PUCK = {"A": np.eye(2), "B": 0.1 * np.eye(2), "C": np.eye(2)}


@pytest.fixture(scope="module")
def crossing(tmp_path_factory):
    """Two agents change sides, 1 apart, and a third joins far off."""
    agents = [{"id": name, "x0": x0, "offset": x0} for name, x0 in (("<a>", [-5, 0]), ("$b", [5, 1]))]
    events = [
        {"at": 20, "formation": {"<a>": [5, 0], "$b": [-5, 1]}},
        {"at": 100, "join": {"id": "c", "listens_to": ["$b"], "x0": [0, 9], "offset": [0, 5]}},
    ]
    puck = PUCK | {"design": {"settling_time": 8}}
    scenario = chain(puck, agents, {"constant": 0}, events=events, ticks=150)
    return flockstep.simulate(scenario, out=tmp_path_factory.mktemp("motion") / "run.flock")


def reported(recording, kind):
    with Reader(recording) as reader:
        write_report(reader, file := io.BytesIO(), kind)
    return file


def test_the_report_has_the_paths_and_the_closest_approach(crossing):
    nearest = np.linalg.norm(crossing.y[:, 0] - crossing.y[:, 1], axis=1).min()
    assert 1 <= nearest < 1.05
    figure = crossing.plot()
    paths = next(axes for axes in figure.axes if axes.get_xlabel() == "$y_1$")
    np.testing.assert_array_equal(paths.lines[0].get_xydata(), crossing.y[:, 0])
    assert any(f"closest approach {nearest:.3g}: <a> and $b" in t.get_text() for t in figure.findobj(Text))
    page = reported(crossing.recording, "html").getvalue().decode()
    assert f"{nearest:.3g}" in page and "collision" in page and "<a>" not in page


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(2, 6), st.integers(1, 3))
def test_the_closest_approach_is_that_of_a_full_search(tmp_path_factory, seed, agents, outputs):
    steps = np.random.default_rng(seed).normal(size=(1500, agents, outputs))
    y = steps.cumsum(axis=0) + 30 * np.arange(agents)[:, None]
    path = record(tmp_path_factory.mktemp("walk") / "run.flock", y, offsets={"1": (1.0,) * outputs})
    apart = np.linalg.norm(y[:, :, None] - y[:, None], axis=3) + 1e9 * np.eye(agents)
    with Reader(path) as reader:
        found = closest_approach(reader)
    assert found.distance == pytest.approx(apart.min())
    one, other = (int(name) - 1 for name in found.agents)
    assert apart[round(found.time / 0.1), one, other] == pytest.approx(found.distance)


def test_the_report_has_the_results_figures_though_most_ticks_are_not_recorded(path):
    agents = [{"x0": x0, "offset": [-x0[0], x0[1]]} for x0 in ([-5, 0], [5, 0.002])]
    scenario = chain(PUCK | {"design": {"settling_time": 8}}, agents, {"constant": 0}, ticks=90)
    full, sparse = flockstep.simulate(scenario), flockstep.simulate(scenario, out=path, record_every=40)
    apart = np.linalg.norm(full.y[:, 0] - full.y[:, 1], axis=1)
    assert apart.min() < 0.5 * apart[::40].min()
    with Reader(path) as reader:
        found = closest_approach(reader)
    assert (found.distance, found.time) == pytest.approx((apart.min(), apart.argmin() * scenario.dt))
    assert found.curve[:, 1].min() == found.distance
    page = reported(path, "html").getvalue().decode()
    assert f"<dd>{apart.min():.3g}, of 1 and 2" in page
    assert f"Largest spread</dt><dd>{sparse.summary['spread']:.3g}" in page


def test_a_fleet_that_is_to_meet_has_no_closest_approach(tmp_path):
    with Reader(record(tmp_path / "run.flock", np.zeros((5, 3, 2)))) as reader:
        assert closest_approach(reader) is None


@pytest.mark.slow
def test_the_animation_moves_the_agents_across_and_lists_the_events(crossing):
    gif = Image.open(reported(crossing.recording, "gif"))
    assert gif.format == "GIF" and gif.n_frames == 150 and gif.info["loop"] == 0

    def frame(index):
        gif.seek(index)
        return np.asarray(gif.convert("RGB"), int)

    def column_of_the_first_agent(picture):
        blue = abs(picture[:, :450] - [0, 114, 178]).max(axis=2) < 25
        return np.median(np.nonzero(blue)[1])

    first, last = frame(0), frame(149)
    assert column_of_the_first_agent(first) < 150 < 350 < column_of_the_first_agent(last)
    assert first[260:, 470:].min() > 240 and last[260:, 470:].min() < 150


@pytest.mark.parametrize("shape", [(1, 1, 1), (4, 3, 1), (4, 700, 3)])
def test_any_fleet_can_be_animated_even_as_it_diverges(shape, tmp_path):
    y = np.random.default_rng(0).normal(size=shape)
    y[2:, 0], y[3:] = 1e300, np.nan
    assert Image.open(reported(record(tmp_path / "run.flock", y), "gif")).n_frames == shape[0]


def test_a_run_with_no_tick_has_no_animation(tmp_path):
    with pytest.raises(flockstep.InputError, match="no tick has been recorded"):
        reported(record(tmp_path / "run.flock", np.zeros((0, 2, 2))), "gif")
