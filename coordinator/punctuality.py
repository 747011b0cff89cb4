"""Each agent's part in a paced run's figures: the deadlines that it missed, and its longest gap."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from flockstep.protocol.public_json import AgentPacingJson

_REMEMBERED = 1000


@dataclass
class _Member:
    """What is known of one member. Times are by the coordinator's clock.

    route:    that of its last process that has given an input
    input_at: about when that gave its last
    """

    missed: int
    longest_gap: float | None
    route: bytes | None = None
    input_at: float | None = None
    reported_at: float = -math.inf

    def figures(self) -> AgentPacingJson:
        return {"missed": self.missed, "longest_gap": self.longest_gap}

    def on_report(self, route: bytes, granted_at: float, now: float) -> None:
        self.reported_at = now
        # A new process may skip the input of its first tick.
        if route == self.route:
            self.input_at = granted_at

    def on_input(self, route: bytes, gap: float, now: float) -> None:
        """A process knows the gaps between its own inputs, but not the one since its predecessor's last."""
        if route != self.route and self.input_at is not None:
            gap = now - self.input_at
        self.route, self.input_at = route, now
        if gap > (self.longest_gap or 0.0):
            self.longest_gap = gap

    def miss(self, deadlines: int) -> None:
        self.missed += deadlines


class Punctuality:
    """The figures of the `members`, and of the last thousand that left. `before` is from before a resume."""

    def __init__(self, before: Mapping[str, AgentPacingJson]) -> None:
        self.members: dict[str, _Member] = {}
        self._former = dict(before)

    def join(self, name: str) -> None:
        self.members[name] = _Member(**self._former.pop(name, {"missed": 0, "longest_gap": None}))

    def leave(self, name: str) -> None:
        self._former[name] = self.members.pop(name).figures()
        if len(self._former) > _REMEMBERED:
            del self._former[next(iter(self._former))]

    def figures(self) -> dict[str, AgentPacingJson]:
        return self._former | {name: member.figures() for name, member in self.members.items()}
