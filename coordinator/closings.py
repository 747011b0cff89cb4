"""Waiting for own plants to close, so that a `close()` that fails is part of the run's result."""

from typing import NamedTuple

from flockstep.common.errors import listed
from flockstep.common.termination import ENDED_IN_ORDER
from flockstep.common.timing import CLOSE_SLACK
from flockstep.coordinator.roster import Port, Seat
from flockstep.coordinator.watchdog import RECONNECT
from flockstep.protocol.messages import Closed, Dismiss, Receipt, encode
from flockstep.simulation.run_state import RunState

_REMINDER = encode(Dismiss("the coordinator waits for this agent's plant to close"))
_REMIND_EVERY = 0.5
_TELL_AFTER = 2.0
_TELL_EVERY = 10.0
_MOST_FAILURES = 12


class _Closing(NamedTuple):
    """A plant that is closing. Its agent is `excused` if it has failed, which was dealt with then."""

    name: str
    hosted: bool
    excused: bool
    harmless: bool
    since: float
    timeout: float


class Closings:
    """The plants that are closing, by route in `pending`, and the `failures` that will fail the run."""

    def __init__(self, run: RunState, port: Port) -> None:
        self.pending: dict[bytes, _Closing] = {}
        self.failures: list[str] = []
        self._run, self._port = run, port
        self._reached_at: dict[bytes, float] = {}
        self._reminded_at = self._told_at = float("-inf")

    def expect(self, seat: Seat, now: float, *, excused: bool = False) -> None:
        """The seat's process is ending. This does nothing unless it has a plant open."""
        if seat.closes_in is not None:
            # A simulation that is rewound loses nothing by a kill, unlike hardware.
            harmless = excused and self._run.can_rewind(seat.id)
            self.pending[seat.route] = _Closing(seat.id, seat.hosted, excused, harmless, now, seat.closes_in)
            self._reached_at[seat.route] = now
            seat.plant_closed()

    def on_closed(self, route: bytes, closed: Closed) -> None:
        # A failure that we make no record of is left to the agent to tell.
        if route in self.pending or not closed.failure:
            self._port.send(route, encode(Receipt()))
        self._settle(route, closed.failure[:2000])

    def on_exit(self, route: bytes, how: str) -> None:
        clean = how == ENDED_IN_ORDER
        self._settle(route, "" if clean else f"its process {how} before its plant was closed")

    def check(self, now: float) -> None:
        if not self.pending or now - self._reminded_at < _REMIND_EVERY:
            return
        self._reminded_at = now
        for route, closing in list(self.pending.items()):
            if closing.hosted or self._port.send(route, _REMINDER):
                self._reached_at[route] = now
            if now - self._reached_at[route] > RECONNECT:
                self._settle(route, "its connection closed before it said that its plant was closed")
            elif now - closing.since > closing.timeout + CLOSE_SLACK:
                if closing.hosted:
                    self._port.kill(route)
                failure = f"its plant was not closed within its --close-timeout of {closing.timeout:g} s"
                self._settle(route, failure)
        slow = [closing.name for closing in self.pending.values() if now - closing.since > _TELL_AFTER]
        if slow and now - self._told_at > _TELL_EVERY:
            self._told_at = now
            self._run.say(f"waiting for the plant of agent {listed(slow)} to close")

    def _settle(self, route: bytes, failure: str) -> None:
        self._reached_at.pop(route, None)
        if (closing := self.pending.pop(route, None)) and failure and not closing.harmless:
            self._run.warn(f"agent {closing.name}: {failure}")
            if not closing.excused and len(self.failures) < _MOST_FAILURES:
                self.failures.append(f"agent {closing.name}: {failure}")
