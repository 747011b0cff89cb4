"""The plan's gains: a quick one that keeps the settling time, and slower ones for large gaps.

The plan's state is the model's and its own input, whose change is what a gain sets. So the input never jumps.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.delay_line import predicted
from flockstep.synthesis.numerics.settling import step_response
from flockstep.synthesis.numerics.spectrum import is_schur
from flockstep.synthesis.numerics.structure import unseen_directions
from flockstep.synthesis.robust.lq_gains import regulator, scaled, watched
from flockstep.synthesis.robust.servo import SensedPlant

_Shape = tuple[int, float]
_SHAPES = ((1, 3.0), (2, 3.0), (1, 10.0), (0, 1.0))
"""For the cost: how many slow real poles it asks for, and how far behind them it puts the others."""
_LOOKS = 40
_SLIGHT_OVERSHOOT = 0.01
_QUICKEST, _SLOWEST = 1.0, 1e-7
_SLOWER, _PACES = 0.75, 32


class Pace(NamedTuple):
    """A gain of the plan, with the ticks in which it closes a gap to 2%, and its overshoot."""

    rate: float
    shape: _Shape
    gain: Array
    ticks: float
    overshoot: float


def quickest_pace(plant: SensedPlant, gaps: Array, ticks: float) -> Pace | None:
    """The gain that closes each column of `gaps` in just under `ticks`, or else the quickest found."""
    short, retried = plant.short(), set[_Shape]()

    @cache
    def calibrated(shape: _Shape, is_retried: bool) -> Pace | None:
        def gain(rate: float) -> Array | None:
            return _gain(plant if is_retried and short.is_steep(rate) else short, rate, shape)

        return _calibrated(plant, gain, gaps, ticks, shape)

    # On the whole plant a shape does at most as well, so only the winner needs to be tried there.
    while pace := _best((calibrated(shape, shape in retried) for shape in _SHAPES), ticks):
        if pace.shape in retried or not short.is_steep(pace.rate):
            break
        retried.add(pace.shape)
    return pace


def _best(paces: Iterable[Pace | None], ticks: float) -> Pace | None:
    found = []
    for pace in filter(None, paces):
        if pace.ticks <= ticks and pace.overshoot <= _SLIGHT_OVERSHOOT:
            return pace
        found.append(pace)
    return min(found, key=lambda pace: (max(pace.ticks, ticks), pace.overshoot), default=None)


def slower_paces(plant: SensedPlant, quickest: Pace, bounded: list[int]) -> tuple[Array, Array]:
    """Gains from the quickest down, and matrices from the gap to its future inputs and `bounded` states."""
    gains, lookahead, (n, inputs) = [], [], plant.B.shape
    watched_rows, short = [*range(n, n + inputs), *bounded], plant.short()
    for step in range(_PACES):
        rate = quickest.rate * _SLOWER**step
        gain = _gain(short, rate, quickest.shape, quickest.rate / rate) if step else quickest.gain
        if gain is None or (step and rate < _SLOWEST):
            continue
        gains.append(gain)
        lookahead.append(_future(_closed(plant, gain), watched_rows, 0.2 / quickest.rate, 12 / rate))
    return np.array(gains), np.array(lookahead)


def _future(loop: Array, wanted: list[int], first: float, last: float) -> Array:
    """Some rows of loop^k, for k evenly in the logarithm from about `first` to `last`."""
    ticks = np.geomspace(max(first, 1), max(last, 2), _LOOKS).astype(np.int64)
    rows = np.tile(np.eye(len(loop))[wanted], (_LOOKS, 1, 1))
    while ticks.any():
        rows[ticks % 2 == 1] = rows[ticks % 2 == 1] @ loop
        loop, ticks = loop @ loop, ticks // 2
    return rows.swapaxes(0, 1)


def _calibrated(
    plant: SensedPlant, gain_at: Callable[[float], Array | None], gaps: Array, ticks: float, shape: _Shape
) -> Pace | None:
    tried: list[Pace] = []
    rate, too_slow, too_quick = min(6 / ticks, _QUICKEST), 0.0, math.inf
    for _ in range(14):
        if (gain := gain_at(rate)) is None:
            break
        tried.append(pace := Pace(rate, shape, gain, *_step(plant, gain, gaps, ticks)))
        if 0.94 * ticks <= pace.ticks <= ticks or (pace.ticks > ticks and rate == _QUICKEST):
            break
        too_slow, too_quick = (rate, too_quick) if pace.ticks > ticks else (too_slow, rate)
        rate = min(rate * float(np.clip(pace.ticks / (0.97 * ticks), 1 / 3, 3)), _QUICKEST)
        if not too_slow < rate < too_quick:
            rate = math.sqrt(too_slow * too_quick)
    return min(tried, key=lambda pace: (pace.ticks > ticks, abs(pace.ticks - ticks)), default=None)


def _gain(plant: SensedPlant, rate: float, shape: _Shape, nimble: float = 1.0) -> Array | None:
    """`nimble` is how many times quicker than the rate the input may change.

    A slow pace must not also be slow to change the input, or it would hold on to one that does harm.
    The gain is for the whole plant, also where this one is cut short.
    """
    (order, behind), (n, m) = shape, plant.B.shape
    units = scaled(plant.A, plant.B, plant.C, rate, plant.cut)
    A, B = _with_input(units.A, units.B)
    try:
        rows = behind * np.pad(watched(units, rate, nimble), ((0, 0), (0, m)))
        # An input that y does not show at rest has to come to rest too.
        unseen = unseen_directions(rows, A, np.ones(n + m), [1.0]) is not None
        for _ in range(order):
            # This is zero on a motion that decays at the rate, so the regulator leaves such a motion alone.
            rows = rows @ (A - math.exp(-rate) * np.eye(n + m)) / -math.expm1(-rate)
        rows = np.vstack([rows, max(0.3 * unseen, math.sqrt(1 - nimble**-2)) * np.eye(m, n + m, n)])
        gain = nimble * rate * regulator(A, nimble * rate * B, rows, rate)[0]
    except (np.linalg.LinAlgError, ValueError):
        return None
    if not is_schur(abs(np.linalg.eigvals(A - B @ gain)).max()):
        return None
    gain = units.inputs[:, None] * gain / np.concatenate([units.states, units.inputs])
    return np.hstack([*predicted(gain[:, :n], plant.A, plant.B, plant.cut), gain[:, n:]])


def _with_input(A: Array, B: Array) -> tuple[Array, Array]:
    n, m = B.shape
    return np.vstack([np.hstack([A, B]), np.eye(m, n + m, n)]), np.eye(n + m, m, -n)


def _closed(plant: SensedPlant, gain: Array) -> Array:
    A, B = _with_input(plant.A, plant.B)
    return np.asarray(A - B @ gain)


def _step(plant: SensedPlant, gain: Array, gaps: Array, ticks: float) -> tuple[float, float]:
    return step_response(_closed(plant, gain), np.pad(plant.C, ((0, 0), (0, len(gain)))), gaps, ticks)
