"""A blank key draws a warning, and an `actual` plant starts as its model says."""

import json
from pathlib import Path

import numpy as np
import pytest
from fleets import verified
from scipy import signal

import flockstep
from flockstep.scenario import parse_model
from flockstep.scenario.loading import read_model

CASES = Path(__file__).parents[1] / "data" / "cases"


def test_a_blank_limit_is_named_with_its_line():
    (warning,) = flockstep.load(CASES / "blank_limit.yaml").warnings
    assert "line 6, models.m.u_max: `u_max` is blank, and so sets no limit" in warning


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"reference": None}, "reference"),
        ({"model": {"uncertainty": {"gain": 0.1, "delay": None}}}, "models.car.uncertainty.delay"),
        ({"model": {"design": {"settling_time": None}}}, "models.car.design.settling_time"),
        ({"agents": [{}, {"offset": None}]}, "agents[1].offset"),
        ({"agents": [{}, {"actual": {"u_min": None}}]}, "agents[1].actual.u_min"),
        ({"reference": {"sinusoid": {"hz": 0.1, "amplitude": None}}}, "reference.sinusoid.amplitude"),
        ({"graph": {"kind": "chain", "undirected": None}}, "graph.undirected"),
        ({"events": [{"at": 1, "link": {"from": 1, "to": 3, "loss": None}}]}, "events[0].link.loss"),
    ],
)
def test_every_blank_key_is_named(spec_of, keys, place):
    (warning,) = spec_of(**keys).warnings
    assert warning.startswith(f"{place}: ") and "is blank" in warning


def test_many_blanks_leave_room_for_other_warnings(spec_of):
    warnings = spec_of(agents=[{"x0": None}] * 100, events=[{"at": 5000, "leave": 100}]).warnings
    assert len(warnings) == 4 and "never happens" in warnings[-1]


def test_a_blank_in_a_models_file_is_not_lost_on_the_way(write):
    file = write("m.yaml", "A: 1\nB: 1\nC: 1\nu_max:\nactual: {gain: 2, noise: }\n")
    scenario = flockstep.Scenario(models={"m": flockstep.Model(file=file)}, agents=2, graph="chain")
    parse_model(*read_model(file), 1.0, joiner := [])
    for warnings in (scenario.warnings, joiner):
        assert [warning.split(":")[0] for warning in warnings] == ["models.m.u_max", "models.m.actual.noise"]


def test_parameters_beside_a_file_add_to_its_variables(write):
    plant = {"A": 1, "B": 1, "C": 1, "variables": {"inputs": ["force"], "set": {"mass": 1, "drag": 2}}}
    model = {"file": write("m.json", json.dumps(plant)), "variables": {"set": {"mass": 3}}}
    variables = flockstep.Scenario(models={"m": model}, agents=2, graph="chain")._spec.models["m"].variables
    assert (variables.inputs, variables.set) == (("force",), {"mass": 3, "drag": 2})


def test_the_case_that_starts_at_rest():
    assert not flockstep.simulate(flockstep.load(CASES / "start_at_rest.yaml").replace(ticks=5)).y.any()


def started(model, actual, out=None):
    """The second agent and a joiner have this `actual`."""
    agents = [{"model": "m"}, {"model": "m", "actual": actual}]
    events = [{"at": 1, "join": {"id": 3, "model": "m", "listens_to": 1, "actual": actual}}]
    keys = {"graph": "chain", "reference": {"constant": 0}, "ticks": 2}
    return flockstep.simulate(
        flockstep.Scenario(models={"m": model}, agents=agents, events=events, **keys), out=out
    )


@pytest.mark.parametrize(
    "actual",
    [
        {"A": 0.8},
        {"Cm": 2},
        {"num": 2, "den": [1, -0.5]},
        {"time": "continuous", "A": -1, "B": 1},
        {"B": 2, "delay": 1},
    ],
)
@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_rest_holds_for_every_actual(path, time, actual):
    result = started({"time": time, "A": 0.9, "B": 1, "C": 1, "Cm": 1, "start": "rest"}, actual, path)
    assert not result.y[-1].any()
    assert verified(path)["ok"]


def test_the_other_starts_hold_too():
    lag = {"A": 0.9, "B": 1, "C": 1}
    assert abs(started(lag | {"start": "output"}, {"C": 1000}).y[0, 1]) <= 1
    assert abs(started(signal.dlti(1, [1, -0.9]), {"C": 1000}).y[0, 1]) <= 1
    by_state = started({"num": 1, "den": [1, -0.9], "start": "state"}, {"num": 1000})
    np.testing.assert_allclose(by_state.y[0, 1], 1000 * started(lag, {}).y[0, 1])


def test_a_recording_in_which_an_actual_lost_its_start_still_verifies():
    assert verified(CASES.parent / "lost-start.flock")["ok"]
