"""The error of a fleet, and how small it must be.

A fleet is synchronized if its error is at most `allowed_error` through its last SETTLING_TICKS ticks.
"""

from typing import TypeVar

import numpy as np

from flockstep.fleet.system import Array

RELATIVE_TOLERANCE = 1e-10
"""The share of the largest output that is forgiven as round-off."""
SETTLING_TICKS = 20

_Size = TypeVar("_Size", float, Array)


def fleet_error(y: Array, y_r: Array | None) -> Array:
    """For each tick, the widest spread of one output or, with a reference, the largest distance from it.

    y is (ticks, agents, outputs), and y_r is (ticks, outputs).
    """
    with np.errstate(all="ignore"):
        gaps = np.ptp(y, axis=1) if y_r is None else np.abs(y - y_r[:, None]).max(axis=1, initial=0.0)
        return np.asarray(gaps.max(axis=1))


def magnitude(y: Array) -> Array:
    """max|y| of each tick."""
    return np.asarray(np.abs(y).max(axis=(1, 2)))


def allowed_error(tolerance: float | Array, magnitude: _Size) -> _Size:
    return tolerance + RELATIVE_TOLERANCE * magnitude  # type: ignore[return-value]
