"""A recording of any size, reduced in one pass to curves that can be drawn and that keep every peak."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.system import Array
from flockstep.recording.format import Block
from flockstep.recording.reader import Reader

SPANS = 1000
"""About one for each pixel across a panel."""
MOST_CURVES = 64
MOST_CHANNELS = 6

CEILING = 1e150
"""Larger values are cut to this, since an axis's own arithmetic would overflow."""


@dataclass(frozen=True, eq=False)
class Curves:
    """Several curves, as times and values.

    Both are (points, curves), since each curve has its extremes at times of its own. NaN is a gap.
    """

    time: Array
    value: Array

    def pick(self, columns: slice) -> "Curves":
        return Curves(self.time[:, columns], self.value[:, columns])


@dataclass(frozen=True, eq=False)
class Channel:
    """One output or input: a curve for each agent drawn, and the lowest and the highest of all agents."""

    agents: Curves
    bounds: Curves

    @property
    def range(self) -> float:
        known = self.bounds.value[np.isfinite(self.bounds.value)]
        return float(np.ptp(known)) if len(known) else 0.0


@dataclass(frozen=True, eq=False)
class Thinned:
    """A recording's signals, reduced to what a figure can show.

    span:       the samples of which each curve keeps the lowest and the highest
    drawn:      the agents that have curves, spread evenly over a large fleet
    deviations: each output less its offset, and less the reference or, without one, less the fleet's mean
    size:       max|y|
    """

    span: int
    drawn: list[str]
    outputs: list[Channel]
    deviations: list[Channel]
    inputs: list[Channel]
    reference: Curves | None
    error: Curves
    size: Curves


def spread_evenly(agents: list[str], most: int) -> list[str]:
    places = np.linspace(0, len(agents) - 1, min(len(agents), most)).round().astype(int)
    return [agents[place] for place in places]


def thin(reader: Reader, samples: range) -> Thinned:
    drawn = spread_evenly(list(reader.agents), MOST_CURVES)
    outputs, inputs = min(reader.outputs, MOST_CHANNELS), min(reader.inputs, MOST_CHANNELS)
    width, first = len(drawn) + 2, 2 + outputs
    extremes = _Extremes(len(samples), first + (2 * outputs + inputs) * width)
    membership = None
    for block in reader.batches():
        at = int(block.ticks[0]) // reader.every - samples.start
        if at >= len(samples):
            break
        if at + len(block.ticks) <= 0:
            continue
        if block.membership is not membership:
            membership, index = block.membership, {name: i for i, name in enumerate(block.membership.members)}
            members = np.array([index.get(name, -1) for name in drawn])
        with np.errstate(all="ignore"):
            wanted = block.take(slice(max(0, -at), len(samples) - at))
            extremes.see(max(0, at), _curves(wanted, members, outputs, inputs))
    curves = extremes.curves(samples.start, reader.every * reader.dt)
    channels = [
        Channel(curves.pick(slice(start + 2, start + width)), curves.pick(slice(start, start + 2)))
        for start in range(first, curves.value.shape[1], width)
    ]
    return Thinned(
        extremes.span,
        drawn,
        outputs=channels[:outputs],
        deviations=channels[outputs : 2 * outputs],
        inputs=channels[2 * outputs :],
        reference=curves.pick(slice(2, first)) if reader.has_reference else None,
        error=curves.pick(slice(0, 1)),
        size=curves.pick(slice(1, 2)),
    )


def _curves(block: Block, members: NDArray[np.intp], outputs: int, inputs: int) -> Array:
    """(curves, samples): the error, max|y|, the reference, then each channel's bounds and agents."""
    # With the samples last, numpy reduces many times faster over a few agents.
    y, u = np.ascontiguousarray(block.y.T), np.ascontiguousarray(block.u.T)
    in_place = block.membership.in_place(block.y).T if block.membership.offsets else y
    centre = in_place.mean(axis=1) if block.yr is None else block.yr.T
    rows = [block.error, np.abs(y).max(axis=(0, 1)), centre[:outputs]]
    lacking = [np.full(y.shape[1:], np.nan)] * (inputs - len(u)) if inputs > len(u) else []
    for values in (*y[:outputs], *(in_place - centre[:, None])[:outputs], *u[:inputs], *lacking):
        each = values[members]
        each[members < 0] = np.nan
        rows += [np.fmin.reduce(values), np.fmax.reduce(values), each]
    return np.vstack(rows)


class _Extremes:
    """Each curve's lowest and highest value in each span of samples, and the samples at which they came."""

    def __init__(self, samples: int, curves: int) -> None:
        self.span = max(1, -(-samples // SPANS))
        shape = -(-samples // self.span), 2, curves
        # The lowest values are held negated, so that both kinds are maxima.
        self._best, self._sample = np.full(shape, -np.inf), np.zeros(shape)

    def see(self, first: int, values: Array) -> None:
        values = values.clip(-CEILING, CEILING)
        signed = np.fmax([-values, values], -np.inf)
        cuts = range(-first % self.span or self.span, values.shape[1], self.span)
        for start, stop in pairwise([0, *cuts, values.shape[1]]):
            span, part = (first + start) // self.span, signed[..., start:stop]
            best = part.max(axis=2)
            better = best > self._best[span]
            np.copyto(self._best[span], best, where=better)
            np.copyto(self._sample[span], first + start + part.argmax(axis=2), where=better)

    def curves(self, origin: int, period: float) -> Curves:
        value = np.where(np.isfinite(self._best), self._best * [[-1.0], [1.0]], np.nan)
        time = np.where(np.isnan(value), np.nan, (origin + self._sample) * period)
        order = np.argsort(time, axis=1)[:, : min(2, self.span)]
        time, value = (np.take_along_axis(a, order, 1).reshape(-1, a.shape[2]) for a in (time, value))
        return Curves(time, value)
