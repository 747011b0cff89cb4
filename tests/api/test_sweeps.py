"""Many runs of one design, from Python."""

import logging
import pickle
import tempfile
import threading

import numpy as np
import pytest
from fleets import TANK, assert_same, followers, ring

import flockstep
from flockstep.common import threads
from flockstep.synthesis import cache


@pytest.fixture
def designs(monkeypatch):
    """Has an entry for each time that a fleet was really designed."""
    made, design = [], cache.design_fleet
    monkeypatch.setattr(cache, "_designs", {})
    monkeypatch.setattr(cache, "design_fleet", lambda *given: (made.append(given), design(*given))[1])
    return made


def test_a_sweep_designs_once_and_gets_what_fresh_designs_give(designs):
    base = followers(ticks=50)
    variants = [
        *(base.replace(seed=seed) for seed in range(3)),
        base.replace(graph={"kind": "star"}),
        base.replace(reference={"A": 1, "C": 1, "x0": [-7]}),
    ]
    results = list(map(flockstep.simulate, variants))
    assert len(designs) == 1
    for scenario, result in zip(variants, results, strict=True):
        cache._designs.clear()
        assert_same(fresh := flockstep.simulate(scenario), result)
        assert fresh.summary["warnings"] == result.summary["warnings"]


@pytest.mark.parametrize(
    ("change", "count"),
    [
        ({"actual": {"gain": 0.9}}, 1),
        ({"B": 0.5000001}, 2),
        ({"u_max": 3}, 2),
        ({"design": {"decay": 0.9}}, 2),
    ],
)
def test_any_change_that_a_design_may_read_designs_again(change, count, designs):
    for model in (TANK, TANK | change):
        flockstep.simulate(ring(models={"tank": model}), ticks=2)
    assert len(designs) == count


def test_a_warning_names_its_own_file(write, designs):
    text = "agents: 2\ngraph: chain\nmodels: {m: {A: 0.5, B: 1, C: 1, E: 1, S: 1.01}}\n"
    for name in ("one.yaml", "two.yaml"):
        warnings = flockstep.design(write(name, text)).review["warnings"]
        assert any(f"{name}, line 3, models.m.S: the disturbance grows" in line for line in warnings)


def test_changing_a_review_changes_no_later_one(designs):
    review = flockstep.design(ring()).review["models"]["tank"]
    review["radii"].clear()
    review["checks"][0].clear()
    later = flockstep.design(ring()).review["models"]["tank"]
    assert later["radii"]
    assert later["checks"][0]


async def test_a_design_stands_for_its_scenario(designs, private_runs):
    designed, expected = flockstep.design(ring(ticks=400)), flockstep.simulate(ring(), ticks=7)
    cache._designs.clear()
    async with flockstep.launch(designed, ticks=7) as fleet:
        await fleet.wait()
    for result in (flockstep.simulate(designed, ticks=7), flockstep.run(designed, ticks=7), fleet.result):
        assert_same(result, expected)
        assert result.summary["warnings"] == expected.summary["warnings"] != []
    assert flockstep.simulate(designed).ticks == 400
    assert len(designs) == 1


def test_a_small_run_touches_no_file_and_is_a_whole_result(monkeypatch, path):
    scenario = followers(ticks=60, events=[{"at": 9, "leave": 4}])
    on_file = flockstep.simulate(scenario, out=path, record_every=2)
    monkeypatch.setattr(tempfile, "mkdtemp", None)
    result = pickle.loads(pickle.dumps(flockstep.simulate(scenario, record_every=2)))  # noqa: S301
    assert_same(result, on_file)
    np.testing.assert_array_equal(result.error, on_file.error)
    assert (result.recording, result.summary["recording"]) == (None, None)
    assert result.summary["events"] == on_file.summary["events"]
    assert len(result.plot().axes) == len(on_file.plot().axes)


def test_a_slow_design_says_what_it_works_on(monkeypatch, caplog, designs):
    told, design = threading.Event(), cache.design_fleet

    def slow(*given):
        given[-1]("cart")
        while "the model cart (2 of 2), after" not in caplog.text:
            told.wait(0.01)
        return design(*given)

    monkeypatch.setattr(threads, "TELL_EVERY", 0.01)
    monkeypatch.setattr(cache, "design_fleet", slow)
    with caplog.at_level(logging.INFO, "flockstep"):
        flockstep.design(followers())
    assert "still designing the controller of the model cart" in caplog.text
