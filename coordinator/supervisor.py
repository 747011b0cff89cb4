"""Starting and dismissing the members' processes, and what becomes of one that fails or wants to leave.

Whatever ends one agent may be ending them all, and a fleet that is taken apart one by one cannot be
resumed. So nobody is dropped before the others have answered, and nobody leaves before a moment has passed.
"""

from flockstep.coordinator.closings import Closings
from flockstep.coordinator.roster import AWAITED, GONE, LOST, MISSING, STARTING, Cause, Port, Roster, Seat
from flockstep.fleet.events import Failure
from flockstep.protocol.messages import Dismiss, Refuse, encode
from flockstep.simulation.dropping import INTACT, drop, outage, remove
from flockstep.simulation.run_state import RunState

MOST_FAILURES = 5
_DEAF_AFTER = 1.0
"""Seconds without an answer to a ping, after which a process would not hear its dismissal either."""
_LEAVE_AFTER = 0.5
_REMEMBERED = 1000


class Supervisor:
    """The scenario's `on_failure` at work. `dismissed` has the reason that each former route was given."""

    def __init__(
        self, run: RunState, roster: Roster, port: Port, closings: Closings, close_timeout: float
    ) -> None:
        self._run, self._roster, self._port = run, roster, port
        self._closings, self._close_timeout = closings, close_timeout
        self.dismissed: dict[bytes, str] = {}
        self._lost: dict[Seat, str] = {}
        self._leaving: dict[Seat, float] = {}
        self._doubtful: set[Seat] = set()

    def open_seat(self, name: str, now: float, *, deadline: bool = False) -> None:
        seat = self._roster.open(name, MISSING if deadline else AWAITED, now)
        if deadline:
            self._doubtful.add(seat)
        self._host(seat)

    def dismiss(self, seat: Seat, reason: str, now: float) -> None:
        deaf = seat.asked_at is not None and now - seat.asked_at > _DEAF_AFTER
        if seat.hosted and (deaf or seat.closes_in is not None):
            self._end_process(seat)
        if seat.route:
            self._closings.expect(seat, now)
            self._port.send(seat.route, encode(Dismiss(reason)))
            # Should that be lost, its next hello must not be taken for a wish to come back.
            self.dismissed[seat.route] = reason
            if len(self.dismissed) > _REMEMBERED:
                del self.dismissed[next(iter(self.dismissed))]

    def dismiss_all(self, reason: str, now: float, *, resumable: bool) -> None:
        """Agents that others started wait for a `resumable` run to come back."""
        for seat in self._roster:
            if not resumable or seat.hosted or seat in self._leaving or self._port.has_plant(seat.id):
                self.dismiss(seat, reason, now)
        self._roster.release()

    def keep_place(self, seat: Seat, now: float) -> None:
        """Its process is interrupted, and whoever started it will start another."""
        tick = self._run.fleet.tick
        self._run.say(f"tick {tick}: agent {seat.id} was interrupted, and its place is kept")
        self.dismiss(seat, f"the place of agent {seat.id} is kept", now)
        self._roster.vacate(seat, "interrupt", now, tick)
        self._doubtful.discard(seat)
        self._host(seat)

    def ask_to_leave(self, seat: Seat, now: float) -> None:
        self._leaving.setdefault(seat, now)

    def leavers(self, now: float) -> list[Seat]:
        """Those who asked to leave, once it is plain who asked with them."""
        return list(self._leaving) if now - min(self._leaving.values(), default=now) >= _LEAVE_AFTER else []

    def let_go(self, leavers: list[Seat]) -> tuple[str, str] | None:
        """Returns how the run ends, if it does."""
        if len(self._roster.seats) > 1 and all(seat in self._leaving for seat in self._roster):
            reason = f"every agent was told to leave at once at tick {self._run.fleet.tick}. {INTACT}"
            return ("failed", reason)
        for seat in leavers:
            if seat.state is not GONE and not remove(self._run, seat.id, "agent"):
                return "stopped", "the last agent left"
            self._leaving.pop(seat, None)
        return None

    def fail(self, seat: Seat, reason: str, cause: Cause, now: float, *, final: bool) -> str | None:
        """Restart the agent or give it up, or else return why the run cannot go on."""
        run, policy = self._run, self._run.spec.on_failure
        tick, never_came = run.fleet.tick, seat.state is MISSING
        if final:
            self._port.send(seat.route, encode(Refuse(reason)))
        elif seat.hosted:
            self._end_process(seat)
        if final or seat.hosted or cause == "shut out":
            self._closings.expect(seat, now, excused=True)
        if seat in self._leaving and not final:
            self._roster.vacate(seat, "interrupt", now, tick)
            return None
        run.apply(Failure(seat.id, reason), "failure")
        if not never_came:
            self._doubtful.discard(seat)
        self._roster.vacate(seat, cause, now, tick)
        often = f" after {len(seat.failures)} failures" if len(seat.failures) >= MOST_FAILURES else ""
        if policy == "abort" or (final and policy != "drop"):
            return f"agent {seat.id} failed at tick {tick}: {reason}"
        if policy != "drop" and not never_came and not often:
            if seat.id in run.own_places and not run.can_rewind(seat.id):
                run.warn(f"agent {seat.id} failed at tick {tick}, and its plant cannot be rewound: {reason}")
            self._host(seat)
        elif policy != "drop" and seat.id in run.own_places:
            remedy = "Only `on_failure: drop` lets a fleet go on without an own plant"
            return f"agent {seat.id} was lost with its plant at tick {tick}{often}: {reason}. {remedy}"
        else:
            self._roster.move(seat, "give up")
            self._lost[seat] = f"{often}: {reason}"
        return None

    def drop_lost(self) -> str | None:
        """Drop those who were given up, once the others are known to live. Returns why not, in an outage."""
        if not (lost := [seat for seat in self._lost if seat.state is LOST]):
            self._lost.clear()
            return None
        latest = max(seat.since for seat in lost)
        for seat in self._roster:
            if seat.state in (MISSING, STARTING) or (seat.address and seat.since <= latest):
                return None
        # Those who had joined by themselves and never found the resumed run were gone before it began.
        counted = [seat for seat in lost if seat not in self._doubtful]
        members = len(self._roster.seats) - len(lost) + len(counted)
        if reason := outage(self._run, {seat.id: self._lost[seat] for seat in counted}, members):
            return reason
        return drop(self._run, {seat.id: self._lost.pop(seat) for seat in lost})

    def _host(self, seat: Seat) -> None:
        if self._port.hosts(seat.id):
            closes_in = self._close_timeout if self._port.has_plant(seat.id) else None
            self._roster.reserve(seat, self._port.spawn(seat.id), closes_in)

    def _end_process(self, seat: Seat) -> None:
        (self._port.kill if seat.closes_in is None else self._port.hang_up)(seat.route)
