import io

import matplotlib
import numpy as np
import pytest
from fleets import chain
from made_up import record, ring
from matplotlib import font_manager
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text

import flockstep
from flockstep.figures import graph_panel, labels
from flockstep.figures.composition import overview
from flockstep.figures.placement import place
from flockstep.fleet.events import Failure, Link, SetLink
from flockstep.fleet.graph import Graph
from flockstep.recording.format import Logged
from flockstep.recording.reader import Reader

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def drawn(tmp_path):
    def draw(y, **options):
        with Reader(record(tmp_path / "run.flock", y, **options)) as reader:
            figure = overview(reader)
        figure.savefig(io.BytesIO(), format="raw", dpi=40)
        return figure

    return draw


def words(figure):
    return {text.get_text() for text in figure.findobj(Text)}


def panel(figure, label):
    return next(axes for axes in figure.axes if label in axes.get_ylabel())


def waves(ticks, agents, outputs=1):
    return np.sin(0.1 * np.arange(ticks)[:, None, None] + np.arange(agents * outputs).reshape(agents, -1))


def test_it_shows_reference_error_events_and_graph_and_changes_no_setting(drawn):
    settings = dict(dict.items(matplotlib.rcParams))
    y, events = waves(400, 3, 2), [Logged(2 * i, "script", SetLink("1", "3", Link())) for i in range(200)]
    figure = drawn(y, yr=2 * y[:, 0], events=events)
    np.testing.assert_array_equal(panel(figure, "y_{2}").lines[-1].get_ydata(), 2 * y[:, 0, 1])
    error, (*_, strip, graph) = panel(figure, "max"), figure.axes
    assert error.get_yscale() == "log"
    assert [line.get_ydata()[0] for line in error.lines if line.get_label() == "tolerance"] == [1e-6]
    np.testing.assert_allclose(strip.lines[0].get_xdata(), 0.2 * np.arange(200))
    assert [line.get_marker() for line in graph.lines] == ["s", "o", "o"]
    assert len(graph.findobj(FancyArrowPatch)) == 3
    assert figure._repr_png_()[0].startswith(b"\x89PNG")
    assert dict(dict.items(matplotlib.rcParams)) == settings


def test_a_short_transient_gets_a_close_up(drawn):
    y = waves(5000, 3) * np.exp(-np.arange(5000) / 20)[:, None, None]
    start, end = panel(drawn(y), r"\bar{y}").get_xlim()
    assert start <= 0 and 5 < end < 15


def test_odd_names_stay_plain_text(drawn, monkeypatch):
    fonts = [font for font in font_manager.fontManager.ttflist if font.name == "DejaVu Sans"]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", fonts)
    monkeypatch.setattr(labels, "_family_with", labels._family_with.__wrapped__)
    names = ["<b>", "=1+1", "$x_{$", "_a", "車", "a" * 62 + "z"]
    figure = drawn(waves(20, 6), graph=ring(names), name=r"$\nope$")
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert set(legend) == {*names[:4], r"\u8eca", "a" * 9 + "…" + "a" * 9 + "z"}
    assert r"$\nope$" in words(figure)


def test_a_large_fleet_has_a_band_and_an_adjacency_matrix(drawn):
    figure = drawn(waves(5, 1000))
    assert "range of all 1,000" in words(figure)
    linked = figure.axes[-1].images[0].get_array()
    assert linked[0, -1] and not linked[-1, 0]


def test_divergence_runs_off_the_panel(drawn):
    y = waves(50, 3)
    y[30:, 0], y[35:, 1], y[40:] = 1e300, -np.inf, np.nan
    figure = drawn(y, verdict="diverged", ended="diverged", diverged_at=30)
    error = panel(figure, "max")
    assert np.nanmax(error.lines[0].get_ydata()) > error.get_ylim()[1]
    assert [line.get_xdata()[0] for line in error.lines if line.get_label() == "diverged"] == [3.0]


def test_one_tick_with_an_error_of_zero(drawn):
    figure = drawn(np.ones((1, 1, 1)))
    assert "exactly 0" in words(figure)
    assert "." in [line.get_marker() for line in figure.axes[0].lines]


def test_a_run_that_failed_before_its_first_tick(drawn):
    events = [Logged(0, "failure", Failure("1", "it died"))]
    figure = drawn(np.zeros((0, 2, 1)), verdict="failed", ended="failed", events=events)
    assert {"2 agents, 0 ticks: failed", "failure"} <= words(figure)


def test_nodes_never_overlap():
    star = Graph({"0": {}} | {str(i): {"0": Link()} for i in range(1, 30)})
    for graph in (star, *(ring(map(str, range(count))) for count in range(2, 121))):
        points = place(graph.sources, (edge[:2] for edge in graph.edges()))
        distances = np.linalg.norm(points[:, None] - points, axis=2) + np.eye(len(points))
        assert distances.min() > 0.12


def test_limits_are_drawn_with_their_models_unless_they_would_flatten_the_curves():
    lag = {"A": 0.9, "B": 0.1, "C": 1, "design": {"method": "track"}}
    models = {"$small": lag | {"u_max": 2, "y_max": 1e4}, "large": lag | {"u_min": -1, "u_max": 3}}
    agents = [{"model": name} for name in models]
    figure = flockstep.simulate(chain(None, agents, {"constant": 1}, models=models, ticks=60)).plot()
    figure.savefig(io.BytesIO(), format="raw", dpi=40)
    inputs = panel(figure, "u")
    assert [line.get_ydata()[0] for line in inputs.lines if line.get_label() == "limit"] == [-2, -1, 2, 3]
    assert inputs.get_ylim()[0] < -2 and inputs.get_ylim()[1] > 3
    assert {"$small", "large", "limits off the scale: 10000"} <= words(figure)
    assert panel(figure, "y").get_ylim()[1] < 10


@pytest.mark.parametrize("count", [4, 200])
def test_imperfect_links_are_marked(drawn, count):
    plain = ring(map(str, range(1, count + 1)), None)
    for graph, marked in ((plain, 0), (plain.changed(SetLink("1", "2", Link(delay=3))), 1)):
        figure = drawn(waves(30, count), graph=graph)
        colours = [arrow.get_edgecolor() for arrow in figure.findobj(FancyArrowPatch)]
        cells = (image.get_array().reshape(-1, 4) for axes in figure.axes for image in axes.images)
        colours += [tuple(cell) for image in cells for cell in image]
        assert colours.count(matplotlib.colors.to_rgba(graph_panel.IMPERFECT)) == marked
        assert ("late or lossy link" in words(figure)) == marked
