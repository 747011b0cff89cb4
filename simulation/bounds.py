"""The first output that leaves its `y_min` or `y_max`."""

from collections.abc import Sequence
from operator import le
from typing import NamedTuple

import numpy as np

from flockstep.fleet.outputs import output_at
from flockstep.fleet.system import Array
from flockstep.simulation.fleet import Fleet
from flockstep.simulation.verdict import DIVERGED


class Breach(NamedTuple):
    """An output out of bounds. `ticks` counts the records up to it, itself included."""

    ticks: int
    reason: str


class Envelope:
    """The bounds within which no record of a tick can end the run, by a breach or by diverging."""

    def __init__(self, fleet: Fleet) -> None:
        sides = []
        for group in fleet.groups:
            one = np.outer([-1, 1], np.full(group.record_size, DIVERGED / 4))
            if (limits := group.output_limits) is not None:
                one[:, : limits.shape[1]] = limits.clip(-DIVERGED / 4, DIVERGED / 4)
            sides.append(np.tile(one, len(group.ids)))
        self._low, self._high = np.hstack(sides).tolist()

    def holds(self, records: bytes) -> bool:
        """For one tick's records, in the order of the groups. numpy would take longer to get going."""
        values = memoryview(records).cast("d")
        return all(map(le, self._low, values)) and all(map(le, values, self._high))


def first_breach(fleet: Fleet, records: Sequence[Array]) -> Breach | None:
    """In each group's records of the ticks from the fleet's own on."""
    found = []
    for group, record in zip(fleet.groups, records, strict=True):
        if group.output_limits is None:
            continue
        low, high = group.output_limits
        y = record[:, :, : len(low)]
        for k, row, j in np.argwhere((y < low) | (y > high))[:1].tolist():
            above, below = f"above its y_max of {high[j]:g}", f"below its y_min of {low[j]:g}"
            side = above if y[k, row, j] > high[j] else below
            output = output_at(fleet.spec.outputs, j)
            where = f"at tick {fleet.tick + k}, {output.name} of agent {group.ids[row]}"
            found.append(
                Breach(k + 1, f"{where} was {y[k, row, j]:.6g} {output.unit}".rstrip() + f", {side}")
            )
    return min(found, default=None)
