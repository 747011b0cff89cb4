"""Numbers near the ends of float64 end in a refusal at the key that has them."""

from dataclasses import replace

import pytest
from textbook import RAMP, following, system

from flockstep.common.errors import DesignError
from flockstep.fleet.system import Gains, Hints
from flockstep.synthesis import design_fleet, design_joiner

CART = {"A": [[1, 0.1], [0, 0.9]], "B": [[0], [0.1]], "C": [[1, 0]]}
METHODS = [("robust", following(RAMP)), ("track", following(RAMP)), ("auto", None)]

pytestmark = pytest.mark.filterwarnings("error")


def fault_of(plant, reference):
    (fault,) = design_fleet({"m": plant}, Gains(), reference).faults
    assert fault.remedy
    return fault


@pytest.mark.parametrize(("method", "reference"), METHODS)
@pytest.mark.parametrize(("seconds", "dt"), [(1e308, 0.1), (1e20, 1), (5, 1e-320)])
def test_an_endless_settling_time(method, reference, seconds, dt):
    plant = replace(system(**CART), dt=dt, hints=Hints(method=method, settling_time=seconds))
    assert fault_of(plant, reference).place == "models.m.design.settling_time"


def test_a_joiner_with_one_is_refused():
    target = design_fleet({"m": system(**CART)}, Gains(), following(RAMP)).target
    with pytest.raises(DesignError, match="settling_time"):
        design_joiner("late", replace(system(**CART), hints=Hints(settling_time=1e308)), target, Gains())


@pytest.mark.parametrize(("method", "reference"), METHODS)
@pytest.mark.parametrize(
    ("key", "value"),
    [("A", [[1, 1e308], [0, 0.9]]), ("B", [[0], [1e-320]]), ("B", [[0], [1e308]]), ("C", [[1e-200, 0]])],
)
def test_a_matrix_out_of_range_is_named(method, reference, key, value):
    assert fault_of(system(**CART | {key: value}, method=method), reference).place == f"models.m.{key}"


@pytest.mark.parametrize("step", [1e100, 1e308])
def test_a_reference_out_of_range_is_named(step):
    assert fault_of(system(**CART), following([[1, step], [0, 1]])).place == "reference.A"
