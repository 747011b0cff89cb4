"""The forecast against what then happens, and the fleet's warnings."""

import json

import numpy as np
import pytest

import flockstep
from flockstep.analysis.mixing import mixing
from flockstep.analysis.review import review
from flockstep.synthesis import design_fleet

MASS = {"A": [[1, 0.1], [0, 1]], "B": [0, 0.1], "C": [1, 0], "disturbances": [{"hz": 0.05}]}
TRIPLE = {"A": [[1, 1, 0], [0, 1, 1], [0, 0, 1]], "B": [0, 0, 1], "C": [1, 0, 0]}


def fleet(kind="chain", count=3, model=MASS, undirected=False, **rest):
    graph = {"kind": kind, "undirected": undirected}
    return flockstep.Scenario(models={"m": model}, agents=count, graph=graph, **rest)


def reviewed(scenario):
    spec = scenario._spec
    return review(spec, design_fleet(spec.models, spec.gains, spec.reference))


@pytest.mark.parametrize("reference", [None, {"ramp": 1}])
@pytest.mark.parametrize(("kind", "count"), [("chain", 5), ("ring", 40), ("chain", 400), ("grid", 400)])
def test_the_predicted_ticks_are_those_of_the_run(kind, count, reference):
    scenario = fleet(kind, count, reference=reference)
    predicted = reviewed(scenario).forecast.predicted_ticks
    result = flockstep.simulate(scenario, ticks=int(1.3 * predicted), record_every=1000)
    assert result.settled_at == pytest.approx(predicted, rel=0.1)


@pytest.mark.parametrize("reference", [None, {"constant": 1}])
@pytest.mark.parametrize(
    ("kind", "count", "undirected", "accuracy"),
    [("random", 30, False, 1e-9), ("ring", 320, False, 1e-6), ("grid", 324, True, 1e-6)],
)
def test_the_graph_rate_is_that_of_the_dense_matrix(kind, count, undirected, accuracy, reference):
    graph = fleet(kind, count, undirected=undirected, reference=reference)._spec.graph
    a = graph.adjacency().toarray()
    degree, root = a.sum(axis=1), np.eye(count)[0] * bool(reference)
    D = np.eye(count) - (np.diag(degree + root) - a) / (degree + 1 + bool(reference))[:, None]
    expected = np.sort(abs(np.linalg.eigvals(D)))[-1 if reference else -2]
    assert 1 - mixing(graph, 1 if graph.roots is None else 2).rate == pytest.approx(
        1 - expected, rel=accuracy
    )


def test_a_degree_bound_slows_its_agent():
    assert mixing(
        fleet(count=[{"id": 1}, {"id": 2, "degree_bound": 9}])._spec.graph, 1
    ).rate == pytest.approx(0.9)


def test_a_vast_ring_gets_an_estimate():
    count = 30_000
    result = reviewed(fleet("ring", count))
    assert 1 - result.forecast.decay_rate == pytest.approx(1 - np.cos(np.pi / count), rel=1e-3)
    assert result.forecast.estimate
    assert "too few" in result.warnings[-1]


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (fleet(ticks=50), "50 ticks are too few"),
        (fleet(events=[{"at": 950, "disturb": {"id": 2, "w": [1, 1]}}]), "the event at tick 950"),
        (fleet(model=TRIPLE, ticks=100_000), "outgrow float64"),
        (fleet(count=[{"id": 1, "w0": [1e12, 0]}, {"id": 2}], reference={"constant": 1}), "round-off"),
        (fleet(model={"A": 0.5, "B": 1, "C": 1, "E": 1, "S": 2}, reference={"constant": 1}), "round-off"),
        (fleet("ring", 2000, model=TRIPLE), "amplified"),
    ],
)
def test_a_doubtful_fleet_draws_a_warning(scenario, words):
    result = reviewed(scenario)
    assert result.ok
    assert any(words in warning for warning in result.warnings), result.warnings
    assert json.loads(json.dumps(result.to_json(), allow_nan=False))["warnings"] == list(result.warnings)


@pytest.mark.parametrize("scenario", [fleet(), fleet(count=1), fleet(count=1, reference={"constant": 0})])
def test_a_sound_fleet_draws_none(scenario):
    result = reviewed(scenario)
    assert result.ok
    assert result.warnings == ()
    assert result.forecast.decay_rate < 1


def test_a_disturbance_that_outruns_the_graph_is_refused():
    result = reviewed(fleet(model={"A": 0.5, "B": 1, "C": 1, "E": 1, "S": 3}))
    assert not result.ok
    assert "the factor 1.5" in str(result.faults[0])
