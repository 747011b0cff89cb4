"""The reference, given by its matrices or by name."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from flockstep.common.errors import counted
from flockstep.fleet.system import Array, Reference
from flockstep.scenario import generators, limits
from flockstep.scenario.matrices import Side, fitted, square, vector
from flockstep.scenario.reading import Invalid, Reading, child
from flockstep.scenario.schema import ReferenceKeys, SinusoidKeys, validated
from flockstep.scenario.spec import uniform


class _Part(NamedTuple):
    """One term of a sum: its A, and its initial state with a row for each output."""

    A: Array
    x0: Array


def read_reference(
    keys: ReferenceKeys, outputs: int | None, dt: float, seed: int, reading: Reading
) -> Reference | None:
    """`outputs` is how many the models have, where that is known."""
    named = [key for key in ("constant", "ramp", "sinusoid") if getattr(keys, key) is not None]
    explicit = [key for key in ("A", "C", "x0") if getattr(keys, key) is not None]
    before = len(reading.faults)
    reference = None
    with reading.at("reference"):
        if named and explicit:
            problem = f"the reference is given twice, by {', '.join(named)} and by {', '.join(explicit)}"
            raise Invalid(problem, "Keep one of the two forms.")
        if named:
            reference = _named(keys, outputs, dt, reading)
        elif keys.A is None or keys.C is None:
            raise Invalid("the reference is incomplete", "Give A and C, or `constant`, `ramp` or `sinusoid`.")
        else:
            reference = _explicit(keys, outputs, dt, seed, reading)
    return reference if len(reading.faults) == before else None


def _explicit(
    keys: ReferenceKeys, outputs: int | None, dt: float, seed: int, reading: Reading
) -> Reference | None:
    A = square(keys.A, limits.EXOSYSTEM, "reference.A", reading)
    if A is None:
        fitted(keys.C, None, None, "reference.C", reading)
        return None
    rows = None if outputs is None else Side(outputs, "output of the models")
    C = fitted(keys.C, rows, Side(len(A), "state of A"), "reference.C", reading)
    x0 = vector(keys.x0, len(A), f"the reference has {counted(len(A), 'state')}", "reference.x0", reading)
    if keys.time == "continuous":
        continuous, A = A, generators.sampled(A, dt)
        generators.warn_of_aliasing(generators.highest_hz(continuous), dt, "reference.A", reading)
    start = uniform(f"{seed}/reference", len(A)) if x0 is None else np.array(x0)
    return None if C is None else Reference(A, C, start, keys.order)


def _named(keys: ReferenceKeys, outputs: int | None, dt: float, reading: Reading) -> Reference:
    """Every output gets its own copy of every term, which keeps (A, C) observable."""
    level = _per_output(keys.constant, outputs, "reference.constant", reading)
    parts = []
    if keys.ramp is not None:
        slope = _per_output(keys.ramp, outputs, "reference.ramp", reading)
        parts.append(_Part(np.array([[1.0, dt], [0.0, 1.0]]), np.column_stack([level, slope])))
    elif keys.constant is not None:
        parts.append(_Part(np.ones((1, 1)), level[:, None]))
    if keys.sinusoid is not None:
        parts += _sinusoids(keys.sinusoid, outputs, dt, reading)
    if not parts and not reading.faults:
        raise Invalid("the reference has no terms", "Give a sinusoid, as in sinusoid: {hz: 0.2}.")
    if len(level) * sum(len(part.A) for part in parts) > limits.EXOSYSTEM:
        problem = f"this reference needs more than {limits.EXOSYSTEM} states, which is the limit"
        raise Invalid(problem, "Use fewer sinusoids.")
    parts = parts or [_Part(np.ones((1, 1)), level[:, None])]
    A = block_diag(*[part.A for part in parts] * len(level))
    C = block_diag(*[np.hstack([np.eye(1, len(part.A)) for part in parts])] * len(level))
    return Reference(A, C, np.hstack([part.x0 for part in parts]).ravel(), keys.order)


def _sinusoids(data: Any, outputs: int | None, dt: float, reading: Reading) -> list[_Part]:
    """Terms of one frequency are added into one part."""
    parts: dict[float, _Part] = {}
    for i, entry in enumerate(data if isinstance(data, list) else [data]):
        path = child("reference.sinusoid", i) if isinstance(data, list) else "reference.sinusoid"
        if (keys := validated(SinusoidKeys, entry, path, reading)) is None:
            continue
        amplitude = _per_output(keys.amplitude, outputs, child(path, "amplitude"), reading)
        phase = _per_output(keys.phase, outputs, child(path, "phase"), reading)
        x0 = amplitude[:, None] * np.column_stack([np.sin(phase), np.cos(phase)])
        with reading.at(child(path, "hz")):
            A = generators.rotation(keys.hz, dt)
            if keys.hz in parts:
                x0 += parts[keys.hz].x0
            elif keys.hz * dt > 0.25 and abs(A[0, 1]) < 1e-9:
                raise Invalid(
                    f"{keys.hz:g} Hz is a multiple of half the sampling rate, so its samples are no sinusoid",
                    f"Use a `dt` below {0.5 / keys.hz:g} s.",
                )
            elif alias := next((hz for hz in parts if _alike(hz, keys.hz, dt)), None):
                problem = f"the samples of {keys.hz:g} Hz cannot be told from those of {alias:g} Hz"
                raise Invalid(problem, f"Use a `dt` below {0.5 / max(keys.hz, alias):g} s.")
            generators.warn_of_aliasing(keys.hz, dt, child(path, "hz"), reading)
            parts[keys.hz] = _Part(A, x0)
        if len(parts) > limits.EXOSYSTEM:
            break
    return list(parts.values())


def _alike(first: float, second: float, dt: float) -> bool:
    return math.isclose(abs(math.remainder(first * dt, 1)), abs(math.remainder(second * dt, 1)), rel_tol=1e-9)


def _per_output(value: Any, outputs: int | None, path: str, reading: Reading) -> Array:
    """One number for all outputs, or one for each."""
    given = vector(value, None, "", path, reading) or (0.0,)
    if outputs is not None and len(given) not in (1, outputs):
        problem = f"this has {len(given)} entries, but the models have {counted(outputs, 'output')}"
        reading.fault(path, problem, "Give one number for all outputs, or one for each.")
    return np.resize(given, outputs or 1)
