"""A listener's side of imperfect links: it holds messages back, discards some, and keeps the newest.

One agent and a whole fleet use the same class. All is done entry by entry, so both get the same bits.
"""

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.draws import uniform
from flockstep.fleet.system import Array
from flockstep.law.product import entrywise_product
from flockstep.protocol.channels import Channels

_DRAWN_AT_ONCE, _MOST_TICKS_AHEAD = 2**16, 256


class LinkBuffers:
    """The messages in flight on some links, and the newest that has arrived on each.

    A link with a delay of d ticks has d + 1 rows of `state`, which it uses in turn. A row ends in 1, or is
    all zero where there is no message. With `Ah`, a message is carried forward to the present tick.
    """

    def __init__(self, channels: Channels, width: int, Ah: Array | None) -> None:
        self._channels, self._rows = channels, channels["delay"] + 1
        self.state = np.zeros((self._rows.sum(), width))
        self._planned = range(0)
        self._carried = None
        if Ah is not None and len(channels):
            step = np.eye(width)
            step[:-1, :-1] = Ah
            delays = channels["delay"].tolist()
            matrices = {
                delay: np.hstack([np.linalg.matrix_power(step, delay), step]) for delay in set(delays)
            }
            self._carried = entrywise_product([matrices[delay] for delay in delays])

    def newest(self, tick: int, sent: Array) -> Array:
        """Take a row for each link, and return what each link's listener knows at this tick."""
        if tick not in self._planned:
            self._plan(tick)
        k, state = tick - self._planned.start, self.state
        # The row that took the newest message at the last tick is the one that is free now.
        free, due = self._turns[k], self._turns[k + 1]
        kept = state[free]
        state[free] = sent * self._delivered[k]
        newest: Array = state[due]
        kept *= 1 - newest[:, -1:]
        if self._carried is None:
            newest += kept
        else:
            (vectors, results, run), (links, width) = self._carried, newest.shape
            vectors[:width, :links], vectors[width:, :links] = newest.T, kept.T
            run()
            newest = results[:, :links].T
        state[due] = newest
        return newest

    def _plan(self, tick: int) -> None:
        channels, rows = self._channels, self._rows
        ticks = min(1 + _DRAWN_AT_ONCE // (1 + len(rows)), _MOST_TICKS_AHEAD)
        self._planned = range(tick, tick + ticks)
        self._turns = np.cumsum(rows) - rows + np.arange(tick, tick + ticks + 1)[:, None] % rows
        self._delivered = (uniform(channels["key"], tick, ticks) >= channels["loss"])[:, :, None].astype(
            float
        )


class Reception:
    """The weighted disagreement of `count` listeners with what has reached them.

    With `Ah`, an agent's news is (w, 1), or zero while it has no estimate w. Without, it is (y, χ).
    """

    def __init__(
        self,
        listeners: NDArray[np.intp],
        count: int,
        weights: Array,
        channels: Channels,
        width: int,
        Ah: Array | None,
    ) -> None:
        self.buffers = LinkBuffers(channels, width, Ah)
        self._listeners, self._weights, self._carries = listeners, weights[:, None], Ah is not None
        self._places = (listeners[:, None] * (width - 1) + np.arange(width - 1)).ravel()
        self._differences = np.ones((len(listeners), width))
        self._count, self._size = count, count * (width - 1)

    def disagreement(self, tick: int, own: Array, heard: Array) -> Array:
        """`own` has this tick's news of each listener, and `heard` that of each link's source."""
        own = own[self._listeners]
        if self._carries:
            newest = self.buffers.newest(tick, heard)
            terms = newest[:, -1:] * own[:, :-1] - own[:, -1:] * newest[:, :-1]
        else:
            # Holding back the difference takes half the memory of keeping both messages.
            np.subtract(own, heard, self._differences[:, :-1])
            terms = self.buffers.newest(tick, self._differences)[:, :-1]
        # bincount adds in the order given.
        sums = np.bincount(self._places, (terms * self._weights).ravel(), self._size)
        return np.asarray(sums, float).reshape(self._count, -1)
