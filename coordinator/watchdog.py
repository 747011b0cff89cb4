"""Telling who is at fault when a tick does not finish.

An agent that waits for a neighbour still answers pings, so only the silent one is blamed. Where all
answer and none moves, a message was lost, and the window is retried. Where retries do not help, the
link is at fault.
"""

import os
from typing import NamedTuple

from flockstep.common.errors import listed
from flockstep.coordinator.barrier import Barrier, Phase
from flockstep.coordinator.roster import LOST, MISSING, STARTING, Port, Roster, Seat
from flockstep.protocol.messages import Ping, Pong, encode
from flockstep.simulation.run_state import RunState

_PING = encode(Ping())
_LEAST_START_TIME = 20.0
"""The least time that a process we start is given, since a loaded machine is slow to fork."""
_START_TIME_EACH = 0.0 if hasattr(os, "fork") else 3.0
"""Without fork, every process imports numpy for itself, and all of them at once."""
RECONNECT = 1.0
_SUSPENDED = 0.5


class Finding(NamedTuple):
    """An agent that is at fault, and why. An `unreachable` one is alive, but its sources cannot reach it."""

    seat: Seat
    reason: str
    unreachable: bool = False


class Watchdog:
    """The timeouts of a live run. `moved_at` is when any agent last made progress."""

    def __init__(
        self, run: RunState, roster: Roster, barrier: Barrier, port: Port, timeout: float, now: float
    ) -> None:
        self._run = run
        self.moved_at = self._checked_at = self._stuck_at = now
        self.retries = 0
        self._roster, self._barrier, self._port, self._timeout = roster, barrier, port, timeout
        self._stalls, self._stuck_tick = 0, -1

    def moved(self, now: float) -> None:
        self.moved_at = now

    def on_pong(self, seat: Seat, pong: Pong, now: float) -> None:
        if (pong.epoch, pong.tick) > seat.pong[:2] and pong.epoch == self._barrier.epoch:
            self.moved_at = now
        known = [name for name in pong.waits_for if type(name) is str and name in self._roster.seats]
        seat.answered(pong._replace(waits_for=known))

    def ping(self, seat: Seat, now: float) -> None:
        seat.pinged(now, delivered=self._port.send(seat.route, _PING))

    def check(self, now: float) -> Finding | None:
        """Ping the quiet, retry a stalled window, and return the first agent found at fault."""
        if (gap := now - self._checked_at) > _SUSPENDED:
            # Time in which we were not listening is nobody's silence.
            self.moved_at = min(now, self.moved_at + gap)
            for seat in self._roster:
                seat.excuse(gap, now)
        self._checked_at = now
        interval = min(self._timeout / 4, 2.0, max(0.25, 0.002 * len(self._roster.seats)))
        for seat in self._roster:
            if seat.address and now - max(seat.since, seat.pinged_at) > interval:
                self.ping(seat, now)
            if reason := self._overdue(seat, now, interval):
                return Finding(seat, reason)
        return self._check_stall(now, interval)

    def waiting_for(self, now: float) -> list[str]:
        """Those who hold the run up: the absent, else the silent, else whoever has not answered."""
        if expected := self._expected():
            return [seat.id for seat in expected]
        silent = [seat.id for seat in self._roster if seat.asked_at is not None and now - seat.asked_at > 0.5]
        return silent or [seat.id for seat in self._barrier.pending] or list(self._roster.absent)

    def holdup(self, now: float) -> str:
        names, tick = self.waiting_for(now), self._barrier.tick
        who = _agents(names)
        if expected := self._expected():
            by_step: dict[str, list[str]] = {}
            for seat in expected:
                own = "connect with its own plant" if seat.id in self._run.own_places else "connect"
                by_step.setdefault(own if seat.closes_in is None else "open its plant", []).append(seat.id)
            who = ", and for ".join(f"{_agents(some)} to {step}" for step, some in by_step.items())
        elif self._stalls and (stuck := self._stuck()):
            who = f"agent {stuck.id} at {stuck.address} to hear {listed(stuck.pong.waits_for)}"
        return f"tick {tick} is waiting for {who}"

    def _expected(self) -> list[Seat]:
        return [seat for seat in self._roster.absent.values() if seat.state is not LOST]

    def _overdue(self, seat: Seat, now: float, interval: float) -> str | None:
        if seat.state is STARTING:
            # Homing takes as long as it takes, and `holdup` says so meanwhile.
            limit = max(self._timeout, _LEAST_START_TIME + _START_TIME_EACH * len(self._roster.absent))
            if seat.closes_in is None and now - max(seat.since, self.moved_at) > limit:
                return f"its process did not get ready in {limit:g} s (a longer --timeout gives it more)"
        elif seat.state is MISSING and now - seat.since > self._timeout:
            return f"it did not come back within {self._timeout:g} s (the --timeout)"
        elif seat.cut_at is not None and now - seat.cut_at > RECONNECT:
            return "its connection closed"
        elif seat.asked_at is not None and now - seat.asked_at > self._timeout - interval:
            return f"it was silent for {self._timeout:g} s (the --timeout)"
        return None

    def _check_stall(self, now: float, interval: float) -> Finding | None:
        barrier = self._barrier
        if barrier.tick != self._stuck_tick:
            self._stalls = 0
        stalled_after = max(1.0, 4 * interval) * 2 ** min(self._stalls, 2)
        if barrier.phase not in (Phase.ASSIGN, Phase.OPEN) or now - self.moved_at < stalled_after:
            return None
        if any(seat.since < now - stalled_after / 2 for seat in self._roster):
            return None
        if not self._stalls:
            self._stuck_at, self._stuck_tick = self.moved_at, barrier.tick
        self._stalls += 1
        self.moved_at = now
        if self._stalls > 1 and now - self._stuck_at > self._timeout and (stuck := self._stuck()):
            self._stalls = 0
            reason = (
                f"agent {listed(stuck.pong.waits_for)} cannot reach it at {stuck.address}. "
                "Give it an --advertise address that its neighbours can reach, and open that port"
            )
            return Finding(stuck, reason, unreachable=True)
        self.retries += 1
        barrier.end_epoch(rewind=True, redial=True)
        return None

    def _stuck(self) -> Seat | None:
        """The agent that is furthest behind waits for a message that was certainly sent."""
        waiting = (seat for seat in self._barrier.pending if seat.pong.waits_for)
        return min(waiting, key=lambda seat: seat.pong[:2], default=None)


def _agents(names: list[str]) -> str:
    return f"{'agents' if len(names) > 1 else 'agent'} {listed(names)}"
