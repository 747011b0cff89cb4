"""What a refusal says is so: its best figure is met when asked for, and the states it names are at fault."""

import re

import numpy as np
import pytest
import yaml
from fleets import CAR, chain

from flockstep.synthesis import design_fleet

LAG = {"time": "continuous", "num": [1], "den": [1, 1]}
INTEGRATOR = {"time": "continuous", "num": [1], "den": [1, 0]}
UNSTABLE = {"time": "continuous", "num": [1], "den": [1, -1]}
CONSTANT = {"constant": 1}


def designed(model, reference=CONSTANT):
    spec = chain(model, 1, reference)._spec
    return design_fleet(spec.models, spec.gains, spec.reference)


def complaint(model, uncertainty, reference=CONSTANT):
    design = designed(model | {"uncertainty": uncertainty}, reference)
    return " ".join([*map(str, design.faults), *(text for text in design.warnings if "no design" in text)])


@pytest.mark.parametrize("model", [LAG, pytest.param(CAR, marks=pytest.mark.slow)])
def test_a_long_delay_that_a_slow_servo_tolerates_is_met(model):
    spec = chain(model | {"uncertainty": {"delay": 1000}}, 1, CONSTANT)._spec
    system, law = spec.models["m"], design_fleet(spec.models, spec.gains, spec.reference).models["m"].law
    law, omega = law.linear_part(), np.geomspace(1e-7, np.pi, 3000)

    def response(A, B, C):
        return (C @ np.linalg.solve(np.exp(1j * omega)[:, None, None] * np.eye(len(A)) - A, B)).ravel()

    # By the textbook: the phase margin over the frequency, wherever the loop's gain crosses 1.
    loop = -response(system.A, system.B, system.C) * response(law.A + law.Bn @ law.Cs / 3, law.Bm, law.Cu)
    (crossing,) = np.flatnonzero(np.diff(abs(loop) > 1))
    assert np.angle(-loop[crossing]) / omega[crossing] > 10_000


def test_a_resonance_is_left_undamped_where_the_delay_demands_it():
    assert not complaint(LAG | {"den": [1, 0.2, 1]}, {"gain": 0.2, "delay": 40})


@pytest.mark.parametrize(
    ("model", "reference", "asked", "offers"),
    [
        (UNSTABLE, CONSTANT, {"delay": 1.5}, 1),
        pytest.param(UNSTABLE, CONSTANT, {"gain": 0.99}, 1, marks=pytest.mark.slow),
        pytest.param(UNSTABLE, CONSTANT, {"gain": 0.6, "delay": 0.5}, 2, marks=pytest.mark.slow),
        pytest.param(UNSTABLE, CONSTANT, {"gain": 0.95, "delay": 5}, 2, marks=pytest.mark.slow),
        pytest.param(INTEGRATOR, None, {"delay": 1000}, 1, marks=pytest.mark.slow),
    ],
)
def test_the_best_figure_is_met_and_half_as_much_again_is_not(model, reference, asked, offers):
    said = complaint(model, asked, reference)
    offered = list(map(yaml.safe_load, re.findall(r"`uncertainty: (.*?)`", said)))
    assert len(offered) == offers
    for offer in offered:
        (key,) = (key for key, value in offer.items() if 0 < value < asked[key])
        assert (f"{offer[key]:g} s of delay" if key == "delay" else f"±{100 * offer[key]:.3g}%") in said
        assert not complaint(model, offer, reference)
        more = 1.5 * offer[key] if key == "delay" else min(1.5 * offer[key], 0.99)
        assert complaint(model, offer | {key: more}, reference)


@pytest.mark.parametrize(
    "model",
    [LAG | {"delay": 2}, pytest.param(LAG | {"num": [-1, 1], "den": [2, 3, 1]}, marks=pytest.mark.slow)],
)
def test_the_quickest_settling_time_is_met_and_a_quarter_less_is_not(model):
    def faults(seconds):
        return designed(model | {"design": {"settling_time": seconds}}).faults

    quickest = float(re.search(r"was found takes (\S+) s", faults(0.1)[0].problem)[1])
    assert not faults(quickest)
    assert faults(0.75 * quickest)


def refusal(A, B, C, **keys):
    model = {"time": "continuous", "A": A, "B": B, "C": C, "u_max": 1, **keys}
    (fault,) = designed(model).faults
    assert "limit" not in str(fault)
    return fault.problem


SIDEWAYS = ("0 1 0 0; 0 0 0 0; 0 0 0 1; 0 0 0 0", [0, 1, 0, 0], [1, 0, 0, 0])


def test_the_states_that_no_input_moves_are_named():
    seen = {"Cm": np.eye(4)}
    assert "no input moves the states 3, 4, and" in refusal(*SIDEWAYS, **seen)
    names = {"states": ["x", "vx", "y", "vy"]}
    assert "no input moves the states y, vy, and" in refusal(*SIDEWAYS, **seen, variables=names, delay=0.3)


def test_states_that_only_move_together_are_named_together():
    names = {"states": ["x", "wheel", "speed", "y"]}
    A = "0 0 1 0; 0 0 30 0; 0 0 -1 0; 0 0 0 0"
    problem = refusal(A, [0, 0, 1, 0], [1, 0, 0, 0], Cm=np.eye(4), variables=names)
    assert "no input moves the state y, or a combination of the states x, wheel, and" in problem


def test_a_skid_that_dies_out_and_a_faint_coupling_are_not_named():
    names = {"states": ["x", "vx", "y", "vy"]}
    A = "0 1 0 0; 0 0 0 0; 0 5e-5 0 1; 0 0 0 -20"
    assert "no input moves the state y, and" in refusal(A, *SIDEWAYS[1:], Cm=np.eye(4), variables=names)


def test_the_states_that_no_measurement_shows_are_named():
    problem = refusal(SIDEWAYS[0], "0 0; 1 0; 0 0; 0 1", SIDEWAYS[2], variables={"states": ["x", "vx", "y"]})
    assert "no measurement shows the states y, 4, and" in problem


@pytest.mark.parametrize(
    ("C", "words"),
    [
        ("1 0 0; 0 1 0; 2 0 0", "the outputs a, c cannot be set independently"),
        ("1 0 0; 0 0 1; 0 1 0", "no input sets the output b"),
    ],
)
def test_the_outputs_that_cannot_be_set_are_named(C, words):
    problem = refusal(-np.eye(3), np.eye(3, 2), C, variables={"outputs": ["a", "b", "c"]})
    assert words in problem
