"""`actual`: how the plant that is simulated differs from its model.

Its keys are kept as JSON text, which events and recordings can hold and compare.
"""

import json
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from flockstep.common.errors import counted
from flockstep.fleet.system import Actual, Array, System
from flockstep.scenario import limits
from flockstep.scenario.matrices import square
from flockstep.scenario.models.dead_time import whole_ticks, with_dead_time, without_dead_time
from flockstep.scenario.models.model_files import overridden
from flockstep.scenario.models.operation import one_for_each, read_limits
from flockstep.scenario.models.plants import discrete_keys, read_plant
from flockstep.scenario.models.variables import read_parameters
from flockstep.scenario.reading import Reading, child
from flockstep.scenario.schema import ActualKeys, ModelKeys, PlantKeys, validated

_MATRIX_KEYS = PlantKeys.model_fields.keys() - {"delay"}
_TIMELESS = ("C", "D", "G", "Cm", "disturbances")
_known: WeakKeyDictionary[System, dict[str, Actual]] = WeakKeyDictionary()
"""Plants that have been sampled, by model and text. A large fleet may have thousands."""


def read_actual(data: Any, model: System, dt: float | None, path: str, reading: Reading) -> str | None:
    """The text of these keys, laid over those of the model's own `actual`. None after a fault."""
    if (found := _read(data, model, dt, path, reading)) is None:
        return None
    _known.setdefault(model, {})[text := json.dumps(found[0], sort_keys=True)] = found[1]
    return text


def actual_plant(model: System, text: str | None) -> Actual:
    """The plant of an agent whose `actual` has this text, or that has none of its own."""
    if (text := text or model.actual) is None:
        return Actual(model)
    known = _known.setdefault(model, {})
    if text not in known:
        found = _read(json.loads(text), model, model.dt, "actual", reading := Reading())
        reading.raise_faults()
        assert found is not None
        known[text] = found[1]
    return known[text]


def _read(
    data: Any, model: System, dt: float | None, path: str, reading: Reading
) -> tuple[dict[str, Any], Actual] | None:
    before = len(reading.faults)
    if validated(ActualKeys, data, path, reading) is None:
        return None
    given = {key: value for key, value in data.items() if value is not None}
    keys = ActualKeys.model_validate(given := overridden(json.loads(model.actual or "{}"), given))
    plain: dict[str, Any] = {}
    # A copy, so that what is remembered for a model does not keep that model alive.
    system: System | None = replace(model)
    if changed := _MATRIX_KEYS & given.keys():
        system = _changed(keys, {key: given[key] for key in changed}, model, dt, path, reading)
    if system is None:
        return None
    if changed:
        written = system.source or {"time": "discrete", **discrete_keys(system)}
        plain = {key: written.get(key, [] if key == "disturbances" else 0) for key in changed}
    gain = one_for_each(keys.gain, model.B.shape[1], "input", child(path, "gain"), reading)
    noise_key, noise = _noise(keys, model, path, reading)
    bounds = read_limits(given, model, path, reading)
    # A `u_max` that stands alone stays so, for the keys that are laid over it.
    arrays = {"gain": gain, noise_key: noise, "u_min": bounds.u_min, "u_max": bounds.u_max}
    plain |= {key: array.tolist() for key, array in arrays.items() if key in given and array is not None}
    if parameters := read_parameters(keys.set, child(path, "set"), reading):
        plain["set"] = parameters
    if "delay" in given:
        plain["delay"] = keys.delay
    if keys.delay and dt is not None:
        with reading.at(where := child(path, "delay")):
            ticks = whole_ticks(keys.delay, dt, where, reading)
            plain["delay"] = ticks * dt
            ticks += system.dead_time.states // system.B.shape[1]
            system = with_dead_time(*without_dead_time(system), ticks, dt)
    if len(reading.faults) > before:
        return None
    noise = noise if noise is not None and noise.any() else None
    on_own = noise is not None and noise_key == "plant_noise"
    return plain, Actual(system, gain, noise, on_own, bounds.input_limits, parameters)


def _noise(keys: ActualKeys, model: System, path: str, reading: Reading) -> tuple[str, Array | None]:
    """The key that gives the noise, and its standard deviation on each measurement."""
    key = "noise" if keys.plant_noise is None else "plant_noise"
    if keys.noise is not None and keys.plant_noise is not None:
        remedy = "Keep one. `plant_noise` acts on every plant, and `noise` only on those from a model."
        reading.fault(child(path, key), "the noise is given twice, by `noise` and `plant_noise`", remedy)
    measured = len(model.C) + (0 if model.Cm is None else len(model.Cm))
    noise = one_for_each(getattr(keys, key), measured, "measurement", child(path, key), reading)
    if noise is not None and (noise < 0).any():
        problem = f"`{key}` is a standard deviation, so it cannot be negative"
        reading.fault(child(path, key), problem, "Write 0 or more.")
    elif noise is not None and noise.max() > limits.NOISE:
        problem = f"the noise is {noise.max():g}, and the limit is {limits.NOISE:g}"
        reading.fault(child(path, key), problem, "Give its standard deviation, in the measurement's unit.")
    return key, noise


def _changed(
    keys: ActualKeys, given: dict[str, Any], model: System, dt: float | None, path: str, reading: Reading
) -> System | None:
    """The model with these matrix keys in place of its own."""
    kept = model.source or {"time": "discrete", **discrete_keys(model)}
    start = kept.get("start") or ("state" if model.spread is None and "num" not in kept else "output")
    if "time" in given and keys.time != kept["time"]:
        timeless = {key: kept[key] for key in _TIMELESS if key in kept}
        kept = discrete_keys(model) if keys.time == "discrete" else timeless
    if "A" in given and not {"B", "C"} <= given.keys() and "A" in kept:
        # Otherwise the fault would be laid on the model's own B and C.
        A = square(given["A"], limits.ORDER, child(path, "A"), reading)
        if A is not None and len(A) != model.own_states:
            problem = f"this A is {len(A)}×{len(A)}, but the model has {counted(model.own_states, 'state')}"
            reading.fault(child(path, "A"), problem, "Give it the model's size, or give B and C too.")
        if A is None or len(A) != model.own_states:
            return None
        given = given | {"A": A.tolist()}
    data = overridden(kept, given) | {"delay": model.dead_time.seconds, "start": start}
    if (system := read_plant(ModelKeys.model_validate(data), data, dt, path, reading)) is None:
        return None
    for key, noun, size, wanted in zip(
        ("B", "C", "Cm"), ("input", "output", "row"), _sizes(system), _sizes(model), strict=True
    ):
        if size != wanted:
            problem = f"the actual {key} has {counted(size, noun)}, but the model's has {wanted}"
            remedy = "Give it as many: the controller is designed for the model's inputs and measurements."
            reading.fault(child(path, key), problem, remedy)
            return None
    return replace(system, operation=model.operation)


def _sizes(system: System) -> tuple[int, int, int]:
    return system.B.shape[1], len(system.C), 0 if system.Cm is None else len(system.Cm)
