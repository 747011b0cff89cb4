"""Small scenarios, and ways to look at what they recorded."""

import csv
from pathlib import Path

import numpy as np

import flockstep
from flockstep.analysis.preparation import prepare
from flockstep.recording.reader import Reader
from flockstep.simulation.verify import verify

DATA = Path(__file__).parent / "data"

TANK = {"A": 1, "B": 0.5, "C": 1, "disturbances": [{"hz": 0.1, "enters": "input"}]}
CART = {"A": [[1, 0.5], [0, 0.8]], "B": [[0, 0.1], [1, 0]], "C": [[1, 0]], "Cm": [[1, 0], [0, 1]]}
CAR = {"time": "continuous", "A": "0 1 0; 0 0 1; 0 0 -2", "B": [0, 0, 2], "C": [1, 0, 0]}


def chain(model, agents, reference=None, **keys):
    """One model, named m, at ten ticks a second."""
    keys = {"models": {"m": model}, "graph": {"kind": "chain"}, "dt": 0.1, **keys}
    return flockstep.Scenario(agents=agents, reference=reference, **keys)


def ring(count=4, **keys):
    keys = {"models": {"tank": TANK}, "agents": [{"count": count}], "graph": {"kind": "ring"}, **keys}
    return flockstep.Scenario(**keys)


def followers(**keys):
    """Two models in a chain behind a constant reference."""
    agents = [{"id": i, "model": "tank" if i % 2 else "cart"} for i in range(1, 5)]
    reference = {"A": 1, "C": 1, "x0": [2]}
    fleet = {"models": {"tank": TANK, "cart": CART}, "agents": agents, "reference": reference}
    return flockstep.Scenario(**{**fleet, "graph": {"kind": "chain"}, **keys})


def prepared(scenario, **options):
    return prepare(scenario._spec, **options)


def verified(path):
    with Reader(path) as reader:
        return verify(reader)


def kinds(result):
    return [(event["kind"], event["id"]) for event in result.summary["events"]]


def assert_same(one, other):
    assert one.agents == other.agents
    np.testing.assert_array_equal(one.y, other.y)
    np.testing.assert_array_equal(one.u, other.u)


def assert_expected(result, name):
    with (DATA / f"{name}.expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert rows
    for row in rows:
        y, expected = result.y[int(row["tick"]), result.agents.index(row["agent"]), 0], float(row["y1"])
        assert abs(y - expected) <= 1e-8 * max(1, abs(expected)), row
