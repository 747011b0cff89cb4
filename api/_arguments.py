"""Checking what a caller passes, so that a slip raises one of our errors and names the argument."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Any

import numpy as np

from flockstep._scenario import Scenario
from flockstep.agent.plants.own import Plant
from flockstep.common.errors import Fault, InputError
from flockstep.common.timing import Timing
from flockstep.fleet.system import Array
from flockstep.scenario import Spec, load_spec

Source = Scenario | str | PathLike[str]


def spec_of(scenario: object) -> Spec:
    if not isinstance(scenario, Scenario | str | PathLike):
        raise wrong("scenario", scenario, "a Scenario, a path or the name of an example")
    return scenario._spec if isinstance(scenario, Scenario) else load_spec(scenario)


def count(name: str, value: Any) -> int:
    if not isinstance(value, Integral) or not 0 < int(value) <= 10**15:
        raise wrong(name, value, "a whole number from 1 up")
    return int(value)


def positive(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < _as_float(value) < math.inf:
        raise wrong(name, value, "a positive number")
    return float(value)


def timing_of(window: Any, rate: Any, timeout: Any, idle_after: Any, close_timeout: Any) -> Timing:
    return Timing(
        count("window", window),
        None if rate is None else positive("rate", rate),
        positive("timeout", timeout),
        None if idle_after is None else positive("idle_after", idle_after),
        positive("close_timeout", close_timeout),
    )


def plants_of(plants: Mapping[str, Plant | str | PathLike[str]] | None) -> dict[str, Plant | str]:
    if not isinstance(plants or {}, Mapping):
        raise wrong("plants", plants, "a dict of plants by id or by model")
    given = {
        str(name): fspath(plant) if isinstance(plant, PathLike) else plant
        for name, plant in (plants or {}).items()
    }
    for name, plant in given.items():
        if isinstance(plant, type) or not isinstance(plant, Plant | str):
            remedy = 'Give an object with measure() and apply(u), "package.module:factory", or a file.'
            raise InputError(Fault("plants", f"{plant!r:.80} is no plant for agent {name}", remedy))
    return given


def vector(name: str, value: Any, size: int | None = None) -> Array:
    try:
        values = np.array(value, float).ravel()
    except (TypeError, ValueError, OverflowError):
        raise wrong(name, value, "numbers") from None
    if (size is not None and len(values) != size) or not np.isfinite(values).all():
        raise wrong(name, value, f"{'some' if size is None else size} finite numbers")
    return values


def _as_float(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def wrong(name: str, value: Any, wanted: str) -> InputError:
    return InputError(Fault(name, f"{value!r:.80} will not do", f"Give {wanted}."))
