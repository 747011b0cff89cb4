"""`outputs`, and the limits, noise and parameters in `actual` and `variables`."""

import json

import numpy as np
import pytest

import flockstep
from flockstep.scenario import spec_from_dict, spec_to_dict
from flockstep.scenario.models.actual import actual_plant

TWO_OUTPUTS = {"A": np.eye(2).tolist(), "B": np.eye(2).tolist(), "C": np.eye(2).tolist()}


def reread(spec):
    return spec_from_dict(json.loads(json.dumps(spec_to_dict(spec))))


@pytest.fixture
def plant_of(spec_of):
    """An agent's plant, as a recording gives it back."""

    def plant(of_model, of_agent):
        spec = reread(spec_of(model={"actual": of_model}, agents=[{"actual": of_agent}, {}]))
        return actual_plant(spec.models["car"], spec.agents[0].actual)

    return plant


@pytest.mark.parametrize(
    ("of_model", "of_agent", "limits"),
    [
        ({}, {"u_max": 2}, [-2, 2]),
        ({}, {"u_min": -2}, [-2, np.inf]),
        ({}, {"u_min": 1, "u_max": 2}, [1, 2]),
        ({"u_max": 5}, {"gain": 2}, [-5, 5]),
        ({"u_max": 5}, {"u_max": 2}, [-2, 2]),
        ({"u_max": 5}, {"u_min": -1}, [-1, 5]),
        ({"u_min": 0, "u_max": 5}, {"u_max": 2}, [0, 2]),
    ],
)
def test_an_agents_limits_lie_over_its_models_as_they_are_written(plant_of, of_model, of_agent, limits):
    assert plant_of(of_model, of_agent).limits.ravel().tolist() == limits


@pytest.mark.parametrize(("below", "above"), [("noise", "plant_noise"), ("plant_noise", "noise")])
def test_one_kind_of_noise_takes_the_others_place(plant_of, below, above):
    plant = plant_of({below: 1}, {above: 2})
    assert (plant.noise.tolist(), plant.noise_on_own) == ([2], above == "plant_noise")


def test_parameters_are_overridden_one_by_one_and_text_stays_text(plant_of):
    plant = plant_of({"set": {"mass": 1.5, "code": "007"}}, {"set": {"mass": 2**60 + 1, "on": True}})
    assert plant.set == {"mass": 2**60 + 1, "code": "007", "on": True}


@pytest.mark.parametrize(
    ("model", "place", "words"),
    [
        ({"actual": {"u_max": 0}}, "actual.u_max", "must be above 0"),
        ({"actual": {"u_min": 2, "u_max": 1}}, "actual.u_min", "leave no room"),
        ({"actual": {"u_min": [1, 2]}}, "actual.u_min", "the model has 1 input"),
        ({"actual": {"plant_noise": -1}}, "actual.plant_noise", "cannot be negative"),
        ({"actual": {"noise": 1, "plant_noise": 1}}, "actual.plant_noise", "given twice"),
        ({"actual": {"set": "mass=2"}}, "actual.set", "{mass: 1.5}"),
        ({"actual": {"set": {"mass": None}}}, "actual.set.mass", "an empty value"),
        ({"variables": {"set": {"mass": [1]}}}, "variables.set.mass", "expected one value"),
        ({"variables": {"set": {"mass": float("nan")}}}, "variables.set.mass", "not a finite number"),
        ({"variables": {"units": ["m", "s"]}}, "variables.units", "the model has 1 output"),
        ({"variables": {"units": ["m\x1b"]}}, "variables.units", "control character"),
        ({"variables": {"interface": "both"}}, "variables.interface", "'me' or 'cs'"),
    ],
)
def test_a_fault_names_its_key(fault_of, model, place, words):
    fault = fault_of(model=model)
    assert fault.place == f"models.car.{place}"
    assert words in str(fault)


NAMED = {"outputs": ["x", "yaw"], "units": ["m", ""]}


@pytest.mark.parametrize(
    ("variables", "outputs", "labels"),
    [
        ({}, None, ()),
        ({}, ["east", {"unit": "rad"}], (("east", ""), ("", "rad"))),
        (NAMED, None, (("x", "m"), ("yaw", ""))),
        (NAMED, ["east", {"unit": "rad"}], (("east", "m"), ("yaw", "rad"))),
    ],
)
def test_outputs_lie_over_the_models_variables(spec_of, variables, outputs, labels):
    given = {} if outputs is None else {"outputs": outputs}
    spec = spec_of(model=TWO_OUTPUTS | {"variables": variables}, **given)
    assert spec.outputs == reread(spec).outputs == labels
    assert ("outputs" in spec_to_dict(spec)) == bool(given)


@pytest.mark.parametrize(
    ("outputs", "words"),
    [(["x"], "the models have 2 outputs"), (["x", "x"], "named x"), (["x", {"units": "m"}], "`unit`")],
)
def test_wrong_outputs_are_refused(fault_of, outputs, words):
    assert words in str(fault_of(model=TWO_OUTPUTS, outputs=outputs))


def test_models_that_disagree_on_a_unit_draw_a_warning():
    models = {unit: flockstep.Model(1, 1, 1, variables={"units": [unit]}) for unit in ("m", "mm")}
    fleet = {"agents": [{"model": unit} for unit in models], "graph": {"kind": "chain"}}
    scenario = flockstep.Scenario(models=models, **fleet, reference={"constant": 1}, outputs=["height"])
    assert "the model mm gives height in mm, but m gives it in m" in scenario.warnings[0]
    assert scenario.replace(ticks=5)._spec.outputs == (("height", ""),)


def test_messages_use_the_names(fault_of):
    crossed = {"y_min": 2, "y_max": 1, "variables": {"inputs": ["thrust"], "outputs": ["z"]}}
    assert "the limits of z leave" in fault_of(model=crossed).problem
    assert "the limits of height leave" in fault_of(model=crossed, outputs="height").problem
    assert "of input thrust," in fault_of(model=crossed | {"y_min": 0, "u_min": 1}).problem
