"""Identical agents."""

import numpy as np
import pytest
from textbook import (
    FIRST_EXAMPLE,
    PRINTED_GAINS,
    PRINTED_HINTS,
    chain,
    designed,
    errors_of,
    last_error,
    matrix,
    outputs_of,
    sampled,
    system,
    toned,
)

from flockstep.fleet.system import Gains

DOUBLE = sampled([[0, 1], [0, 0]], [[0], [1]], [1, 0], 0.1)


def by_the_equations(plant, model, a, ticks, printed=False):
    """y by tick, from the protocol as it is written and not from the compiled law. Agents are rows."""
    A, B, C, K, H, Bp, Dp = (model.matrices[k] for k in ("Atilde", "Btilde", "Ctilde", "K", "H", "Bp", "Dp"))
    rng = np.random.default_rng(0)
    x, w = rng.uniform(-1, 1, (len(a), len(plant.A))), rng.uniform(-1, 1, (len(a), len(plant.S)))
    p, xhat, chi = np.zeros(w.shape), np.zeros((len(a), len(A))), np.zeros((len(a), len(A)))
    scaled = (np.diag(a.sum(axis=1)) - a) / (1 + a.sum(axis=1))[:, None]
    outputs = []
    for _ in range(ticks):
        outputs.append(x @ plant.C.T + w @ plant.G.T)
        zeta, zeta_hat, v = scaled @ outputs[-1], scaled @ chi, -chi @ K.T
        x = x @ plant.A.T + (p @ model.matrices["Gamma"].T + v @ Dp.T) @ plant.B.T + w @ plant.E.T
        p, w = p @ plant.S.T + v @ Bp.T, w @ plant.S.T
        chi = chi @ (A - B @ K).T + (xhat - zeta_hat) @ (np.eye(len(A)) if printed else A.T)
        xhat = xhat @ A.T - zeta_hat @ (B @ K).T + (zeta - xhat @ C.T) @ H.T
    return np.array(outputs)


@pytest.fixture
def first_example():
    plant = system(*FIRST_EXAMPLE, **PRINTED_HINTS)
    a = chain(6)
    a[0, 2] = a[2, 5] = 1
    return plant, designed(plant, gains=PRINTED_GAINS), a


def test_the_printed_chi_law_diverges_where_the_corrected_one_converges(first_example):
    assert np.ptp(by_the_equations(*first_example, 200, printed=True)[-1]) > 1e30
    assert np.ptp(by_the_equations(*first_example, 400)[-1]) < 1e-8


def test_the_compiled_law_is_the_protocol(first_example):
    plant, model, a = first_example
    y, _ = outputs_of([plant] * 6, [model.law] * 6, a, None, 100)
    np.testing.assert_allclose(y, by_the_equations(plant, model, a, 100), rtol=1e-9, atol=1e-9)
    assert model.law.slices == {"p": (0, 2), "xhat": (2, 7), "chi": (7, 12)}


def test_given_matrices_are_used_as_given(first_example):
    _, model, _ = first_example
    for name, given in {**PRINTED_HINTS, "K": PRINTED_GAINS.K, "H": PRINTED_GAINS.H}.items():
        np.testing.assert_array_equal(model.matrices[name], matrix(given))
    assert model.radii == pytest.approx({"feedback": 0.902, "observer": 0.923}, abs=1e-3)


def test_flat_lists_may_lie_either_way(first_example):
    plant = system(*FIRST_EXAMPLE, Gamma=[[-1], [-1]], Bp=[0, 1], Dp=0)
    model = designed(plant, gains=Gains(PRINTED_GAINS.K.T, PRINTED_GAINS.H.T))
    np.testing.assert_array_equal(model.law.linear_part().A, first_example[1].law.linear_part().A)


@pytest.mark.parametrize(
    "plant",
    [
        system(*FIRST_EXAMPLE),
        system(*FIRST_EXAMPLE, **PRINTED_HINTS),
        system(*FIRST_EXAMPLE, Gamma=[-1, -1]),
        system(*FIRST_EXAMPLE, Dp=0),
        system(*FIRST_EXAMPLE, Aq=0.5, Bq=1, Cq=1),
        system(*DOUBLE),
        system(0, 1, 1),
        system(1, 1, 1, E=1, S=0.9),
        system(np.diag([1, 0.5]), [[1], [1]], np.eye(2)),
    ],
)
def test_what_is_not_given_is_designed(plant):
    assert last_error(plant) < 1e-7


@pytest.mark.parametrize(
    ("plant", "kept"),
    [
        (toned(0.9, 1, 1, inputs=[0.3], outputs=[0.3]), 2),
        (toned(1, 1, 1, outputs=[0]), 0),
        (toned(*DOUBLE, inputs=[0, 0.3], outputs=[0, 0.3]), 3),
        (system(*DOUBLE, G=[1, 0, 0], S=np.eye(3) + np.eye(3, k=1)), 1),
        (toned(0.9, [1, 2], 1, inputs=[0.3]), 2),
        (system(0.9, 1, 1, S=-1), 0),
    ],
)
def test_redundant_disturbances_are_left_out_of_the_design_and_still_cancelled(plant, kept):
    assert len(designed(plant).matrices["S"]) == kept
    assert last_error(plant) < 1e-7


@pytest.mark.parametrize("decay", [0.5, 0.9])
def test_the_decay_that_is_asked_for_is_delivered(decay):
    plant = toned(*DOUBLE, inputs=[0.3])
    model = designed(plant, gains=Gains(decay=decay))
    errors = errors_of([plant] * 2, [model.law] * 2, chain(2), None, 300)
    assert max(model.radii.values()) <= decay + 1e-6
    assert errors[int(np.log(1e-12) / np.log(decay)) :].max() < 1e-6
    assert not model.warnings


def test_a_decay_that_cannot_be_had_draws_a_warning():
    plant = system(np.diag([1, 0.99]), [[1], [0]], [1, 1], decay=0.9)
    assert "stays at the radius 0.99" in designed(plant).warnings[0]
