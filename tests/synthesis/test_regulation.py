"""Different agents that follow a reference."""

import json

import numpy as np
import pytest
from textbook import (
    FIRST_EXAMPLE,
    PRINTED_HINTS,
    QUARTER_TURN,
    RAMP,
    chain,
    companion,
    delayed,
    designed,
    errors_of,
    following,
    last_error,
    matrix,
    rotation,
    system,
    toned,
)

from flockstep.common.errors import DesignError
from flockstep.fleet.system import Gains, Reference
from flockstep.recording.encoding import decode_target, encode_target
from flockstep.synthesis import design_fleet, design_joiner

I2 = np.eye(2)
GROUPS = [
    system([[0, 0], [0, -1]], I2, [1, 1], I2, [1, 0], QUARTER_TURN, I2, Dq=[[1], [-1]]),
    system(QUARTER_TURN, I2, [1, 1], [[1], [0]], 2, 1, I2, Dq=[[2], [1]]),
    system([[0, 1], [-3, -4]], [[0], [1]], [1, 2], I2, [1, 0], [[0, 2], [-2, 0]], I2),
]
MINIMUM_PHASE = companion([1, -0.3], [1, -1.5, 0.2, 0.1])
NON_MINIMUM_PHASE = companion([1, -1.5], [1, -1.2, 0.3])


@pytest.mark.parametrize(
    ("group", "Pi", "Gamma"),
    [
        (0, [[-2, -2], [1, 2]], [[1, -2]]),
        (1, [[-2.5], [0.5]], [[-2]]),
        (2, np.array([[1, -4], [-9, 2]]) / 17, -np.array([[37, 39]]) / 17),
    ],
)
def test_the_second_example_has_the_printed_solutions(group, Pi, Gamma):
    model = designed(GROUPS[group], following(1))
    np.testing.assert_allclose(model.matrices["Pi"], Pi, atol=1e-12)
    np.testing.assert_allclose(model.matrices["Gamma"], Gamma, atol=1e-12)


def test_a_growing_disturbance_is_accepted_with_a_warning():
    [warning] = designed(GROUPS[2], following(1)).warnings
    assert "models.m.S: the disturbance grows" in warning


def test_match_and_track_mix_in_one_fleet():
    plants = [toned(*NON_MINIMUM_PHASE, inputs=[0.3]), toned(*MINIMUM_PHASE, outputs=[0.7]), *GROUPS[:2]]
    reference = following(RAMP)
    design = design_fleet(dict(zip("abcd", plants, strict=True)), Gains(), reference)
    assert [model.method for model in design.models.values()] == ["track", "match", "match", "match"]
    assert design.target.order == 2
    laws = [model.law for model in design.models.values()]
    assert errors_of(plants, laws, chain(4) + chain(4).T, reference, 1500)[-20:].max() < 1e-8


def test_match_gives_the_plant_the_impulse_response_of_the_target():
    rng = np.random.default_rng(0)
    plant = toned(rng.normal(size=(4, 4)), rng.normal(size=(4, 3)), rng.normal(size=(2, 4)), inputs=[0.3])
    design = design_fleet({"m": plant}, Gains(), following(RAMP, 2))
    target, parts = design.target, design.models["m"].matrices
    A, B, C, F, Fh, J = (parts[name] for name in ("Atilde", "Btilde", "Ctilde", "F", "Fh", "J"))
    x, xh = B @ J, target.Bh
    for _ in range(20):
        np.testing.assert_allclose(C @ x, target.Ch @ xh, atol=1e-8)
        x, xh = (A - B @ F) @ x + B @ Fh @ xh, target.Ah @ xh


@pytest.mark.parametrize(
    "plant",
    [
        toned(*MINIMUM_PHASE, inputs=[0.3], method="track"),
        toned(*MINIMUM_PHASE, inputs=[0.3], outputs=[0.3], method="match"),
        toned(*MINIMUM_PHASE, inputs=[0.3], outputs=[0.3], Cm=np.eye(3)),
        toned(1, 1, 1, inputs=[0], outputs=[0], Cm=1),
        toned(np.eye(2), I2, [1, 0], inputs=[0.3], Cm=[0, 1]),
        toned(np.diag([1.2, 0.5]), I2, [1, 1], inputs=[0], Aq=1, Bq=1, Cq=[1, 0], Dq=[0, 1]),
        system(*FIRST_EXAMPLE, np.eye(3), **PRINTED_HINTS),
        system(*companion([1, 0], [1, -1.2, 0.35]), method="track"),
    ],
)
@pytest.mark.parametrize("reference", [RAMP, rotation(0.05)], ids=["ramp", "sinusoid"])
def test_hints_sensors_and_redundant_disturbances(plant, reference):
    assert last_error(plant, following(reference)) < 1e-7


def test_the_measurement_is_y_over_the_local_one():
    assert designed(GROUPS[0], following(1)).law.linear_part().Bm.shape[1] == 3
    assert designed(GROUPS[0]).law.linear_part().Bm.shape[1] == 1


def test_a_given_precompensator_confines_the_input():
    Cu = designed(GROUPS[1], following(1)).law.linear_part().Cu
    np.testing.assert_allclose(Cu[0], 2 * Cu[1])


def test_one_input_follows_two_outputs_where_the_reference_allows_it():
    plant = system(np.diag([0.5, 0.8]), [[1], [1]], I2)
    assert last_error(plant, Reference(matrix(1), matrix([[2], [5]]), np.ones(1))) < 1e-9


def test_a_joiner_of_higher_order_tracks_or_is_told_the_order():
    reference, first = following(1), system(0.5, 1, 1)
    design = design_fleet({"first": first}, Gains(), reference)
    target = decode_target(json.loads(json.dumps(encode_target(design.target))))
    slow = delayed(first.A, first.B, first.C, 2)
    joiner = design_joiner("slow", system(*slow), target, Gains())
    assert joiner.method == "track"
    laws = [design.models["first"].law, joiner.law]
    assert errors_of([first, system(*slow)], laws, chain(2), reference, 500)[-1] < 1e-9
    with pytest.raises(DesignError, match=r"reference\.order: 3"):
        design_joiner("slow", system(*slow, method="match"), target, Gains())

    roomy = design_fleet({"first": first}, Gains(), Reference(reference.A, reference.C, reference.x0, 3))
    assert design_joiner("slow", system(*slow), roomy.target, Gains()).method == "match"
