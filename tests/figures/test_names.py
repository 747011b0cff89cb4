"""Outputs and inputs go by the user's words in every picture."""

import io

import numpy as np
import pytest
from fleets import chain
from matplotlib.text import Text

import flockstep
from flockstep.console.report import write_report
from flockstep.figures.animation import _Animation
from flockstep.recording.reader import Reader

pytestmark = pytest.mark.filterwarnings("error")
ODD = "$x_{<b>$"
VARIABLES = {"inputs": ["thrust", "$\\bad$"], "outputs": ["x", "north"], "units": ["<m>", "<m>"]}


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    puck = {"A": np.eye(2), "B": 0.1 * np.eye(2), "C": np.eye(2), "variables": VARIABLES}
    agents = [{"offset": [0, 0]}, {"offset": [3, 1]}]
    scenario = chain(puck, agents, {"constant": 0}, ticks=60, outputs=[ODD, {}])
    return flockstep.simulate(scenario, out=tmp_path_factory.mktemp("names") / "run.flock")


def words(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {" ".join(text.get_text().split()) for text in figure.findobj(Text)}


def test_the_figure_and_the_animation_have_names_and_units(named):
    outputs = {f"{ODD} (<m>)", "north (<m>)"}
    shown = words(named.plot())
    assert outputs | {"thrust", "$\\bad$", "distance (<m>)", "error, less the offsets (<m>)"} <= shown
    assert not any("$y_" in text or "$u_" in text for text in shown)
    with Reader(named.recording) as reader:
        assert outputs | {"error (<m>)"} <= words(_Animation(reader)._figure)


def test_the_page_has_them_as_text(named):
    with Reader(named.recording) as reader:
        write_report(reader, file := io.BytesIO(), "html")
    page = file.getvalue().decode()
    assert "$x_{&lt;b&gt;$ (&lt;m&gt;), north (&lt;m&gt;)" in page
    assert f"{named.peak:.3g} &lt;m&gt;" in page
    assert "<m>" not in page


def test_an_input_has_no_name_where_models_disagree_on_it():
    models = {
        name: {"A": 1, "B": 0.1, "C": 1, "variables": {"inputs": [name], "outputs": ["level"]}}
        for name in ("pump", "valve")
    }
    fleet = {"agents": [{"model": name} for name in models], "graph": {"kind": "chain"}}
    scenario = flockstep.Scenario(models=models, **fleet, reference={"constant": 1}, ticks=20)
    shown = words(flockstep.simulate(scenario).plot())
    assert {"level", "$u$"} <= shown and "pump" not in shown
