"""An absolute schedule: tick k is due at origin + k/rate, however late the ticks before it were.

A plant that lives in wall-clock time must not be hurried, so with one, a late tick moves the origin.
"""

import math
from collections import Counter

from flockstep.common.timing import LATE_SHARE
from flockstep.protocol.public_json import PacingJson

_BINS_PER_DECADE = 50


class Pacer:
    """A tick misses its deadline if it is not committed by the time that the next is due."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.missed = 0
        self._origin: float | None = None
        self._latest = 0.0
        self._not_before = -math.inf
        # A histogram, since the run may be endless.
        self._lateness: Counter[int] = Counter()

    def reset(self) -> None:
        """Start a new schedule at the next tick, as after a pause."""
        self._origin = None

    def due(self, tick: int, now: float) -> float:
        if self._origin is None:
            self._origin = (start := max(now, self._not_before)) - tick / self.rate
            return start
        return self._origin + tick / self.rate

    def granted(self, tick: int, now: float, *, wall_clock: bool) -> None:
        late = max(now - self.due(tick, now), 1e-6)
        self._latest = max(self._latest, late)
        self._lateness[round(_BINS_PER_DECADE * math.log10(late))] += 1
        self._not_before = now + wall_clock / self.rate
        if wall_clock and late > LATE_SHARE / self.rate:
            self._origin = now - tick / self.rate

    def committed(self, ticks: int, now: float) -> None:
        self.missed += self._origin is not None and now > self.due(ticks, now)

    def figures(self) -> PacingJson:
        """Lateness is in seconds, from when a tick was due to when it was granted."""
        lateness = {"median": self._quantile(0.5), "p99": self._quantile(0.99), "max": self._latest}
        return {"rate": self.rate, "missed_deadlines": self.missed, "lateness": lateness, "agents": {}}

    def _quantile(self, share: float) -> float:
        remaining = share * self._lateness.total()
        for index, count in sorted(self._lateness.items()):
            if (remaining := remaining - count) <= 0:
                return min(self._latest, 10 ** (index / _BINS_PER_DECADE))
        return 0.0
