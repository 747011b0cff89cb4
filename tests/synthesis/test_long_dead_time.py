"""The short ways with a long dead time give what the whole plant gives."""

import numpy as np
import pytest
from fleets import CAR, chain
from scipy import linalg
from textbook import delayed

import flockstep
from flockstep.synthesis import cache
from flockstep.synthesis.numerics import delay_line, riccati, transfer
from flockstep.synthesis.numerics.frequency import Response
from flockstep.synthesis.numerics.scaling import balanced
from flockstep.synthesis.robust import lq_gains

WIDE = {"time": "continuous", "A": "-1 0.2; 0.3 -0.5", "B": "1 20 0; 0.1 50 10", "C": "1 0; 0 30"}
DIRECT = {"time": "continuous", "A": -1, "B": 1, "C": 1, "D": 0.5, "disturbances": [{"hz": 0.02}]}
UNSTABLE = {"time": "continuous", "num": [1], "den": [1, -0.1]}


@pytest.mark.parametrize(
    "model",
    [
        WIDE | {"delay": 1.2, "u_max": 5},
        pytest.param(DIRECT | {"delay": 3}, marks=pytest.mark.slow),
        pytest.param(UNSTABLE | {"delay": 3}, marks=pytest.mark.slow),
        pytest.param(CAR | {"delay": 3, "Cm": "0 1 0", "x_max": {2: 1}}, marks=pytest.mark.slow),
    ],
)
def test_the_same_run_and_margins_either_way(model, monkeypatch):
    solved = []

    def solve(A, B, Q):
        solved.append(len(A))
        return riccati.solve_riccati(A, B, Q)

    def designed():
        solved.clear()
        monkeypatch.setattr(cache, "_designs", {})
        design = flockstep.design(scenario)
        return flockstep.simulate(design), design.review["models"]["m"]["margins"], np.median(solved)

    scenario = chain(model | {"design": {"method": "robust"}}, 2, {"ramp": 0.01}, ticks=300)
    monkeypatch.setattr(lq_gains, "solve_riccati", solve)
    quick, its_margins, few = designed()
    monkeypatch.setattr(delay_line, "LONG", 10**6)
    monkeypatch.setattr(transfer, "LARGE", 10**6)
    plain, margins, many = designed()
    assert few < many / 2
    np.testing.assert_allclose(quick.u, plain.u, atol=1e-7 * abs(plain.u).max())
    assert its_margins["delay"] == margins["delay"]
    one, other = (np.array(each["gain"], float) for each in (its_margins, margins))
    np.testing.assert_allclose(one, other, rtol=1e-4)
    assert its_margins["disk"] == pytest.approx(margins["disk"], rel=1e-4)


@pytest.mark.parametrize("weight", [1, 0.6 + 0.3j])
def test_the_response_of_a_delay_line_is_that_of_a_direct_solution(weight):
    random = np.random.default_rng(0)
    A, B, _ = delayed(np.diag([0.9, 0.5, -0.3]), random.normal(size=(3, 2)), np.ones((1, 3)), 40)
    K = random.normal(size=B.T.shape) / 300
    loop, omega = A - weight * B @ K, np.array([0, 0.4, 3])
    response = Response(loop, B, K)
    assert response.has_delay_lines
    direct = [K @ np.linalg.solve(z * np.eye(len(A)) - loop, B) for z in np.exp(1j * omega)]
    np.testing.assert_allclose(response.at(omega), direct, atol=1e-12)


def test_the_qz_method_is_not_run_where_it_cannot_succeed(monkeypatch):
    plant = balanced(*delayed(np.array([[0.9]]), np.ones((1, 1)), np.ones((1, 1)), 100), 2)
    problem = plant.A, plant.B, plant.C.T @ plant.C
    with pytest.raises((np.linalg.LinAlgError, ValueError)):
        linalg.solve_discrete_are(*problem, np.eye(1), balanced=False)
    monkeypatch.setattr(linalg, "solve_discrete_are", None)
    assert riccati.riccati_by_qz(*problem) is None
