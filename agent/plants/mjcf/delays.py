"""Delays of actuators and sensors. MuJoCo keeps a number of samples for each, one for each time step."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from flockstep.agent.plants.mjcf.actuators import Actuator
from flockstep.agent.plants.mjcf.effects import changed
from flockstep.agent.plants.mjcf.source import require_room_for_history
from flockstep.common.errors import listed
from flockstep.fleet.system import Array


def has_history(model: Any) -> bool:
    return bool(getattr(model, "nhistory", 0))


def with_time_step(mujoco: Any, model: Any, path: Path, step: float) -> Any:
    """The model with as many samples as its delays need at this time step, and no more."""
    if has_history(model):
        spec = mujoco.MjSpec.from_file(str(path))
        periods = [0.0] * len(spec.actuators) + model.sensor_interval[:, 0].tolist()
        for each, period in zip([*spec.actuators, *spec.sensors], periods, strict=True):
            if not period:
                # MuJoCo cuts a delay short where the file's samples do not reach back that far.
                each.delay = min(each.delay, each.nsample * model.opt.timestep)
                # Interpolation also reads the samples on either side.
                spare = 2 * bool(each.interp and each.delay)
                each.nsample = require_room_for_history(path, math.ceil(each.delay / step - 1e-6) + spare)
        require_room_for_history(path, sum(each.nsample for each in [*spec.actuators, *spec.sensors]))
        model = spec.compile()
    model.opt.timestep = step
    return model


def warnings(model: Any, actuators: list[Actuator]) -> list[str]:
    if not has_history(model):
        return []
    periods = np.concatenate([np.zeros(len(actuators)), model.sensor_interval[:, 0]])
    samples = np.concatenate([model.actuator_history[:, 0], model.sensor_history[:, 0]])
    reach = samples * np.maximum(periods, model.opt.timestep)
    short = np.flatnonzero(np.concatenate([model.actuator_delay, model.sensor_delay]) > reach * (1 + 1e-6))
    names = [each.name for each in actuators]
    names += (model.sensor(i).name or f"sensor{i + 1}" for i in range(model.nsensor))
    text = (
        f"the nsample of {listed((names[i] for i in short), 4)} is too small for its delay, so MuJoCo cuts "
        "that short. Make it at least delay / timestep."
    )
    return [text] if len(short) else []


def fill_history(mujoco: Any, model: Any, data: Any, actuators: list[Actuator]) -> None:
    """As if the plant had always been as it is now. MuJoCo would begin with zeros."""
    for i, each in enumerate(actuators):
        if samples := model.actuator_history[i, 0]:
            mujoco.mj_initCtrlHistory(model, data, i, None, np.tile(data.ctrl[each.inputs], (samples, 1)))
    if not (sensors := np.flatnonzero(model.sensor_history[:, 0]).tolist()):
        return
    with changed((model, "sensor_delay", 0), (model, "sensor_interval", 0)):
        mujoco.mj_forward(model, data)
    for i in sensors:
        readings = np.tile(data.sensor(i).data, (model.sensor_history[i, 0], 1))
        mujoco.mj_initSensorHistory(model, data, i, None, readings, data.history[model.sensor_historyadr[i]])


def delays(model: Any, actuators: list[Actuator], dt: float) -> tuple[Array, Array]:
    """In seconds, for each input and each entry of `sensordata`."""
    step = model.opt.timestep

    def in_effect(seconds: Array, history: Array) -> Array:
        return np.where(history[:, 1], seconds, step * np.ceil(seconds / step - 1e-6))

    # A reading that is held for several ticks is late by half of them on average.
    held = np.maximum(model.sensor_interval[:, 0] - dt, 0) / 2
    counts = [len(each.inputs) for each in actuators]
    of_inputs = np.repeat(in_effect(model.actuator_delay, model.actuator_history), counts)
    return of_inputs, np.repeat(in_effect(model.sensor_delay, model.sensor_history) + held, model.sensor_dim)
