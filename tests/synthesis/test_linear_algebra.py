"""The textbook steps one by one, against python-control where it has them."""

import control
import numpy as np
import pytest
from scipy import linalg
from textbook import (
    FIRST_EXAMPLE,
    QUARTER_TURN,
    TRIPLE,
    companion,
    matrix,
    rotation,
    sampled,
    system,
)

from flockstep.fleet.system import Reference
from flockstep.synthesis.numerics.feedback import Tuning, feedback_gain, mirroring_gain, observer_gain
from flockstep.synthesis.numerics.regulator_equations import solve_regulator
from flockstep.synthesis.numerics.spectrum import format_eigenvalue, radius
from flockstep.synthesis.numerics.structure import undetectable_mode, unstabilizable_mode
from flockstep.synthesis.paper.homogenizer import right_inverse
from flockstep.synthesis.target import observability_indices, target_model


def random_plant(seed, n=5, m=2, p=2):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, n)) / 2, rng.normal(size=(n, m)), rng.normal(size=(p, n))


@pytest.mark.parametrize("order", [2, 3, 5])
def test_an_integrator_chain_in_another_basis_is_on_the_circle(order):
    T = np.random.default_rng(order).normal(size=(order, order))
    A = T @ (np.eye(order) + np.eye(order, k=1)) @ np.linalg.inv(T)
    assert abs(np.linalg.eigvals(A) - 1).max() > 1e-9
    assert radius(A) == pytest.approx(1, abs=1e-12)


def test_a_finely_sampled_pendulum_is_not_mistaken_for_an_integrator_chain():
    A, _, _ = sampled(*companion([1], [1, 0, -9, 0, 0]), 1e-4)
    assert radius(A) == pytest.approx(np.exp(3e-4), abs=1e-8)


def test_an_eigenvalue_is_shown_with_the_digits_that_matter():
    assert format_eigenvalue(1 + 2e-6) == "1.000002"
    assert format_eigenvalue(-2j) == "0 ± 2j (modulus 2)"


