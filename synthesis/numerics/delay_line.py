"""Gains for a plant with a long dead time, from a design for the plant with a short one.

No input can change what the plant does before that input arrives. So the best gain is that of the plant
without the wait, applied to the state that the plant will have once the inputs under way have arrived.
"""

from typing import NamedTuple

import numpy as np

from flockstep.fleet.system import Array

LONG = 24
"""States. A shorter line costs too little to be worth cutting."""
_KEPT_TICKS = 2
"""The plan's cost looks so far ahead of the output."""


class Cut(NamedTuple):
    """The part of a delay line that was left out of a plant."""

    ticks: int = 0
    states: int = 0


WHOLE = Cut()


def cut_of(A: Array, B: Array, C: Array) -> Cut:
    """What can be left out: the last states, where they only hand the input on and C does not read them."""
    n, m = B.shape
    if n < LONG or not m or not np.array_equal(B, np.eye(n, m, m - n)):
        return WHOLE
    own = 1 + np.flatnonzero((np.eye(n, k=m) != A).any(axis=1)).max(initial=0)
    read = 1 + np.flatnonzero(np.vstack([A[:own], C]).any(axis=0)).max(initial=0)
    ticks = int(n - max(own, read) - (_KEPT_TICKS - 1) * m) // m
    return Cut(ticks, ticks * m) if ticks * m >= LONG else WHOLE


def shortened(A: Array, B: Array, C: Array, cut: Cut) -> tuple[Array, Array, Array]:
    n = len(A) - cut.states
    return A[:n, :n], B[cut.states :], C[:, :n]


def predicted(rows: Array, A: Array, B: Array, cut: Cut) -> tuple[Array, Array]:
    """Rows on the short plant's state `cut.ticks` from now: as rows on that state now, and on the line."""
    line = np.empty((len(rows), cut.ticks, B.shape[1]))
    for tick in reversed(range(cut.ticks)):
        line[:, tick], rows = rows @ B, rows @ A
    return rows, line.reshape(len(rows), cut.states)
