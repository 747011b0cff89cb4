"""A plant as the user wrote it, to a discrete System whose shapes agree."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from flockstep.fleet.system import Array, DeadTime, System
from flockstep.scenario import generators, limits
from flockstep.scenario.matrices import Side, fitted, matrix, reshaped, shape_of, square, vector
from flockstep.scenario.models.dead_time import whole_ticks, with_dead_time, without_dead_time
from flockstep.scenario.models.disturbances import exosystem, read_tones
from flockstep.scenario.models.start import output_spread
from flockstep.scenario.models.transfer_functions import Realization, realized
from flockstep.scenario.reading import Invalid, Reading, child, nearest
from flockstep.scenario.schema import ModelKeys


class _Matrices(NamedTuple):
    """A model's matrices in their right shapes. Each is None where it is left out or at fault."""

    A: Array | None
    B: Array | None
    C: Array | None
    D: Array | None
    E: Array | None
    G: Array | None
    S: Array | None
    Cm: Array | None


def read_plant(
    keys: ModelKeys, data: Mapping[str, Any], dt: float | None, path: str, reading: Reading
) -> System | None:
    """The plant sampled at `dt`. With no `dt` it is only checked, and its numbers mean nothing."""
    before = len(reading.faults)
    _check_plant_keys(keys, data, path, reading)
    A, B, C, D, E, G, S, Cm = matrices = _matrices(keys, path, reading)
    _check_keys(keys, D, dt, path, reading)
    sizes = None if B is None or C is None or A is None else (B.shape[1], len(C))
    tones = read_tones(keys.disturbances, sizes, dt, child(path, "disturbances"), reading)
    if A is None or B is None or C is None or len(reading.faults) > before:
        return None

    is_plain = keys.time == "discrete" and keys.num is None and not tones and keys.start is None
    source = None if is_plain and dt is not None else _written(keys, matrices, path, reading)
    D = D if D is not None and D.any() else np.zeros((len(C), B.shape[1]))
    if S is None:
        E, G, S = exosystem(tones, B, D)
    E = np.zeros((len(A), len(S))) if E is None else E
    G = np.zeros((len(C), len(S))) if G is None else G
    if dt is None:
        return System(A, B, C, E, G, S, Cm, dead_time=DeadTime(keys.delay), source=source)
    with reading.at(child(path, _largest_key(keys, A, B, E, S))):
        unsampled = None
        if keys.time == "continuous":
            E = generators.driven(A, E, S, dt)[1]
            unsampled = None if D.any() else (A * dt, B * dt, C)
            A, B = generators.driven(A, B, np.zeros((B.shape[1],) * 2), dt)
            if keys.S is not None:
                continuous, S = S, generators.sampled(S, dt)
                generators.warn_of_aliasing(generators.highest_hz(continuous), dt, child(path, "S"), reading)
        if tones:
            S = block_diag(*(generators.rotation(tone.hz, dt) for tone in tones))
        start = keys.start or ("state" if keys.num is None else "output")
        spread = (
            output_spread(A, B, C) if start == "output" else np.zeros_like(A) if start == "rest" else None
        )
        system = System(A, B, C, E, G, S, Cm, spread=spread, unsampled=unsampled, dt=dt, source=source)
        if not keys.delay:
            return system
        with reading.at(where := child(path, "delay")):
            return with_dead_time(system, D, whole_ticks(keys.delay, dt, where, reading), dt)
    return None


def _largest_key(keys: ModelKeys, A: Array, B: Array, E: Array, S: Array) -> str:
    """The key to name where sampling overflows. Only A and S can do that by growth alone."""
    sizes = {"A" if keys.num is None else "den": abs(A).max(), "B": abs(B).max() / 1e40}
    if S.size:
        sizes["disturbances" if keys.S is None else "S"] = abs(S).max()
    if keys.E is not None:
        sizes["E"] = abs(E).max() / 1e40
    return max(sizes, key=sizes.__getitem__)


def discrete_keys(system: System) -> dict[str, Any]:
    """The keys that give a sampled plant back exactly, but for its `delay`."""
    plain, D = without_dead_time(system)
    arrays = {"A": plain.A, "B": plain.B, "C": plain.C, "D": D if D.any() else None}
    arrays |= {"E": plain.E, "G": plain.G, "S": plain.S, "Cm": plain.Cm}
    return {name: array.tolist() for name, array in arrays.items() if array is not None and array.size}


def as_lists(data: Mapping[str, Any], names: tuple[str, ...], path: str, reading: Reading) -> dict[str, Any]:
    arrays = {name: matrix(data.get(name), child(path, name), reading) for name in names}
    return {name: array.tolist() for name, array in arrays.items() if array is not None}


def _written(keys: ModelKeys, matrices: _Matrices, path: str, reading: Reading) -> dict[str, Any]:
    """The keys of a plant that has no fault, with no file named and every matrix as lists of numbers."""
    plain: dict[str, Any] = {"time": keys.time}
    if keys.start is not None:
        plain["start"] = keys.start
    for name, numbers in as_lists(vars(keys), ("num", "den"), path, reading).items():
        plain[name] = np.ravel(numbers).tolist()
    given = (name for name in matrices._fields if getattr(keys, name) is not None)
    plain |= {name: getattr(matrices, name).tolist() for name in given}
    if entries := keys.disturbances:
        plain["disturbances"] = [
            {**entry, **as_lists(entry, ("channels",), path, reading)} for entry in entries
        ]
    return plain


