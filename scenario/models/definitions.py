"""The `models` of a scenario: each one's plant, with what the user says of its use and its design."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from flockstep.fleet.system import Array, Gains, Hints, System, Uncertainty
from flockstep.scenario import limits, values
from flockstep.scenario.matrices import as_rows
from flockstep.scenario.models.actual import read_actual
from flockstep.scenario.models.dead_time import count_text, whole_ticks, without_dead_time
from flockstep.scenario.models.model_files import included, is_model
from flockstep.scenario.models.operation import OPERATION_KEYS, read_operation
from flockstep.scenario.models.plants import as_lists, read_plant
from flockstep.scenario.models.variables import read_variables, read_x_max
from flockstep.scenario.reading import Invalid, Reading, child, format_value
from flockstep.scenario.schema import DesignKeys, GainsKeys, ModelKeys, UncertaintyKeys, validated

_HINTS = ("Gamma", "Bp", "Dp", "Aq", "Bq", "Cq", "Dq")

Models = Mapping[str, System | None]
"""None stands for a model at fault, about which nothing more is reported."""


def read_models(data: Any, dt: float | None, reading: Reading) -> dict[str, System | None]:
    if not isinstance(data, Mapping) or not data or is_model(data):
        problem = f"expected models by name, but found {'none' if data == {} else format_value(data)}"
        if isinstance(data, Mapping) and data:
            problem = "the model has no name"
        reading.fault("models", problem, "Write them as in models: {car: {A: ..., B: ..., C: ...}}.")
        return {}
    if len(data) > limits.MODELS:
        problem = f"there are {len(data):,} models, and the limit is {limits.MODELS:,}"
        reading.fault("models", problem, "Let like agents share a model.")
        return {}
    models: dict[str, System | None] = {}
    for key, model in data.items():
        with reading.at(path := child("models", str(key))):
            if (name := values.label(key, "model name")) in models:
                raise Invalid(f"duplicate model name {name}", "Give each model its own name.")
            models[name] = read_system(model, dt, path, reading)
    return models


def read_system(data: Any, dt: float | None, path: str, reading: Reading) -> System | None:
    """The model sampled at `dt`. With no `dt` it is only checked, and its numbers mean nothing."""
    before = len(reading.faults)
    if (whole := included(data, path, reading)) is None:
        return None
    data, reading = whole
    if (keys := validated(ModelKeys, data, path, reading, salvage=True)) is None:
        return None
    system = read_plant(keys, data, dt, path, reading)
    hints = _hints(keys.design, child(path, "design"), reading)
    uncertainty = _uncertainty(keys.uncertainty, dt, child(path, "uncertainty"), reading)
    if system is not None:
        variables = read_variables(keys.variables, system, child(path, "variables"), reading)
        system = replace(system, variables=variables)
    operation = read_operation(vars(keys), system, path, reading)
    if system is None:
        return None
    if dt is not None:
        plant = without_dead_time(system)[0]
        written = {"A": "den", "C": "num"} if keys.num is not None else {}
        # What `disturbances` makes is as large as B, which is the key to name.
        for name in "ABC" if keys.S is None else "ABCEGS":
            _check_size(getattr(plant, name), child(path, written.get(name, name)), reading)
    for name, point in ("u0", operation.u0), ("y0", operation.y0):
        if point is not None:
            _check_size(point, child(path, name), reading)
    if keys.source is not None:
        system = replace(system, source=_source(keys, child(path, "source"), reading))
    system = replace(system, hints=hints, uncertainty=uncertainty, operation=operation)
    system = replace(system, x_max=read_x_max(keys.x_max, system, child(path, "x_max"), reading))
    if len(reading.faults) == before and keys.actual is not None:
        system = replace(system, actual=read_actual(keys.actual, system, dt, child(path, "actual"), reading))
    return system if len(reading.faults) == before else None


def self_contained(data: Any, system: System, path: str, reading: Reading) -> dict[str, Any]:
    """The keys of a model that was read with no `dt`, with no file named and every matrix as lists."""
    data, reading = included(data, path, reading) or ({}, reading)
    plain = {key: value for key, value in data.items() if value is not None}
    if "source" not in plain:
        plain |= {key: value for key, value in (system.source or {}).items() if key in plain}
    plain |= {key: getattr(system.operation, key).tolist() for key in OPERATION_KEYS if key in plain}
    if "delay" in plain:
        plain["delay"] = system.dead_time.seconds
    if design := plain.get("design"):
        plain["design"] = {**design, **as_lists(design, _HINTS, child(path, "design"), reading)}
    if system.actual is not None:
        plain["actual"] = _blanks(data["actual"]) | json.loads(system.actual)
    return _blanks(data) | plain


def _blanks(data: Mapping[str, Any]) -> dict[str, None]:
    """They are kept, so that whoever reads the model next can warn of them."""
    return {key: None for key, value in data.items() if value is None}


def read_gains(data: Any, reading: Reading) -> Gains:
    keys = validated(GainsKeys, {} if data is None else data, "gains", reading, salvage=True)
    if keys is None:
        return Gains()
    return Gains(_given(keys.K, "gains.K", reading), _given(keys.H, "gains.H", reading), keys.decay)


def _given(value: Any, path: str, reading: Reading) -> Array | None:
    """A part of the design that the user fixed."""
    if (array := as_rows(value, path, reading)) is not None:
        _check_size(array, path, reading)
    return array


def _check_size(array: Array, path: str, reading: Reading) -> None:
    if (largest := abs(array).max(initial=0.0)) > limits.ENTRY:
        problem = f"this gives the design an entry of {largest:.3g}, and the limit is {limits.ENTRY:g}"
        reading.fault(path, problem, "Check it, and choose units that bring the entries nearer to 1.")


def _hints(data: Any, path: str, reading: Reading) -> Hints:
    keys = validated(DesignKeys, {} if data is None else data, path, reading, salvage=True)
    if keys is None:
        return Hints()
    given = {name: _given(getattr(keys, name), child(path, name), reading) for name in _HINTS}
    return Hints(**given, method=keys.method, decay=keys.decay, settling_time=keys.settling_time)


def _uncertainty(data: Any, dt: float | None, path: str, reading: Reading) -> Uncertainty:
    if data is None or (keys := validated(UncertaintyKeys, data, path, reading)) is None:
        return Uncertainty()
    if keys.gain is None and keys.delay is None:
        reading.fault(path, "this states no uncertainty", "Write it as in {gain: 0.3, delay: 0.1}.")
    if keys.delay is None or dt is None:
        return Uncertainty(keys.gain, keys.delay)
    if (ticks := whole_ticks(keys.delay, dt, child(path, "delay"), reading)) > limits.UNCERTAIN_TICKS:
        problem = f"this delay is {count_text(ticks)} ticks, and the limit is {limits.UNCERTAIN_TICKS:,}"
        reading.fault(child(path, "delay"), problem, "It is in seconds. State less, or use a longer `dt`.")
    return Uncertainty(keys.gain, dt * ticks)


def _source(model: ModelKeys, path: str, reading: Reading) -> dict[str, Any] | None:
    if (keys := validated(ModelKeys, model.source, path, reading)) is None:
        return None
    keys = keys.model_copy(update={"delay": model.delay})
    plant = read_plant(keys, model.source, None, path, replace(reading, warnings=[]))
    return None if plant is None else plant.source
