"""The members that failures have cost a run, and whether those that are left still count as its fleet."""

from flockstep.common.errors import listed
from flockstep.fleet.events import Join, Leave
from flockstep.recording.format import Logged


class Losses:
    """The agents that were dropped, and that have neither come back nor been replaced by a live joiner."""

    def __init__(self) -> None:
        self._dropped: dict[str, None] = {}

    def note(self, logged: Logged) -> None:
        _, origin, event = logged
        if isinstance(event, Leave) and origin == "failure":
            self._dropped[event.id] = None
        elif isinstance(event, Join) and event.id in self._dropped:
            del self._dropped[event.id]
        elif isinstance(event, Join) and origin != "script" and self._dropped:
            del self._dropped[next(iter(self._dropped))]

    def shortfall(self, members: int) -> str | None:
        """Why so few members are not the fleet, if more than half of it is lost or only one is left."""
        lost = len(self._dropped)
        if not lost or members >= max(lost, 2):
            return None
        return f"failures left only {members} of {members + lost} agents, without {listed(self._dropped)}"
