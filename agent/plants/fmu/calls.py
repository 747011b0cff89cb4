"""How often an FMU for co-simulation is called in a tick."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from flockstep.agent.plants.fmu.description import Description
from flockstep.agent.plants.simulator import MOST_SUB_STEPS, sub_steps
from flockstep.fleet.system import Array

_CALLS = (1, 4, 16, 64, 256, 1024)
_CLOSE_ENOUGH, _NEAR = 3e-3, 5e-2
_TRIAL_TICKS, _TICKS_OF_DEAD_TIME = 20, 320

Motion = Callable[[int, float, int], Array]
"""The outputs in a trial, for the calls in a tick, its length and the number of ticks; NaN if it fails."""


def declared_steps(described: Description, dt: float) -> int | None:
    """The calls that its description settles. Raises InputError."""
    interface = described.sides["cs"]
    if interface.fixedInternalStepSize is not None:
        own = _seconds(described, "fixedInternalStepSize", interface.fixedInternalStepSize)
        if not _fills(dt, own, steps := sub_steps(dt, own, described.path)):
            problem = f"it steps by {own:g} s, and a dt of {dt:g} s is no multiple of that"
            raise described.refusal(problem, "Choose a dt that is one.")
        return steps
    if interface.canHandleVariableCommunicationStepSize or (text := _default_step(described)) is None:
        return None
    # Its steps must be equal, but they need not be those of its default experiment.
    return _whole_steps(dt, _seconds(described, "default stepSize", text))


def enough_steps(described: Description, dt: float, motion: Motion, sizes: Array) -> tuple[int, str]:
    """The calls that trials settle, and a warning or "". `sizes` are the outputs' nominals.

    Many FMUs take one explicit Euler step for each call, so calls are shortened while that matters.
    """
    motion, ticks = cache(motion), _TRIAL_TICKS
    if not np.ptp(motion(1, dt, ticks), axis=0).any():
        ticks = _TICKS_OF_DEAD_TIME
    try:
        own = float(_default_step(described) or "nan")
    except ValueError:
        own = math.nan
    if np.array_equal(motion(1, dt, ticks), motion(1, dt / 4, ticks)):
        is_static = np.array_equal(motion(1, dt, ticks), motion(4, dt, ticks))
        return (1, "") if is_static else _at_its_own_step(described, dt, own)

    def change(steps: int) -> float:
        """By four times as many calls, as a share of each output's motion. NaN if either fails."""
        coarse, finer = motion(steps, dt, ticks), motion(4 * steps, dt, ticks)
        with np.errstate(all="ignore"):
            return float(np.max(abs(coarse - finer) / (np.ptp(finer, axis=0) + 1e-9 * sizes)))

    for steps in _CALLS[:-1]:
        if change(steps) <= _CLOSE_ENOUGH:
            return steps, ""
        # What shorter calls do not lessen is the error of its own solver.
        if steps < _CALLS[-2] and change(steps) < _NEAR and change(4 * steps) > change(steps) / 2:
            return steps, ""
    steps = _CALLS[-1]
    if not np.isfinite(motion(steps, dt, ticks)).all():
        # It fails in short steps, as one does that takes only multiples of its own.
        working = [each for each in _CALLS if np.isfinite(motion(each, dt, ticks)).all()]
        return _whole_steps(dt, own) or max(working, default=steps), ""
    if not change(_CALLS[-2]) >= _NEAR:
        return steps, ""
    steps = _whole_steps(dt, own) or steps
    return steps, (
        f"its outputs depend on the length of its steps, however short. It gets steps of {dt / steps:g} s. "
        "Export it with a solver that controls its error, or for model exchange."
    )


def _at_its_own_step(described: Description, dt: float, own: float) -> tuple[int, str]:
    ignores = "this FMU moves equally far at each call, whatever step it is asked for"
    if not 0 < own < math.inf:
        return 1, f"{ignores}, and declares none. It is called once a tick, so its step must be {dt:g} s."
    steps = max(1, round(dt / own))
    sub_steps(dt, own, described.path)
    if _fills(dt, own, steps):
        return steps, f"{ignores}. That is taken to be the {own:g} s of its default experiment."
    return steps, (
        f"{ignores}. If that is the {own:g} s of its default experiment, it moves by {steps * own:g} s "
        f"in a tick of {dt:g} s. Choose a dt that is a multiple of its step."
    )


def _default_step(described: Description) -> str | None:
    experiment = described.model.defaultExperiment
    return None if experiment is None else experiment.stepSize


def _seconds(described: Description, key: str, text: str) -> float:
    try:
        if 0 < (seconds := float(text)) < math.inf:
            return seconds
    except ValueError:
        pass
    problem = f"its {key} is {str(text)[:40]!r}, which is no time step"
    raise described.refusal(problem, "Export it with a positive number of seconds there.")


def _whole_steps(dt: float, own: float) -> int | None:
    """How many steps of this length fill a tick exactly, if a number within the limit does."""
    if not (own > 0 and 0.5 < dt / own < MOST_SUB_STEPS + 0.5):
        return None
    return round(dt / own) if _fills(dt, own, round(dt / own)) else None


def _fills(dt: float, own: float, steps: int) -> bool:
    return abs(steps * own - dt) <= 1e-6 * dt