@pytest.mark.parametrize("seed", range(5))
def test_the_pole_shift_is_the_regulator_of_least_energy(seed):
    A, B, _ = random_plant(seed)
    expected, _, _ = control.dlqr(A / 0.6, B / 0.6, np.zeros((5, 5)), np.eye(2))
    np.testing.assert_allclose(mirroring_gain(A, B, np.eye(5), Tuning(decay=0.6)), expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_gains_reach_the_decay_in_any_units(seed):
    A, B, C = random_plant(seed)
    unit = 10.0 ** np.array([-5, 4, 0, 5, -2])
    A, B, C = A * unit / unit[:, None], B / unit[:, None] * [1e3, 1e-3], C * unit
    tuning = Tuning(decay=0.7)
    for loop in (A - B @ feedback_gain(A, B, C, tuning), A - observer_gain(C, A, None, tuning) @ C):
        assert abs(control.ss(loop, B, C, 0, True).poles()).max() <= 0.7


def test_a_slow_mode_that_cannot_be_moved_does_not_slow_the_others():
    A, B, C = np.diag([1, 0.999, 0.9999]), matrix([0.01, 0.01, 0]).T, matrix([1, 1, 1])
    poles = np.sort(abs(np.linalg.eigvals(A - B @ feedback_gain(A, B, C, Tuning()))))
    assert poles[1] <= 0.98
    assert poles[2] == pytest.approx(0.9999)


def test_no_gain_is_spent_on_a_stable_mode_that_the_output_does_not_show():
    A, B, C = np.diag([1, 0.9999]), np.ones((2, 1)), matrix([1, 0])
    assert feedback_gain(A, B, C, Tuning())[0, 1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_hidden_modes_are_found_where_the_kalman_matrices_lose_rank(seed):
    A, B, C = random_plant(seed, n=3)
    assert unstabilizable_mode(A, B, np.ones(3)) is None
    assert undetectable_mode(C, A, np.ones(3)) is None
    T = np.random.default_rng(seed).normal(size=(5, 5))
    A = np.linalg.solve(T, linalg.block_diag(A, rotation(0.4)) @ T)
    B, C = np.linalg.solve(T, np.pad(B, ((0, 2), (0, 0)))), np.pad(C, ((0, 0), (0, 2))) @ T
    assert (
        np.linalg.matrix_rank(control.ctrb(A, B), 1e-9)
        == np.linalg.matrix_rank(control.obsv(A, C), 1e-9)
        == 3
    )
    assert unstabilizable_mode(A, B, np.ones(5)) == pytest.approx(np.exp(0.4j))
    assert undetectable_mode(C, A, np.ones(5)) == pytest.approx(np.exp(0.4j))


def test_the_first_example_has_the_corrected_solution():
    plant = system(*FIRST_EXAMPLE)
    solution = solve_regulator(plant.A, plant.B, plant.C, plant.E, plant.G, plant.S)
    np.testing.assert_allclose(solution.Pi, [[-1, -1], [1, 0], [-1, 0]], atol=1e-12)
    np.testing.assert_allclose(solution.Gamma, [[0, -2]], atol=1e-12)


@pytest.mark.parametrize("inputs", [2, 3])
def test_the_regulator_equations_hold_with_tones_and_a_ramp(inputs):
    A, B, C = random_plant(1, m=inputs)
    S = linalg.block_diag(rotation(0.3), [[1, 1], [0, 1]], -1)
    E, G = np.split(np.random.default_rng(2).normal(size=(7, 5)), [5])
    solution = solve_regulator(A, B, C, E, G, S)
    assert solution.blocked is None
    np.testing.assert_allclose(solution.Pi @ S, A @ solution.Pi + B @ solution.Gamma + E, atol=1e-10)
    np.testing.assert_allclose(C @ solution.Pi, -G, atol=1e-10)


def test_gamma_inverts_the_frequency_response():
    A, B, C = random_plant(3, m=1, p=1)
    Gamma = solve_regulator(A, B, C, np.zeros((5, 2)), matrix([1, 0]), rotation(0.3)).Gamma
    assert Gamma[0] @ [1, 1j] == pytest.approx(-1 / control.ss(A, B, C, 0, True)(np.exp(0.3j)))


def test_a_zero_on_a_tone_blocks_the_regulator_equations():
    A, B, C = companion([1, 0, 1], [1, 0, 0, 0.1])
    S = linalg.block_diag(1, QUARTER_TURN)
    assert abs(
        solve_regulator(A, B, C, np.zeros((3, 3)), matrix([1, 1, 0]), S).blocked.imag
    ) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(5))
def test_the_zero_dynamics_hold_the_transmission_zeros(seed):
    A, B, C = random_plant(seed)
    hidden = np.linalg.eigvals(right_inverse(A, B, C).zero_dynamics()[0])
    for zero in control.ss(A, B, C, 0, True).zeros():
        assert abs(hidden - zero).min() < 1e-7


def test_the_structure_algorithm_counts_infinite_zeros():
    assert right_inverse(*companion([1, 0.2], [1, 0, 0, 0, 0.1])).order == 3
    # Both outputs feel the first input at once, so the second takes a further round to show.
    A, B, C = np.eye(3, k=-1) * [0, 1, 0], np.eye(3, 2), matrix([[1, 0, 0], [1, 0, 1]])
    assert right_inverse(A, B, C).order == 2
    assert right_inverse(*random_plant(0, m=1)) is None


@pytest.mark.parametrize("order", [1, 5])
def test_every_input_of_the_target_takes_its_order_to_reach_its_own_output(order):
    A = linalg.block_diag(TRIPLE, rotation(0.2))
    C = matrix([[1, 0, 0, 1, 0], [0, 0, 0, 1, 0], [2, 0, 0, 2, 0]])
    assert observability_indices(C, A) == [3, 2, 0]
    Ah, Bh, Ch, nq = target_model(Reference(A, C, np.ones(5)), order)
    assert nq == max(order, 3)
    markov = [Ch @ np.linalg.matrix_power(Ah, k) @ Bh for k in range(nq)]
    np.testing.assert_allclose(markov[:-1], 0, atol=1e-9)
    assert np.linalg.matrix_rank(markov[-1]) == 3
    assert np.linalg.matrix_rank(control.ctrb(Ah, Bh)) == len(Ah)
    np.testing.assert_array_equal(Ah[:5, :5], A)
