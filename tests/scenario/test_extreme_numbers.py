"""Any number in any key gives a result, or an error with a place and a remedy."""

import random

import pytest
from extremes import CASES, SCENARIOS, altered, refusal

from flockstep import ScenarioError
from flockstep.scenario import spec_from_dict

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# A run of 2**63 − 1 ticks is no fault, and takes as long as it was asked to.
ENDING = [case for case in CASES if case[1:] != (("ticks",), 2**63 - 1)]
MODEL = ("models", "m")


def survive(cases, folder, *reports):
    for case in cases:
        try:
            refusal(altered(*case), folder, *reports)
        except Exception as error:
            raise AssertionError(case) from error


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_runs_as_it_is(name, tmp_path):
    assert refusal(SCENARIOS[name], tmp_path) is None


def test_every_key_is_read_or_refused():
    for name, path, number in CASES:
        if number not in (1e308, 5e-324, 10**400):
            continue
        try:
            spec_from_dict(altered(name, path, number))
        except ScenarioError as error:
            faults = error.faults
            assert all(fault.place and fault.remedy for fault in faults), (name, path, number)
        else:
            assert number != 10**400, (name, path)


@pytest.mark.parametrize(
    ("name", "path", "number", "place", "words"),
    [
        ("gains", ("dt",), 1e308, "dt", "the limit of 1e+300 s"),
        ("gains", ("gains", "K"), -1e308, "gains.K", "the limit is 1.4e+154"),
        ("agreeing", (*MODEL, "E", 1), 1e155, "models.m.E", "the limit is 1.4e+154"),
        ("given", (*MODEL, "design", "Dq"), 1e155, "models.m.design.Dq", "the limit is 1.4e+154"),
        ("following", (*MODEL, "B", 1), 1e308, "models.m.B", "overflows"),
        ("following", (*MODEL, "disturbances", 0, "hz"), 1e155, "models.m.disturbances", "overflows"),
        ("following", (*MODEL, "y0"), 1e308, "models.m.y0", "the limit is 1.4e+154"),
        ("robust", (*MODEL, "num"), 1e308, "models.m.num", "the limit is 1.4e+154"),
        ("robust", (*MODEL, "delay"), 1e308, "models.m.delay", "Check it and `dt`"),
        ("robust", ("agents", 1, "actual", "noise"), 1e155, "agents[1].actual.noise", "the limit is 1e+100"),
        ("robust", ("tolerance",), 10**400, "tolerance", "the range of float64"),
    ],
)
def test_the_refusal_names_the_key(name, path, number, place, words):
    with pytest.raises(ScenarioError) as caught:
        spec_from_dict(altered(name, path, number))
    assert caught.value.faults[0].place == place
    assert words in str(caught.value)


@pytest.mark.parametrize(
    "case",
    [
        ("planar", ("dt",), 1e155),
        ("planar", (*MODEL, "u_max"), 1e308),
        ("robust", (*MODEL, "design", "settling_time"), 1e308),
    ],
)
def test_the_numbers_that_reach_furthest(case, tmp_path):
    survive([case], tmp_path)


def test_some_numbers_through_check_and_simulate(tmp_path):
    survive(random.Random(0).sample(ENDING, 8), tmp_path)


@pytest.mark.slow
def test_many_numbers_through_check_and_simulate(tmp_path):
    survive(random.Random(1).sample(ENDING, 300), tmp_path)


@pytest.mark.slow
def test_the_report_of_extreme_runs(tmp_path):
    times = [("gains", ("dt",), number) for number in (1e298, 5e-324)]
    sizes = [("planar", path, 1e308) for path in (("agents", 1, "offset", 0), (*MODEL, "u_max"))]
    survive([*times, *sizes, ("agreeing", ("tolerance",), 1e308)], tmp_path, "report.html")
