"""The first output that leaves its `y_min` or `y_max`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flockstep.protocol.system import Array
from flockstep.simulation.fleet import Fleet


class Breach(NamedTuple):
    """An output out of bounds. `ticks` counts the records up to it, itself included."""

    ticks: int
    reason: str


def first_breach(fleet: Fleet, records: Sequence[Array]) -> Breach | None:
    """In each group's records of the ticks from the fleet's own on."""
    found = []
    for group, record in zip(fleet.groups, records, strict=True):
        if group.output_limits is None:
            continue
        low, high = group.output_limits
        y = record[:, :, : len(low)]
        for k, row, j in np.argwhere((y < low) | (y > high))[:1].tolist():
            side = (
                f"above its y_max of {high[j]:g}"
                if y[k, row, j] > high[j]
                else f"below its y_min of {low[j]:g}"
            )
            where = f"at tick {fleet.tick + k}, output {j + 1} of agent {group.ids[row]}"
            found.append(Breach(k + 1, f"{where} was {y[k, row, j]:.6g}, {side}"))
    return min(found, default=None)
