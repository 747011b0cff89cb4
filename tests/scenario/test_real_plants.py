"""Operating points, limits, uncertainty and `actual`, as users write them."""

import json

import numpy as np
import pytest

import flockstep
from flockstep.scenario import spec_from_dict, spec_to_dict
from flockstep.scenario.models.actual import actual_plant

TWO_INPUTS = {"B": [[0, 1], [1, 0]]}


def test_a_number_holds_for_every_channel_and_an_upper_limit_alone_for_both_signs(spec_of):
    operation = spec_of(model=TWO_INPUTS | {"u_max": [2, 3], "u0": 1, "y_min": -5}).models["car"].operation
    assert operation.input_limits.tolist() == [[-2, -3], [2, 3]]
    assert operation.output_limits.tolist() == [[-5], [np.inf]]
    assert operation.u0.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("model", "place", "words"),
    [
        ({"u_min": 1, "u_max": 2}, "u_min", "exclude its operating point u0 = 0"),
        ({"u0": 5, "u_max": 2}, "u0", "exclude its operating point u0 = 5"),
        ({"u_min": 2, "u_max": 2}, "u_min", "leave no room"),
        ({"y_min": 3, "y_max": 2}, "y_min", "leave no room"),
        ({"u_max": -1}, "u_max", "must be above 0"),
        ({"u_max": [1, 2]}, "u_max", "the model has 1 input"),
        ({"y0": "warm"}, "y0", "not a number"),
        ({"uncertainty": {"gain": 30}}, "uncertainty.gain", "less than 1"),
        ({"uncertainty": {"delay": -1}}, "uncertainty.delay", "greater than or equal to 0"),
        ({"uncertainty": {"delay": 1e9}}, "uncertainty.delay", "the limit is 10,000"),
        ({"uncertainty": 0.3}, "uncertainty", "The keys are gain, delay"),
        ({"uncertainty": {}}, "uncertainty", "states no uncertainty"),
        ({"design": {"settling_time": 0}}, "design.settling_time", "greater than 0"),
        ({"actual": {"delay": -1}}, "actual.delay", "greater than or equal to 0"),
        ({"actual": {"delay": 500}}, "actual.delay", "the limit is 200"),
        ({"actual": {"noise": -1}}, "actual.noise", "cannot be negative"),
        ({"actual": {"noise": [1, 1]}}, "actual.noise", "1 measurement"),
        ({"actual": {"gian": 1}}, "actual.gian", "Did you mean `gain`"),
        ({"actual": {"y_max": 1}}, "actual.y_max", "unknown key"),
        ({"actual": {"B": [0, 0, 1]}}, "actual.B", "state of A"),
        ({"actual": TWO_INPUTS}, "actual.B", "has 2 inputs, but the model's has 1"),
        ({"actual": {"Cm": [0, 1]}}, "actual.Cm", "the model's has 0"),
        ({"actual": {"A": [[1]]}}, "actual.A", "the model has 2 states"),
        ({"actual": {"time": "continuous", "A": [[0, 1], [0, 0]]}}, "actual.B", "is missing"),
    ],
)
def test_a_fault_has_its_place_and_a_remedy(fault_of, model, place, words):
    fault = fault_of(model=model)
    assert fault.place == f"models.car.{place}"
    assert words in str(fault)


def test_an_agents_states_are_those_of_its_actual_plant(fault_of):
    loaded = {"actual": {"disturbances": [{"hz": 0}]}}
    assert "ω of its actual plant has 1" in fault_of(agents=[loaded | {"w0": [1, 2]}]).problem
    join = {"at": 1, "join": {"id": 9, "listens_to": [1], "actual": {"gain": [1, 2]}}}
    assert fault_of(events=[join]).place == "events[0].join.actual.gain"


def test_a_delay_that_is_no_whole_number_of_ticks_is_rounded_up_with_a_warning(spec_of):
    spec = spec_of(model={"uncertainty": {"delay": 0.15}}, agents=[{"actual": {"delay": 0.21}}], dt=0.1)
    assert ["rounded up to 2 ticks" in spec.warnings[0], "rounded up to 3 ticks" in spec.warnings[1]] == [
        1,
        1,
    ]
    assert spec_from_dict(spec_to_dict(spec)).warnings == ()


def test_a_recorded_model_still_takes_an_actual_in_the_time_that_it_was_written_in(spec_of):
    model = {"time": "continuous", "A": [[0, 1], [0, -1]], "disturbances": [{"hz": 0}]}
    document = json.loads(json.dumps(spec_to_dict(spec_of(model=model, dt=0.1))))
    document["agents"][0]["actual"] = {"A": [[0, 1], [0, -2]]}
    spec = spec_from_dict(document)
    expected = spec_of(model=model | {"A": [[0, 1], [0, -2]]}, dt=0.1).models["car"]
    plant = actual_plant(spec.models["car"], spec.agents[0].actual).system
    assert all(np.array_equal(getattr(plant, name), getattr(expected, name)) for name in "ABE")


def test_a_model_from_python_keeps_its_own_copy_of_the_files_that_actual_names(write):
    path = write("A.csv", "0.5\n")
    model = flockstep.Model(
        1, 1, 1, u_max=np.array([2.0]), uncertainty={"gain": 0.2}, actual={"A": {"file": path}}
    )
    path.unlink()
    system = flockstep.Scenario(models={"m": model}, agents=1, graph={"kind": "chain"})._spec.models["m"]
    assert (actual_plant(system, None).system.A, system.uncertainty.gain, system.operation.u_min) == (
        0.5,
        0.2,
        -2,
    )
