"""Starting and dismissing the members' processes, and what becomes of one that fails."""

import contextlib

from flockstep.coordinator.roster import AWAITED, MISSING, Cause, Port, Roster, Seat
from flockstep.protocol.errors import RefusedError
from flockstep.protocol.events import Failure, Leave
from flockstep.protocol.messages import Dismiss, Refuse, encode
from flockstep.simulation.run_state import RunState

MOST_FAILURES = 5
_DEAF_AFTER = 1.0
"""Seconds without an answer to a ping, after which a process would not hear its dismissal either."""
_REMEMBERED = 1000


class Supervisor:
    """The scenario's `on_failure` at work. `dismissed` has the reason that each former route was given."""

    def __init__(self, run: RunState, roster: Roster, port: Port) -> None:
        self._run, self._roster, self._port = run, roster, port
        self.dismissed: dict[bytes, str] = {}

    def open_seat(self, name: str, now: float, *, deadline: bool = False) -> None:
        self._host(self._roster.open(name, MISSING if deadline else AWAITED, now))

    def dismiss(self, seat: Seat, reason: str, now: float) -> None:
        if seat.hosted and seat.asked_at is not None and now - seat.asked_at > _DEAF_AFTER:
            self._port.kill(seat.route)
        elif seat.route:
            self._port.send(seat.route, encode(Dismiss(reason)))
            # Should that be lost, its next hello must not be taken for a wish to come back.
            self.dismissed[seat.route] = reason
            if len(self.dismissed) > _REMEMBERED:
                del self.dismissed[next(iter(self.dismissed))]

    def fail(self, seat: Seat, reason: str, cause: Cause, now: float, *, final: bool) -> str | None:
        """Restart the agent or drop it, or else return why the run cannot go on."""
        run, policy = self._run, self._run.spec.on_failure
        tick, never_came = run.fleet.tick, seat.state is MISSING
        run.apply(Failure(seat.id, reason), "failure")
        if final:
            self._port.send(seat.route, encode(Refuse(reason)))
        elif seat.hosted:
            self._port.kill(seat.route)
        self._roster.vacate(seat, cause, now, tick)
        too_often = len(seat.failures) >= MOST_FAILURES
        if policy == "abort" or (final and policy != "drop"):
            return f"agent {seat.id} failed at tick {tick}: {reason}"
        if policy != "drop" and not never_came and not too_often:
            self._host(seat)
        elif self.remove(seat.id, "failure"):
            often = f" after {len(seat.failures)} failures" if too_often else ""
            run.warn(f"agent {seat.id} was dropped at tick {tick}{often}: {reason}")
        else:
            return f"agent {seat.id}, the last member, failed at tick {tick}: {reason}"
        return None

    def remove(self, name: str, origin: str) -> bool:
        """Take out an agent that is going anyway, bridging only where the graph would break."""
        for leave in (Leave(name), Leave(name, bridge=True), Leave(name, bridge=True, force=True)):
            with contextlib.suppress(RefusedError):
                self._run.apply(leave, origin)
                if leave.force:
                    self._run.warn(f"no bridge could keep the fleet connected without agent {name}")
                return True
        return False

    def _host(self, seat: Seat) -> None:
        if self._port.hosts(seat.id):
            self._roster.reserve(seat, self._port.spawn(seat.id))
