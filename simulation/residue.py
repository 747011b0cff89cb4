"""What is left of the error of a fleet that has not synchronized, from its last ticks."""

from collections import deque
from typing import NamedTuple

import numpy as np

from flockstep.fleet.outputs import input_name, output_at
from flockstep.fleet.system import Array
from flockstep.protocol.public_json import LeftJson
from flockstep.recording.format import Block, Membership
from flockstep.scenario.models.actual import actual_plant
from flockstep.simulation.fleet import Fleet

_MOST_TICKS, _MOST_VALUES, _FEWEST_TICKS = 2048, 2**20, 8
_AT_LIMIT = 0.1
"""The share of the ticks for which an input must be at its limit to take the blame."""
_STEADY, _CLEARLY = 1.01, 1.3
"""Factors by which a smooth error and a swinging one must change from one half to the next, to count."""
_FEWEST_CYCLES, _TONAL = 1.5, 0.3


class Shape(NamedTuple):
    """What a signal mostly is: constant, tone, noise, falling, growing or unknown. `cycles` is per tick."""

    kind: str
    size: float
    cycles: float | None = None


class Residue:
    """The last ticks since the last event, as many as fit in a fixed amount of memory."""

    def __init__(self) -> None:
        self._blocks: deque[Block] = deque()
        self._ticks = self._seen = 0
        self._is_stale = False

    def restart(self) -> None:
        """An event has upset the fleet. What was seen before it holds until another tick has run."""
        self._is_stale = True

    def see(self, block: Block) -> None:
        if self._is_stale:
            self._blocks.clear()
            self._ticks = self._seen = 0
            self._is_stale = False
        self._blocks.append(block)
        self._seen += len(block.ticks)
        self._ticks += len(block.ticks)
        while self._ticks - len(self._blocks[0].ticks) >= self._room():
            self._ticks -= len(self._blocks.popleft().ticks)

    def left(self, fleet: Fleet) -> LeftJson | None:
        """The first half of the time since the last event is left out, as a transient."""
        if not self._blocks:
            return None
        blocks, membership = self._blocks, self._blocks[0].membership
        ticks = min(self._room(), (self._seen + 1) // 2)
        y = membership.in_place(np.concatenate([block.y for block in blocks])[-ticks:])
        u = np.concatenate([block.u for block in blocks])[-ticks:]
        told = [block.yr[:, None] for block in blocks if block.yr is not None]
        errors = y - (np.concatenate(told)[-ticks:] if told else np.median(y, axis=1, keepdims=True))
        sizes = abs(errors[len(errors) // 2 :]).max(axis=0)
        column, j = map(int, np.unravel_index(sizes.argmax(), sizes.shape))
        name, output = membership.members[column], output_at(fleet.spec.outputs, j)
        if not told:
            # The error of a fleet without a reference is from one end of it to the other.
            furthest = abs(y[:, :, j] - y[:, column, j, None]).sum(axis=0).argmax()
            errors[:, column, j] = y[:, column, j] - y[:, furthest, j]
        kind, size, cycles = shape_of(errors[:, column, j])
        hz, amount = cycles and cycles / fleet.spec.dt, output.amount(size)
        if kind != "falling" and (limit := _at_limit(fleet, membership, u, column)):
            kind, hz, text = "limit", None, f"an error of {amount}, with {limit}"
        else:
            text = _WORDS[kind].format(size=amount, hz=hz)
        where = f"in {output.name} of" if fleet.outputs > 1 else "at"
        text = f"{where} agent {name}, {text}"
        return {"kind": kind, "id": name, "size": size, "hz": hz, "text": text}

    def _room(self) -> int:
        last = self._blocks[-1]
        return max(_FEWEST_TICKS, min(_MOST_TICKS, _MOST_VALUES // (last.y[0].size + last.u[0].size)))


_WORDS = {
    "constant": "a constant of {size}",
    "tone": "a tone of {hz:.3g} Hz with an amplitude of {size}",
    "noise": "noise with a standard deviation of {size}",
    "falling": "an error of {size} that is still falling",
    "growing": "an error of {size} that is growing",
    "unknown": "an error of {size} that changes too slowly to tell its kind from these ticks",
}


def shape_of(signal: Array) -> Shape:
    top = float(abs(signal).max())
    if len(signal) < _FEWEST_TICKS or not 0 < top < np.inf:
        return Shape("unknown", abs(float(signal[-1])))
    unit, half = signal / top, len(signal) // 2
    before, after = (np.sqrt(np.mean(part**2)) for part in (unit[:half], unit[-half:]))
    is_smooth = np.mean(np.diff(unit) ** 2) < 0.1 * unit.var() or not np.ptp(unit)
    is_one_sided = abs(unit.mean()) > unit.std()
    cycles, amplitude = _strongest_tone(unit)
    swings = cycles * len(unit) >= _FEWEST_CYCLES
    is_tone = swings and amplitude**2 / 2 > max(_TONAL, 20 / len(unit)) * unit.var()
    enough = _STEADY if is_smooth and is_one_sided and not swings else _CLEARLY
    if max(before, after) > enough * min(before, after):
        size = abs(signal[-max(1, int(swings / cycles)) :]).max()
        return Shape("falling" if after < before else "growing", float(size))
    if is_one_sided:
        return Shape("constant", top * abs(float(unit.mean())))
    if is_tone:
        return Shape("tone", top * amplitude, cycles)
    return Shape("noise", top * float(unit.std())) if swings else Shape("unknown", top)


def _strongest_tone(signal: Array) -> tuple[float, float]:
    """Its cycles per tick and its amplitude. The padding finds the frequency to 1/128 of a cycle in all."""
    window = np.hanning(len(signal) + 2)[1:-1]
    level = signal @ window / window.sum()
    spectrum = abs(np.fft.rfft((signal - level) * window, 64 * len(signal)))
    peak = int(spectrum[1:].argmax()) + 1
    is_alternating = peak == len(spectrum) - 1
    return peak / (64 * len(signal)), float((2 - is_alternating) * spectrum[peak] / window.sum())


def _at_limit(fleet: Fleet, membership: Membership, u: Array, column: int) -> str | None:
    """An input of this member that is at the limit of its model or of its actual plant."""
    name = membership.members[column]
    system = fleet.models[membership.models[column]].system
    actual = None if name in fleet.own else actual_plant(system, membership.actuals.get(name)).limits
    u = u[:, column, : system.B.shape[1]]
    for limits, whose in ((actual, "its `actual`"), (system.operation.input_limits, "its")):
        if limits is not None:
            shares = np.array([(u <= limits[0]).mean(axis=0), (u >= limits[1]).mean(axis=0)])
            side, j = np.unravel_index(shares.argmax(), shares.shape)
            if shares[side, j] >= _AT_LIMIT:
                return f"{input_name(system, int(j))} at {whose} limit of {limits[side, j]:g}"
    return None
