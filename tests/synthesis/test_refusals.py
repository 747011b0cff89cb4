"""Each failed assumption names its place, its cause and a remedy."""

import numpy as np
import pytest
from textbook import (
    FIRST_EXAMPLE,
    PRINTED_GAINS,
    PRINTED_HINTS,
    companion,
    designed,
    following,
    matrix,
    system,
    toned,
)

from flockstep.fleet.system import Gains, Reference
from flockstep.synthesis import design_fleet

I2 = np.eye(2)
CONSTANT = following(1)
BLOCKS_CONSTANTS = companion([1, -1], [1, 0, 0.1])
PRINTED = system(*FIRST_EXAMPLE, **PRINTED_HINTS)


def only_fault(plant, reference=None, gains=None):
    design = design_fleet({"m": plant}, gains or Gains(), reference, lambda path: f"file, {path}")
    assert design.models["m"].law is None
    [fault] = design.faults
    assert fault.remedy
    return fault.place.removeprefix("file, "), fault.problem


@pytest.mark.parametrize(
    ("plant", "reference", "key", "words"),
    [
        (system(1.25, 1, 1), None, ".A", "unstable: its eigenvalue 1.25"),
        (system(1 + 1e-6, 1, 1), None, ".A", "1.000001"),
        (system(np.diag([0.5, -1]), [[1], [0]], [1, 1]), None, ".B", "eigenvalue -1"),
        (system(I2, [[1], [1]], I2), None, ".B", "not stabilizable"),
        (system(1, 0, 1), None, ".B", "not stabilizable"),
        (system(np.diag([0.5, 1]), I2, [1, 0], Cm=I2), None, ".C", "not detectable"),
        (system(np.diag([0.5, 2]), I2, [1, 0], Cm=[1, 0]), CONSTANT, ".Cm", "eigenvalue 2"),
        (toned(*BLOCKS_CONSTANTS, outputs=[0]), None, ".S", "a zero at 1"),
        (toned(np.diag([0.5, 0.6]), [[1], [1]], I2, outputs=[0]), None, ".S", "only 1 independent input"),
        (system(*BLOCKS_CONSTANTS), CONSTANT, ".C", "cannot follow the reference"),
        (system(0.5, 1, 0), CONSTANT, ".C", "cannot follow the reference"),
        (system(I2, I2, I2), CONSTANT, ".C", "the reference has 1"),
        (system(*companion([1, -1.5], [1, 0, 0]), method="match"), CONSTANT, ".design.method", "zero at 1.5"),
        (system(*FIRST_EXAMPLE, Gamma=[1, 2, 3]), None, ".design.Gamma", "must be 1×2"),
        (system(*FIRST_EXAMPLE, Gamma=[-1, -1], Bp=[0, 0]), None, ".design", "not stabilizable"),
        (system(1, 1, 1, Aq=0.5), None, ".design", "all of Aq, Bq and Cq"),
        (system(1, [1, 1], 1, Dq=[1, 1, 1]), CONSTANT, ".design.Dq", "must be 2×1"),
        (system(1, [1, 1], 1, Dq=[1, -1]), CONSTANT, ".design", "behind the pre-compensator"),
        (system(np.full((2, 2), 1e200), I2, [1e200, 1]), CONSTANT, ".A", "numerically"),
    ],
)
def test_a_model_is_refused(plant, reference, key, words):
    place, problem = only_fault(plant, reference)
    assert place == f"models.m{key}"
    assert words in problem


@pytest.mark.parametrize(
    ("plant", "reference", "gains", "place", "words"),
    [
        (PRINTED, None, Gains(K=-PRINTED_GAINS.K), "gains.K", "does not stabilize"),
        (PRINTED, None, Gains(H=np.zeros((5, 1))), "gains.H", "does not stabilize"),
        (PRINTED, None, Gains(K=np.ones((1, 3))), "gains.K", "is 1×3, but must be 1×5"),
        (system(0.5, 1, 1), CONSTANT, Gains(H=matrix(2.5)), "gains.H", "eigenvalue -1.5"),
        (system(0.5, 1, 1), following(1.1), None, "reference.A", "eigenvalue 1.1"),
        (system(0.5, 1, 1), Reference(I2, matrix([1, 1]), np.ones(2)), None, "reference.C", "1 of its 2"),
    ],
)
def test_gains_and_references_are_refused(plant, reference, gains, place, words):
    found, problem = only_fault(plant, reference, gains)
    assert found == place
    assert words in problem


def test_every_fault_is_reported_at_once_and_sound_models_are_still_designed():
    models = {"a": system(np.diag([0.5, 2]), [[1], [0]], [1, 0]), "b": system(2, 0, 1), "c": system(2, 1, 1)}
    design = design_fleet(models, Gains(), CONSTANT)
    assert [fault.place for fault in design.faults] == ["models.a.B", "models.a.C", "models.b.B"]
    assert [check["ok"] for check in design.models["b"].checks] == [False, True]
    assert design.models["c"].law is not None


def test_a_tone_almost_on_a_zero_draws_a_warning_of_huge_gains():
    plant = toned(*companion([1, -1 + 3e-7], [1, 0, 0.1]), outputs=[0])
    assert "huge gains" in designed(plant).warnings[0]


@pytest.mark.parametrize("reference", [None, CONSTANT])
@pytest.mark.parametrize(("u", "y"), [(1e-9, 1), (1, 1e9), (1e9, 1e-9)])
def test_units_alone_draw_no_warning_of_huge_gains(reference, u, y):
    plant = toned([[1, 0.1], [0, 0.9]], [[0], [u]], [[y, 0]], inputs=[0])
    design = design_fleet({"m": plant}, Gains(), reference)
    assert (design.faults, design.warnings) == ((), ())


@pytest.mark.parametrize("ticks", [1, 20, 70])
def test_dead_time_is_given_no_zero_that_it_lacks(spec_of, ticks):
    def said(num):
        model = {"num": num, "den": [1, -0.8, 0], "delay": ticks, "design": {"method": "track"}}
        spec = spec_of(models={"m": model}, reference={"constant": 1})
        checks = design_fleet(spec.models, Gains(), spec.reference).models["m"].checks
        return next(check["detail"] for check in checks if "minimum-phase" in check["assumption"])

    assert "zero" not in said([1])
    assert said([1, -2]).endswith("with a zero at 2")


@pytest.mark.parametrize(
    ("num", "den", "time", "by_sampling"),
    [
        ([1], [1, 3, 3, 1], "continuous", True),
        ([1], [1, 0, 0], "continuous", True),
        ([1, 5], [1, 4, 6, 4, 1], "continuous", True),
        ([1, -1], [1, 4, 6, 4, 1], "continuous", True),
        ([1, -1], [1, 3, 2], "continuous", False),
        ([1, -30], [1, 3, 2], "continuous", False),
        ([1, 2], [1, 0, -0.25], "discrete", False),
    ],
)
def test_a_zero_that_sampling_made_is_said_to_be_one(spec_of, num, den, time, by_sampling):
    model = {"num": num, "den": den, "time": time, "design": {"method": "match"}}
    spec = spec_of(models={"m": model}, dt=0.1, reference={"constant": 1})
    (fault,) = design_fleet(spec.models, Gains(), spec.reference).faults
    assert "not minimum-phase" in fault.problem
    assert ("which sampling made" in fault.problem) == by_sampling
