"""Which message of each source a tick uses, and how old that is.

One agent and a whole fleet use the same classes. All is done entry by entry, so both get the same bits.
"""

from collections import deque
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from flockstep.fleet.draws import uniform
from flockstep.fleet.system import Array
from flockstep.law.comparison import Comparison
from flockstep.law.product import entrywise_product
from flockstep.protocol.channels import Channels

_DRAWN_AT_ONCE, _MOST_TICKS_AHEAD = 2**16, 256


class Arrivals(Protocol):
    """The way in which messages reach their listeners. `state` is what a run saves and restores of it."""

    state: Array

    def receive(self, tick: int, kept: Array) -> None:
        """`kept` has a column for each link, with what a `Comparison` keeps of the message just posted.

        Put in its place that of the message to use, brought forward by its age; or zeros where there is none.
        """


class PerfectArrivals:
    """Every message arrives in the tick in which it is sent."""

    def __init__(self) -> None:
        self.state = np.zeros(0)

    def receive(self, tick: int, kept: Array) -> None:
        pass


class SeededArrivals:
    """Each link holds its messages back by its delay, loses those that the seed draws, and keeps the newest.

    A link with a delay of d ticks has d + 1 rows of `state`, which it uses in turn. The newest message is
    brought forward by its delay when it arrives, and by one more tick whenever it has to serve again.
    """

    def __init__(self, channels: Channels, comparison: Comparison) -> None:
        self._channels, self._rows = channels, channels["delay"] + 1
        self.state = np.zeros((self._rows.sum(), comparison.size + 1))
        self._planned = range(0)
        self._ageing = None
        if comparison.ahead(1) is not None and len(channels):
            delays, which = np.unique(channels["delay"], return_inverse=True)
            matrices = [np.hstack([_ahead(comparison, d), _ahead(comparison, 1)]) for d in delays.tolist()]
            self._ageing = entrywise_product(np.array(matrices)[which])

    def receive(self, tick: int, kept: Array) -> None:
        if tick not in self._planned:
            self._plan(tick)
        k, state = tick - self._planned.start, self.state
        # The row that took the newest message at the last tick is the one that is free now.
        free, due = self._turns[k], self._turns[k + 1]
        older = state[free]
        state[free] = (kept * self._delivered[k]).T
        newest = state[due]
        older *= 1 - newest[:, -1:]
        if self._ageing is None:
            kept.T[...] = newest + older
        else:
            (vectors, results, run), (width, links) = self._ageing, kept.shape
            vectors[:width, :links], vectors[width:, :links] = newest.T, older.T
            run()
            kept[...] = results[:, :links]
        state[due] = kept.T

    def _plan(self, tick: int) -> None:
        channels, rows = self._channels, self._rows
        # Few at first, since the next event may be near, and it makes them void.
        ticks = min(2 + 2 * len(self._planned), 1 + _DRAWN_AT_ONCE // (1 + len(rows)), _MOST_TICKS_AHEAD)
        self._planned = range(tick, tick + ticks)
        self._turns = np.cumsum(rows) - rows + np.arange(tick, tick + ticks + 1)[:, None] % rows
        self._delivered = (uniform(channels["key"], tick, ticks) >= channels["loss"]).astype(float)


def _ahead(comparison: Comparison, age: int) -> Array:
    """For a whole row, whose last entry stays."""
    matrix = np.eye(comparison.size + 1)
    matrix[:-1, :-1] = comparison.ahead(age)
    return matrix


class GivenArrivals:
    """One listener's messages come with their ages. It remembers its own of the last `longest` ticks."""

    def __init__(self, comparison: Comparison, longest: int) -> None:
        self.state = np.zeros(0)
        self._comparison = comparison
        self._sent: deque[Array] = deque(maxlen=longest + 1)

    def give(self, own: Array, heard: Sequence[tuple[Array, int]]) -> None:
        """Once a tick, before `receive`: its own message, and each link's with the age in ticks."""
        self._sent.appendleft(own[self._comparison.entries])
        self._heard = heard

    def receive(self, tick: int, kept: Array) -> None:
        comparison = self._comparison
        for column, (message, age) in zip(kept.T, self._heard, strict=True):
            if (ahead := comparison.ahead(age)) is not None:
                column[:-1] = ahead @ column[:-1].copy()
            elif age < len(self._sent):
                comparison.keep(self._sent[age], message[comparison.entries], column)
            else:
                column[...] = 0.0
