"""One model as the user wrote it, to a discrete System whose shapes agree."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from flockstep.protocol.errors import counted
from flockstep.protocol.system import Array, Gains, Hints, System
from flockstep.scenario import limits, signals, values
from flockstep.scenario.matrices import as_rows, dimensions, matrix, vector
from flockstep.scenario.reading import Invalid, Reading, child, format_value
from flockstep.scenario.schema import DesignKeys, DisturbanceKeys, GainsKeys, ModelKeys, as_list, validated

MATRICES = ("A", "B", "C", "D", "E", "G", "S", "Cm")
HINTS = ("Gamma", "Bp", "Dp", "Aq", "Bq", "Cq", "Dq")

Models = Mapping[str, System | None]
"""None stands for a model at fault, about which nothing more is reported."""


class Side(NamedTuple):
    """The number of rows or columns that a matrix must have, and what each stands for."""

    size: int
    of: str


class _Tone(NamedTuple):
    """One frequency of a disturbance, on one input or output."""

    hz: float
    at_input: bool
    channel: int


def read_models(data: Any, dt: float | None, reading: Reading) -> dict[str, System | None]:
    if not isinstance(data, Mapping) or not data or ({"A", "B"} <= set(data) and _is_bare(data)):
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


def _is_bare(data: Mapping[str, Any]) -> bool:
    return not isinstance(data["A"], Mapping) or "file" in data["A"]


def read_system(data: Any, dt: float | None, path: str, reading: Reading) -> System | None:
    """The model sampled at `dt`. With no `dt` it is only checked, and its numbers mean nothing."""
    before = len(reading.faults)
    keys = validated(ModelKeys, data, path, reading, salvage=True)
    if keys is None:
        return None
    given = {name: matrix(getattr(keys, name), child(path, name), reading) for name in MATRICES}
    hints = _hints(keys.design, child(path, "design"), reading)
    _check_keys(keys, given["D"], dt, path, reading)
    A = square(given["A"], limits.ORDER, child(path, "A"), reading)
    states = None if A is None else Side(len(A), "state of A")
    B = fitted(given["B"], states, None, child(path, "B"), reading)
    C = fitted(given["C"], None, states, child(path, "C"), reading)
    Cm = fitted(given["Cm"], None, states, child(path, "Cm"), reading)
    S = square(given["S"], limits.EXOSYSTEM, child(path, "S"), reading)
    entries = None if S is None else Side(len(S), "state of S")
    E = fitted(given["E"], states, entries, child(path, "E"), reading)
    G = fitted(given["G"], None if C is None else Side(len(C), "output"), entries, child(path, "G"), reading)
    sizes = None if B is None or C is None or A is None else (B.shape[1], len(C))
    tones = _tones(keys.disturbances, sizes, dt, child(path, "disturbances"), reading)
    if A is None or B is None or C is None or len(reading.faults) > before:
        return None

    if S is None:
        E, G, S = _exosystem(tones, B, C)
    E = np.zeros((len(A), len(S))) if E is None else E
    G = np.zeros((len(C), len(S))) if G is None else G
    if dt is None:
        return System(A, B, C, E, G, S, Cm, hints)
    with reading.at(path):
        if keys.time == "continuous":
            E = signals.driven(A, E, S, dt)[1]
            A, B = signals.driven(A, B, np.zeros((B.shape[1],) * 2), dt)
            if keys.S is not None:
                continuous, S = S, signals.sampled(S, dt)
                signals.warn_of_aliasing(signals.highest_hz(continuous), dt, child(path, "S"), reading)
        if tones:
            S = block_diag(*(signals.rotation(tone.hz, dt) for tone in tones))
        return System(A, B, C, E, G, S, Cm, hints)
    return None


def read_gains(data: Any, reading: Reading) -> Gains:
    keys = validated(GainsKeys, {} if data is None else data, "gains", reading, salvage=True)
    if keys is None:
        return Gains()
    return Gains(as_rows(keys.K, "gains.K", reading), as_rows(keys.H, "gains.H", reading), keys.decay)


def square(array: Array | None, largest: int, path: str, reading: Reading) -> Array | None:
    if array is None:
        return None
    name, rows = path.rpartition(".")[2], np.atleast_2d(array)
    if rows.shape[0] != rows.shape[1]:
        problem = f"{name} must be square, but it is {dimensions(array)}"
        reading.fault(path, problem, "Write it row by row, as in [[1, 1], [0, 1]] or [1 1; 0 1].")
    elif len(rows) > largest:
        problem = f"{name} has order {len(rows)}, and the limit is {largest}"
        reading.fault(path, problem, "Reduce the order first.")
    else:
        return rows
    return None


def fitted(
    array: Array | None, rows: Side | None, columns: Side | None, path: str, reading: Reading
) -> Array | None:
    """The matrix in the shape that the others demand. A flat list is the row or the column that fits."""
    if array is None or (rows is None and columns is None):
        return None

    def fits(shape: tuple[int, ...]) -> bool:
        return all(
            side is None or side.size == size for side, size in zip((rows, columns), shape, strict=True)
        )

    name = path.rpartition(".")[2]
    shapes = [(1, array.size), (array.size, 1)] if array.ndim == 1 else [array.shape]
    if (shape := next(filter(fits, shapes), None)) is None:
        sides = [(side, noun) for side, noun in ((rows, "row"), (columns, "column")) if side]
        needs = " and ".join(f"{counted(side.size, noun)} (one per {side.of})" for side, noun in sides)
        remedy = "Transpose it." if fits(shapes[0][::-1]) else "Write it row by row, in that shape."
        reading.fault(path, f"{name} is {dimensions(array)}, but it needs {needs}", remedy)
    elif max(shape) > limits.ORDER:
        problem = f"{name} is {dimensions(array)}, and the limit is {limits.ORDER} inputs or outputs"
        reading.fault(path, problem, "Keep only those that are used.")
    else:
        return array.reshape(shape)
    return None


def _check_keys(keys: ModelKeys, D: Array | None, dt: float | None, path: str, reading: Reading) -> None:
    if D is not None and D.any():
        reading.fault(
            child(path, "D"),
            "D is not zero, but the method needs an output that does not depend on the same tick's input "
            "(no direct feedthrough)",
            "Model the actuator's or the sensor's lag as a state, or delay the input by one tick.",
        )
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


def _hints(data: Any, path: str, reading: Reading) -> Hints:
    keys = validated(DesignKeys, {} if data is None else data, path, reading, salvage=True)
    if keys is None:
        return Hints()
    given = {name: as_rows(getattr(keys, name), child(path, name), reading) for name in HINTS}
    return Hints(**given, method=keys.method, decay=keys.decay)


def _tones(
    data: Any, sizes: tuple[int, int] | None, dt: float | None, path: str, reading: Reading
) -> list[_Tone]:
    """One tone for each channel of each entry, in the order of ω. `sizes` counts inputs and outputs."""
    tones: list[_Tone] = []
    for i, entry in enumerate(as_list(data, path, reading, "[{hz: 50, enters: output}]")):
        keys = validated(DisturbanceKeys, entry, inner := child(path, i), reading)
        if keys is None or sizes is None:
            continue
        if dt is not None:
            signals.warn_of_aliasing(keys.hz, dt, child(inner, "hz"), reading)
        chosen = vector(keys.channels, None, "", child(inner, "channels"), reading)
        for side, size in zip(("input", "output"), sizes, strict=True):
            if keys.enters in (side, "both"):
                with reading.at(child(inner, "channels")):
                    tones += [_Tone(keys.hz, side == "input", j) for j in _channels(chosen, size, side)]
        if sum(2 if tone.hz else 1 for tone in tones) > limits.EXOSYSTEM:
            problem = f"these disturbances need more than {limits.EXOSYSTEM} states, which is the limit"
            reading.fault(path, problem, "Name fewer tones, or fewer `channels` for each.")
            break
    return tones


def _channels(chosen: tuple[float, ...] | None, size: int, side: str) -> list[int]:
    if chosen is None:
        return list(range(size))
    if len(set(chosen)) < len(chosen) or any(j not in range(1, size + 1) for j in chosen):
        problem = f"the model has {counted(size, side)}, so these cannot be its channels"
        raise Invalid(problem, f"Number them from 1 to {size}, each at most once.")
    return [int(j) - 1 for j in chosen]


def _exosystem(tones: list[_Tone], B: Array, C: Array) -> tuple[Array, Array, Array]:
    """E, G and a continuous S. A tone at an input adds to that input."""
    blocks = [signals.generator(tone.hz) for tone in tones]
    size = sum(map(len, blocks))
    E, G, column = np.zeros((len(B), size)), np.zeros((len(C), size)), 0
    for tone, block in zip(tones, blocks, strict=True):
        if tone.at_input:
            E[:, column] = B[:, tone.channel]
        else:
            G[tone.channel, column] = 1.0
        column += len(block)
    return E, G, block_diag(*blocks) if blocks else np.zeros((0, 0))
