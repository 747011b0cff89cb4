"""The recent samples, put together from the coordinator's replies and thinned for drawing."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from flockstep.coordinator.status import KEPT_TICKS
from flockstep.fleet.system import Array

_GAP = 10
"""Ticks. Samples are never sent this far apart, so the line between them would be made up."""


class Series(NamedTuple):
    """One signal over time. `values` has a row for each tick, and a column for each output."""

    ticks: Array
    values: Array

    def since(self, tick: float) -> "Series":
        start = int(np.searchsorted(self.ticks, tick))
        return Series(self.ticks[start:], self.values[start:])

    def followed_by(self, later: "Series") -> "Series":
        later = later.since(self.ticks[-1] + 1)
        parts = [self, later]
        if len(later.ticks) and later.ticks[0] - self.ticks[-1] > _GAP:
            parts.insert(1, Series(self.ticks[-1:] + 1, np.full_like(self.values[-1:], np.nan)))
        return Series(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class History:
    """The recent samples of a run.

    fleet:  the error, the lowest and highest outputs, and yr where there is a reference
    agents: the outputs of those in `traced`, and of agents that somebody inspects
    in_place: the same history with each agent's offset taken off
    """

    fleet: dict[str, Series] = field(default_factory=dict)
    agents: dict[str, Series] = field(default_factory=dict)
    traced: tuple[str, ...] = ()
    in_place: "History | None" = None

    def extended(self, spans: list[dict[str, Any]], tick: int) -> "History":
        plain = self._followed_by(spans, tick)
        if self.in_place is None and not any(span["in_place"] for span in spans):
            return plain
        placed = [span | (span["in_place"] or {}) for span in spans]
        return replace(plain, in_place=(self.in_place or self)._followed_by(placed, tick))

    def _followed_by(self, spans: list[dict[str, Any]], tick: int) -> "History":
        fleet, agents, traced = dict(self.fleet), dict(self.agents), self.traced
        for span in spans:
            ticks, traced = np.frombuffer(span["ticks"]), tuple(span["traced"])
            whole = {key: span[key] for key in ("error", "low", "high", "yr") if span[key] is not None}
            for known, columns in ((fleet, whole), (agents, span["y"])):
                for key, raw in columns.items():
                    series = Series(ticks, np.frombuffer(raw).reshape(len(ticks), -1))
                    known[key] = known[key].followed_by(series) if key in known else series
        return History(_recent(fleet, tick), _recent(agents, tick), traced)


def _recent(known: dict[str, Series], tick: int) -> dict[str, Series]:
    start = tick - KEPT_TICKS
    return {key: series.since(start) for key, series in known.items() if series.ticks[-1] >= start}


def thinned(ticks: Array, values: Array, width: int) -> tuple[Array, Array]:
    """The lowest and the highest value of every `width` ticks, so that no peak is lost.

    The buckets are fixed in time, which keeps a line from shimmering as it scrolls.
    """
    if width <= 2 or not len(ticks):
        return ticks, values
    first = np.flatnonzero(np.diff(ticks // width, prepend=-1))
    last = np.append(first[1:], len(ticks)) - 1
    extremes = np.column_stack([np.minimum.reduceat(values, first), np.maximum.reduceat(values, first)])
    rising = (values[first] <= values[last])[:, None]
    in_order = np.where(rising, extremes, extremes[:, ::-1])
    return ticks[np.column_stack([first, last])].ravel(), in_order.ravel()
