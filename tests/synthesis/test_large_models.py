"""The quicker ways with a large model give what the plain ones do."""

import numpy as np
import pytest
from fleets import assert_same, chain
from scipy import linalg

import flockstep
from flockstep.synthesis import cache, trial
from flockstep.synthesis.numerics import factors, riccati
from flockstep.synthesis.numerics.frequency import Response


def test_the_same_gains_and_margins_either_way(monkeypatch):
    random = np.random.default_rng(0)
    model = {"A": random.normal(size=(12, 12)) / 5, "B": random.normal(size=12), "C": random.normal(size=12)}
    scenario, found = chain(model | {"disturbances": [{"hz": 0.3}]}, 3, ticks=50), []
    for large in (10**6, 2):
        monkeypatch.setattr(cache, "_designs", {})
        for module in (factors, trial):
            monkeypatch.setattr(module, "LARGE", large)
        designed = flockstep.design(scenario)
        found.append(
            (flockstep.simulate(designed), designed.review["models"]["m"], designed._prepared.design)
        )
    (plain, review, design), (quick, its_review, its_design) = found
    assert_same(quick, plain)
    assert its_review["radii"] == review["radii"]
    assert its_review["margins"]["disk"] == pytest.approx(review["margins"]["disk"], rel=1e-6)
    one, other = design.models["m"].trial, its_design.models["m"].trial
    assert (other.peak, other.effort, other.ticks) == pytest.approx((one.peak, one.effort, one.ticks))


@pytest.fixture
def large():
    """Some of its modes are unstable."""
    random, states = np.random.default_rng(1), factors.LARGE
    A = random.normal(size=(states, states)) / states**0.5
    return A * 1.05 / max(abs(np.linalg.eigvals(A))), *random.normal(size=(2, states, 3))


def test_doubling_solves_a_riccati_equation_as_scipy_does(large, monkeypatch):
    A, B, seen = large
    expected = linalg.solve_discrete_are(A, B, seen @ seen.T, np.eye(3))
    monkeypatch.setattr(linalg, "solve_discrete_are", None)
    np.testing.assert_allclose(riccati.solve_riccati(A, B, seen @ seen.T), expected, atol=1e-7)


def test_a_mode_that_doubling_would_leave_unstable_is_stabilized():
    A, B = np.diag([2.0] + [0.5] * factors.LARGE), np.ones((factors.LARGE + 1, 1))
    P = riccati.solve_riccati(A, B, np.diag([0.0] + [1.0] * factors.LARGE))
    assert max(abs(np.linalg.eigvals(A - B @ B.T @ P @ A / (1 + B.T @ P @ B)))) < 1


def test_an_inexact_result_of_doubling_is_not_used(large, monkeypatch):
    A, B, seen = large
    expected = linalg.solve_discrete_are(A, B, seen @ seen.T, np.eye(3))
    monkeypatch.setattr(riccati, "_by_doubling", lambda *_: expected * (1 + 1e-6))
    np.testing.assert_allclose(riccati.solve_riccati(A, B, seen @ seen.T), expected, atol=1e-9)


def test_a_large_response_is_that_of_a_direct_solution(large):
    A, B, seen = large
    omega = np.array([0, 0.4, 3])
    direct = [seen.T @ np.linalg.solve(z * np.eye(len(A)) - A / 2, B) for z in np.exp(1j * omega)]
    np.testing.assert_allclose(Response(A / 2, B, seen.T).at(omega), direct, atol=1e-9)
