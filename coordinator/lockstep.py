"""The coordinator's logic, free of sockets and clocks: messages and the time in, instructions out.

One mechanism serves every fault: abandon the open window, raise the epoch, restore everyone to the
last commit, and go on. Changes wait in a queue until no window is open, so they reach everyone at once.
"""

import contextlib
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from flockstep.coordinator.barrier import Barrier, Phase
from flockstep.coordinator.pacing import Pacer
from flockstep.coordinator.roster import Port, Roster, Seat
from flockstep.coordinator.watchdog import Watchdog
from flockstep.protocol.callbacks import ignore
from flockstep.protocol.errors import RefusedError
from flockstep.protocol.events import Disturb, Event, Failure, Join, Leave, SetReference
from flockstep.protocol.messages import (
    MAX_WINDOW,
    Crash,
    Dismiss,
    Goodbye,
    Message,
    Pong,
    Ready,
    Refuse,
    Report,
    encode,
)
from flockstep.protocol.timing import Timing
from flockstep.simulation.run_state import RunState
from flockstep.simulation.simulator import SAVE_EVERY

MOST_FAILURES = 5
FAILURES_COUNT_FOR = 60.0
_TELL_AFTER = 2.0
_TELL_EVERY = 10.0
_REMEMBERED = 1000


class Lockstep:
    """ending: how the run ended, and why
    hold:   the tick at which it is paused, or will be
    due:    when a paced run grants its next tick
    jobs:   offloaded work, with the action that follows each
    """

    def __init__(self, run: RunState, port: Port, timing: Timing, run_id: int, now: float) -> None:
        self.run, self.port, self.now = run, port, now
        self.roster = Roster()
        self.barrier = Barrier(run, self.roster, port, min(timing.window, MAX_WINDOW), run_id)
        self.watchdog = Watchdog(self.roster, self.barrier, port, timing.timeout, now)
        self.pacer = Pacer(timing.rate) if timing.rate else None
        self.deferred: deque[Callable[[], None]] = deque()
        self.jobs: dict[Future[Any], Callable[[], None]] = {}
        self.ending: tuple[str, str | None] | None = None
        self.hold: int | None = None
        self.due: float | None = None
        self.dropped = 0
        self.dismissed: dict[bytes, str] = {}
        self.started_at: float | None = None
        self.on_vacancy: Callable[[str], object] = ignore
        self._first_tick = run.fleet.tick
        self._saved_at = self._told_at = now
        self._told = ""
        run.on_event = self._on_event
        for name in () if run.over else run.fleet.graph.sources:
            # Nothing brings back an agent that once joined by itself, so it gets a deadline.
            self._open_seat(name).patient = run.origins.get(name) != "agent" or name in run.fleet.own

    def on_seated(self, seat: Seat, message: Message, now: float) -> None:
        """A message from a process that holds a place."""
        self.now = seat.since = now
        seat.asked_at = seat.cut_at = None
        barrier = self.barrier
        if type(message) is Report and barrier.on_report(seat, message):
            self.watchdog.moved_at = now
            if barrier.pending:
                return
            if self.pacer is not None:
                self.pacer.committed(barrier.tick, now)
            if self.run.fleet.own:
                # A real plant cannot be rewound, so a crash may cost no more than the open tick.
                self.save()
        elif type(message) is Ready and barrier.on_ready(seat, message):
            self.watchdog.moved_at = now
        elif type(message) is Pong:
            self.watchdog.on_pong(seat, message, now)
        elif type(message) is Goodbye:
            self.deferred.append(lambda: self._let_go(seat))
        elif type(message) is Crash:
            self.fail(seat, message.reason[:2000], final=True)
        else:
            self.dropped += 1
        self.advance(now)

    def on_exit(self, route: bytes, how: str, now: float) -> None:
        """A process that we started has ended."""
        self.now = now
        if seat := self.roster.by_route.get(route):
            self.fail(seat, f"its process {how}")
            self.advance(now)

    def on_timer(self, now: float) -> None:
        self.now = now
        while self.ending is None and (finding := self.watchdog.check(now)):
            seat = finding.seat
            if finding.unreachable:
                self.port.send(seat.route, encode(Refuse(f"agent {seat.id} was shut out: {finding.reason}.")))
            self.fail(seat, finding.reason)
            # Before the first tick there is nothing to keep going, so wait for the set-up to be mended.
            seat.patient = finding.unreachable and self.barrier.tick == self._first_tick
        self.deferred.extend(self.jobs.pop(job) for job in list(self.jobs) if job.done())
        if self.deferred and self.barrier.phase is Phase.OPEN and now - self.watchdog.moved_at > _TELL_AFTER:
            # The command may well be the one that removes whoever holds the window up.
            self.barrier.end_epoch()
        if now - self._saved_at >= SAVE_EVERY:
            self.save()
        self.advance(now)
        self._tell_holdup()

    def advance(self, now: float) -> None:
        """Do whatever can be done between two windows."""
        barrier, run = self.barrier, self.run
        self.due = None
        if barrier.phase is Phase.OPEN or self.ending is not None:
            return
        if self.deferred or not barrier.planned or run.verdict.diverged_at is not None:
            barrier.hand_over()
            if run.over:
                self.end("completed")
                return
            run.settle()
            while self.deferred and self.ending is None:
                self.deferred.popleft()()
            if self.ending is not None:
                return
        if barrier.phase is Phase.GATHER and not self.roster.absent:
            barrier.assign()
            self.watchdog.moved_at = now
        if barrier.phase is not Phase.BETWEEN:
            return
        most = MAX_WINDOW if self.hold is None else self.hold - barrier.tick
        if most <= 0:
            return
        if not barrier.planned:
            barrier.plan()
        if self.pacer is not None:
            if (due := self.pacer.due(barrier.tick, now)) > now:
                self.due = due
                return
            self.pacer.granted(barrier.tick, now)
        if self.started_at is None:
            self.started_at = now
        self.watchdog.moved_at = now
        barrier.grant(1 if self.pacer is not None or run.fleet.own else most)

    def fail(self, seat: Seat, reason: str, *, final: bool = False) -> None:
        """Apply the scenario's `on_failure`. A `final` failure is one that a restart must not paper over."""
        run, policy = self.run, self.run.spec.on_failure
        self.barrier.end_epoch()
        if run.over or self.ending is not None:
            self.end("completed")
            return
        tick, awaited = run.fleet.tick, not seat.route
        run.apply(Failure(seat.id, reason), "failure")
        if final:
            self.port.send(seat.route, encode(Refuse(reason)))
        elif seat.hosted:
            self.port.kill(seat.route)
        self.roster.vacate(seat, self.now)
        recent = [
            (when, at) for when, at in seat.failures if self.now - when < FAILURES_COUNT_FOR or at == tick
        ]
        seat.failures = [*recent, (self.now, tick)]
        if policy == "abort" or (final and policy != "drop"):
            self.end("failed", f"agent {seat.id} failed at tick {tick}: {reason}")
        elif policy == "drop" or awaited or len(seat.failures) >= MOST_FAILURES:
            often = f" after {len(seat.failures)} failures" if len(seat.failures) >= MOST_FAILURES else ""
            if self._remove(seat.id, "failure"):
                run.warn(f"agent {seat.id} was dropped at tick {tick}{often}: {reason}")
            else:
                self.end("failed", f"agent {seat.id}, the last member, failed at tick {tick}: {reason}")
        else:
            self._host(seat)
        run.save()

    def save(self) -> None:
        self.barrier.hand_over()
        self._saved_at = self.now
        if self.run.unsaved:
            self.run.save()

    def end(self, how: str, reason: str | None = None) -> None:
        if self.ending is None:
            self.barrier.hand_over()
            self.ending = how, reason
            self.ended_at = self.now

    def finish(self, began: float) -> None:
        """Record the outcome, and let the agents go unless they should wait for a resumed run."""
        assert self.ending is not None
        how, reason = self.ending
        ticks = self.barrier.tick - self._first_tick
        started = self.ended_at if self.started_at is None else self.started_at
        figures: dict[str, Any] = {
            "ticks_per_second": ticks / max(self.ended_at - started, 1e-9),
            "startup_seconds": started - began,
            "pids": {seat.id: seat.pid for seat in self.roster},
            "dropped_messages": self.dropped_messages(),
        }
        if self.pacer is not None:
            figures["pacing"] = self.pacer.figures()
            if self.pacer.missed:
                self.run.warn(
                    f"{self.pacer.missed} of {ticks} ticks missed their deadline at {self.pacer.rate:g} Hz"
                )
        self.run.finish(how, reason, **figures)
        farewell = encode(Dismiss(f"the run is over at tick {self.barrier.tick}: {reason or how}"))
        for seat in self.roster:
            if seat.address and (seat.hosted or how != "interrupted"):
                self.port.send(seat.route, farewell)

    def dropped_messages(self) -> int:
        return self.dropped + sum(seat.dropped for seat in self.roster)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Disturb | SetReference):
            self.barrier.drop_plan()
            return
        self.barrier.end_epoch()
        if isinstance(event, Join):
            self._open_seat(event.id)
            self.on_vacancy(event.id)
        elif isinstance(event, Leave):
            self._dismiss(self.roster.remove(event.id), f"agent {event.id} left at tick {self.barrier.tick}")

    def _open_seat(self, name: str) -> Seat:
        seat = self.roster.add(name, self.now)
        self._host(seat)
        return seat

    def _host(self, seat: Seat) -> None:
        if self.port.hosts(seat.id):
            seat.hosted = True
            self.roster.reserve(seat, self.port.spawn(seat.id))

    def _dismiss(self, seat: Seat, reason: str) -> None:
        self.dropped += seat.dropped
        if seat.hosted and seat.asked_at is not None and self.now - seat.asked_at > _TELL_AFTER / 2:
            self.port.kill(seat.route)
        elif seat.route:
            self.port.send(seat.route, encode(Dismiss(reason)))
            # Should that be lost, its next hello must not be taken for a wish to come back.
            self.dismissed[seat.route] = reason
            if len(self.dismissed) > _REMEMBERED:
                del self.dismissed[next(iter(self.dismissed))]

    def _let_go(self, seat: Seat) -> None:
        if self.roster.seats.get(seat.id) is seat and not self._remove(seat.id, "agent"):
            self.end("stopped", "the last agent left")

    def _remove(self, name: str, origin: str) -> bool:
        """Take out an agent that is going anyway, bridging only where the graph would break."""
        for leave in (Leave(name), Leave(name, bridge=True), Leave(name, bridge=True, force=True)):
            with contextlib.suppress(RefusedError):
                self.run.apply(leave, origin)
                if leave.force:
                    self.run.warn(f"no bridge could keep the fleet connected without agent {name}")
                return True
        return False

    def _tell_holdup(self) -> None:
        if (
            self.barrier.phase is Phase.BETWEEN
            or self.ending
            or self.now - self.watchdog.moved_at < _TELL_AFTER
        ):
            return
        text = self.watchdog.holdup(self.now)
        if self.now - self._told_at >= (_TELL_EVERY if text == self._told else _TELL_AFTER):
            self._told, self._told_at = text, self.now
            self.run.say(text)