def _matrices(keys: ModelKeys, path: str, reading: Reading) -> _Matrices:
    def fit(name: str, rows: Side | None, columns: Side | None) -> Array | None:
        return fitted(getattr(keys, name), rows, columns, child(path, name), reading)

    is_fraction = keys.num is not None and keys.den is not None
    fraction = _fraction(keys, path, reading) if is_fraction else None
    A = fraction[0] if fraction else square(keys.A, limits.ORDER, child(path, "A"), reading)
    states = None if A is None else Side(len(A), "state of A")
    B, C, D = fraction[1:] if fraction else (fit("B", states, None), fit("C", None, states), None)
    outputs = None if C is None else Side(len(C), "output")
    if not fraction:
        sides = outputs, None if B is None else Side(B.shape[1], "input")
        D = matrix(keys.D, child(path, "D"), reading, lambda array: shape_of(array, *sides) is not None)
        # A D of zeros may have any shape, as in MATLAB.
        if D is not None and D.any() and keys.delay and any(sides):
            D = reshaped(D, *sides, child(path, "D"), reading)
    Cm = fit("Cm", None, states)
    S = square(keys.S, limits.EXOSYSTEM, child(path, "S"), reading)
    entries = None if S is None else Side(len(S), "state of S")
    return _Matrices(A, B, C, D, fit("E", states, entries), fit("G", outputs, entries), S, Cm)


def _fraction(keys: ModelKeys, path: str, reading: Reading) -> Realization | None:
    num, den = (vector(getattr(keys, name), None, "", child(path, name), reading) for name in ("num", "den"))
    if num is not None and den is not None:
        with reading.at(child(path, "den" if any(num) else "num")):
            if not any(num):
                raise Invalid("the numerator is zero", "Give its coefficients in descending powers.")
            # A sampled plant has its poles near 1, so its coefficients alternate in sign.
            if min(den) >= 0 and sum(map(bool, den)) > 1 and not {"time", "dt"} & keys.model_fields_set:
                problem = "`den` looks like a polynomial in s, but with no `time` it is taken to be in z"
                remedy = "Add `time: continuous`, or `time: discrete`."
                reading.warn(reading.origin.locate(child(path, "den")), problem, remedy)
            return realized([[(num, den)]])
    return None


def _check_plant_keys(keys: ModelKeys, data: Mapping[str, Any], path: str, reading: Reading) -> None:
    """The plant is given in one form, and all of it."""
    matrices = [name for name in "ABCD" if getattr(keys, name) is not None]
    fraction = [name for name in ("num", "den") if getattr(keys, name) is not None]
    if keys.name is not None:
        remedy = "Leave it out. A model is named by its key under `models`."
        reading.fault(child(path, "name"), "`name` picks a model from a `file`, and there is none", remedy)
    if matrices and fraction:
        problem = f"the plant is given twice, by {', '.join(matrices)} and by {', '.join(fraction)}"
        reading.fault(child(path, fraction[0]), problem, "Keep one of the two forms.")
        return
    known = ModelKeys.model_fields
    misspelt = {nearest(str(key), known) for key in data if key not in known}
    remedy = "Add it: it has no default." if matrices or fraction else "Give A, B and C, or num and den."
    for name in ("num", "den") if fraction else "ABC":
        if getattr(keys, name) is None and name not in misspelt:
            reading.fault(child(path, name), f"`{name}` is missing", remedy)


def _check_keys(keys: ModelKeys, D: Array | None, dt: float | None, path: str, reading: Reading) -> None:
    if D is not None and D.any() and not keys.delay:
        reading.fault(child(path, "D" if keys.num is None else "num"), *_feedthrough(keys, dt))
    if keys.dt is not None and dt is not None and not math.isclose(keys.dt, dt, rel_tol=1e-9):
        reading.fault(
            child(path, "dt"),
            f"this model is for a sampling time of {keys.dt:.12g} s, but the scenario's dt is {dt:.12g} s",
            f"Set the scenario's dt to {keys.dt:.12g}, or give the model in continuous time with no dt.",
        )
    explicit = [name for name in "EGS" if getattr(keys, name) is not None]
    if explicit and keys.disturbances:
        problem = f"the disturbance is given twice, by `disturbances` and by {', '.join(explicit)}"
        reading.fault(child(path, "disturbances"), problem, "Keep one of the two forms.")
    elif explicit and keys.S is None:
        problem = f"{' and '.join(explicit)} cannot be used without S, which holds the frequencies"
        reading.fault(child(path, "S"), problem, "Add S, or use `disturbances` instead.")
    elif explicit == ["S"]:
        reading.fault(child(path, "S"), "S is given, but nothing says where it enters", "Add E, G or both.")


def _feedthrough(keys: ModelKeys, dt: float | None) -> tuple[str, str]:
    """The problem and the remedy, for a model whose D is not zero."""
    cause = "D is not zero" if keys.num is None else "num has the degree of den, so D is not zero"
    problem = (
        f"{cause}, but the method needs an output that does not depend on the same tick's input "
        "(no direct feedthrough)"
    )
    delay = f"add `delay: {tick:g}`" if (tick := dt or keys.dt) else "add a `delay` of one tick"
    if keys.time == "continuous":
        return problem, f"Add the lag of the actuator or the sensor as a pole, or {delay}."
    return problem, (
        "If it was sampled by Tustin's rule or a first-order hold, which make such a D, give the continuous "
        f"model with `time: continuous`. Otherwise {delay}."
    )
