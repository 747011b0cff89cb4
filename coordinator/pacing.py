"""An absolute schedule: tick k is due at origin + k/rate, however late the ticks before it were.

A plant that lives in wall-clock time must not be hurried, so with one, a late tick moves the origin. The
deadlines that are passed over in that way count as missed.
"""

import math
from collections import Counter
from collections.abc import Iterable

from flockstep.common.errors import counted
from flockstep.common.timing import LATE_SHARE
from flockstep.coordinator.punctuality import Punctuality
from flockstep.protocol.public_json import PacingJson, longest_gap

_BINS_PER_DECADE = 50
_FASTEST = 1e9
"""No clock tells more deadlines in a second apart, and their count has to stay an ordinary integer."""


class Pacer:
    """A tick misses its deadline if it is not committed by the time that the next is due.

    The counts go on from `before`, the figures of a run that is resumed.
    """

    def __init__(self, rate: float, members: Iterable[str] = (), before: PacingJson | None = None) -> None:
        self.rate = rate
        self.missed = before["missed_deadlines"] if before else 0
        self._agents = Punctuality(before.get("agents", {}) if before else {})
        for name in members:
            self._agents.join(name)
        # Those whose first gap may span the time between two coordinators, and the most deadlines in that.
        self._unheard, self._between_runs = set(self._agents.members), 0
        self._granted_at = self._committed_at = -math.inf
        self._origin: float | None = None
        self._latest = 0.0
        self._not_before = -math.inf
        # A histogram, since the run may be endless.
        self._lateness: Counter[int] = Counter()

    def halt(self, tick: int, now: float, *, wall_clock: bool) -> None:
        """The run pauses or ends before this tick. The next tick starts a new schedule."""
        self._pass_over(self._overdue(tick, now, wall_clock))
        self._origin = None
        self._unheard.clear()

    def due(self, tick: int, now: float) -> float:
        if self._origin is None:
            self._origin = (start := max(now, self._not_before)) - tick / self.rate
            return start
        return self._origin + tick / self.rate

    def granted(self, tick: int, now: float, *, wall_clock: bool) -> None:
        late = max(now - self.due(tick, now), 1e-6)
        self._latest = max(self._latest, late)
        self._lateness[round(_BINS_PER_DECADE * math.log10(late))] += 1
        self._granted_at, self._not_before = now, now + wall_clock / self.rate
        if wall_clock and late > LATE_SHARE / self.rate:
            self._pass_over(self._overdue(tick, now, wall_clock))
            self._origin = now - tick / self.rate

    def committed(self, ticks: int, now: float) -> None:
        self._committed_at = now
        if self._origin is not None and now > (deadline := self.due(ticks, now)):
            self.missed += 1
            for member in self._agents.members.values():
                member.miss(member.reported_at > deadline)

    def on_report(self, name: str, route: bytes, now: float) -> None:
        self._agents.members[name].on_report(route, self._granted_at, now)

    def on_input(self, name: str, route: bytes, gap: float, now: float) -> None:
        member = self._agents.members[name]
        member.on_input(route, gap, now)
        if name in self._unheard:
            self._unheard.remove(name)
            member.miss(deadlines := max(0, self._periods_in(gap) - 1))
            self.missed += max(0, deadlines - self._between_runs)
            self._between_runs = max(deadlines, self._between_runs)

    def on_join(self, name: str) -> None:
        self._agents.join(name)

    def on_leave(self, name: str, tick: int, now: float, *, wall_clock: bool) -> None:
        self._agents.members[name].miss(self._overdue(tick, now, wall_clock))
        self._agents.leave(name)
        self._unheard.discard(name)

    def figures(self) -> PacingJson:
        """Lateness is in seconds, from when a tick was due to when it was granted."""
        lateness = {"median": self._quantile(0.5), "p99": self._quantile(0.99), "max": self._latest}
        agents = self._agents.figures()
        return {"rate": self.rate, "missed_deadlines": self.missed, "lateness": lateness, "agents": agents}

    def warning(self) -> str | None:
        if not self.missed:
            return None
        text = f"{counted(self.missed, 'deadline was', 'deadlines were')} missed at {self.rate:g} Hz"
        if longest := longest_gap(self.figures()):
            name, gap = longest
            text += f". The longest gap between two inputs was {gap:.3g} s, for agent {name}"
        return text

    def _overdue(self, tick: int, now: float, wall_clock: bool) -> int:
        """The deadlines that have passed while this tick was awaited."""
        if self._origin is None:
            return 0
        due = self.due(tick, now)
        # A simulated fleet is not behind for the ticks that it would have caught up on.
        return self._periods_in(now - (due if wall_clock else max(due, self._committed_at)))

    def _periods_in(self, seconds: float) -> int:
        return max(0, int(seconds * min(self.rate, _FASTEST)))

    def _pass_over(self, deadlines: int) -> None:
        self.missed += deadlines
        for member in self._agents.members.values() if deadlines else ():
            # A newcomer that is still awaited has missed nothing.
            member.miss(0 if member.route is None else deadlines)

    def _quantile(self, share: float) -> float:
        remaining = share * self._lateness.total()
        for index, count in sorted(self._lateness.items()):
            if (remaining := remaining - count) <= 0:
                return min(self._latest, 10 ** (index / _BINS_PER_DECADE))
        return 0.0
