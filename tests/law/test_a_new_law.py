"""The law that the architecture page shows gets the whole runtime from one file and one line in the table."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fleets import assert_same, kinds, prepared, verified
from world import World

import flockstep
from flockstep.analysis import preparation
from flockstep.law.kinds import KINDS
from flockstep.simulation import lifecycle

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"
GAIN = 0.2


@pytest.fixture(autouse=True)
def proportional(monkeypatch, write):
    """Every design hands out that law."""
    [code] = re.findall(r"```python\n(# proportional.py\n.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    law, usual = runpy.run_path(write("proportional.py", code))["ProportionalLaw"], preparation.cached_design

    def design(*arguments):
        made = usual(*arguments)
        return replace(made, models={name: replace(m, law=law.of(GAIN)) for name, m in made.models.items()})

    monkeypatch.setitem(KINDS, "proportional", lambda data: law.of(data["gain"]))
    monkeypatch.setattr(preparation, "cached_design", design)


def tanks(reference=None, events=None, **links):
    agents = [{"id": i, "x0": [i * i], "offset": -i} for i in (1, 2, 3)]
    graph = {"edges": [(1, 2), (2, 3), (1, 3, 0.5)], **links}
    models = {"tank": flockstep.Model(1, 1, 1)}
    return flockstep.Scenario(
        models=models, agents=agents, graph=graph, reference=reference, events=events, ticks=400
    )


def test_it_does_what_its_equations_say():
    y, u, offsets = np.array([1.0, 4, 9]), np.zeros(3), -np.array([1, 2, 3])
    a = np.array([[0, 0, 0], [1, 0, 0], [0.5, 1, 0]])
    laplacian = (np.diag(a.sum(axis=1)) - a) / (1 + a.sum(axis=1))[:, None]
    result = flockstep.simulate(tanks())
    for tick in range(400):
        np.testing.assert_allclose(result.y[tick, :, 0], y, atol=1e-12)
        y, u = y + u, -GAIN * laplacian @ (y - offsets)
    assert result.synchronized


@pytest.mark.parametrize("reference", [None, {"constant": 5}])
@pytest.mark.parametrize("links", [{}, {"delay": 1, "loss": 0.2}])
def test_nodes_give_the_bits_of_simulate_through_a_join_a_kill_and_a_resume(reference, links, path):
    scenario = tanks(reference, [{"at": 20, "join": {"id": 4, "listens_to": [3], "offset": 7}}], **links)
    with lifecycle.start(prepared(scenario.replace(ticks=150)), path) as run:
        world = World(run, window=7)
        world.until_tick(50)
        world.kill(world.process("3").route)
        world.finish()
    with lifecycle.resume(path, ticks=400) as run:
        World(run).finish()
    result = flockstep.open_recording(path)
    assert kinds(result) == [("join", "4"), ("failure", "3")]
    assert result.synchronized
    assert_same(result, flockstep.simulate(scenario))
    assert (verified(path)["ok"], verified(path)["largest"]) == (True, 0)


def test_check_gives_its_margins_and_foresees_its_run():
    review, result = flockstep.design(tanks()).review, flockstep.simulate(tanks())
    # One follower has z² − z + k GAIN / 2 = 0, whose roots leave the circle at k GAIN / 2 = 1.
    assert review["models"]["tank"]["margins"]["gain"] == [None, pytest.approx(2 / GAIN, rel=1e-3)]
    assert review["models"]["tank"]["peak_input"] == [abs(result.u).max()]
    assert review["predicted_ticks"] == result.settled_at


def test_it_is_stepped_by_hand():
    design, result = flockstep.design(tanks()), flockstep.simulate(tanks())
    first, second = design.controller(offset=-1), design.controller(offset=-2)
    for y, u in zip(result.y[:50], result.u, strict=False):
        assert second.step(y[1], [first.message(y[0])]) == u[1]
    assert second.state["u"] == result.u[50, 1]
