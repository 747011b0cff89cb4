"""The coordinator's logic, free of sockets and clocks: messages and the time in, instructions out.

One mechanism serves every fault: abandon the open window, raise the epoch, restore everyone to the
last commit, and go on. Changes wait in a queue until no window is open, so they reach everyone at once.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from flockstep.common.termination import how_it_ended
from flockstep.common.timing import Timing
from flockstep.coordinator.barrier import Barrier, Phase
from flockstep.coordinator.closings import Closings
from flockstep.coordinator.pacing import Pacer
from flockstep.coordinator.roster import Cause, Port, Roster, Seat
from flockstep.coordinator.supervisor import Supervisor
from flockstep.coordinator.watchdog import Watchdog
from flockstep.fleet.events import Disturb, Event, Join, Leave, SetReference
from flockstep.protocol import messages
from flockstep.simulation.own_members import warn_once
from flockstep.simulation.run_state import RunState
from flockstep.simulation.simulator import SAVE_EVERY

_TELL_AFTER = 2.0
_TELL_EVERY = 10.0
_LONGEST_GAP = 1e9


class Lockstep:
    """The owner of a live run's progress. Others read its attributes, and change them by its methods alone.

    now:    the time of the latest call
    ending: how the run ended, and why
    hold:   the tick at which it is paused, or will be
    due:    when a paced run grants its next tick
    jobs:   offloaded work, with the action that follows each
    """

    def __init__(self, run: RunState, port: Port, timing: Timing, run_id: int, now: float) -> None:
        self.run, self.port, self.roster = run, port, Roster()
        self.barrier = Barrier(run, self.roster, port, timing, run_id)
        self.watchdog = Watchdog(run, self.roster, self.barrier, port, timing.timeout, now)
        self.closings = Closings(run, port)
        self.supervisor = Supervisor(run, self.roster, port, self.closings, timing.close_timeout)
        self.pacer = Pacer(timing.rate, run.fleet.graph.sources, run.pacing) if timing.rate else None
        self.now = self._saved_at = self._told_at = now
        self.ending: tuple[str, str | None] | None = None
        self.hold: int | None = None
        self.due: float | None = None
        self.jobs: dict[Future[Any], Callable[[], None]] = {}
        self._deferred: deque[Callable[[], None]] = deque()
        self._started_at: float | None = None
        self._first_tick, self._dropped, self._told = run.fleet.tick, 0, ""
        run.on_event.append(self._on_event)
        for name in () if run.over else run.fleet.graph.sources:
            # Nothing brings back an agent that once joined by itself, so it gets a deadline.
            came_alone = run.origins.get(name) == "agent" and name not in run.fleet.own
            self.supervisor.open_seat(name, now, deadline=came_alone)

    def on_seated(self, seat: Seat, message: messages.Message, now: float) -> None:
        """A message from a process that holds a place."""
        self.now, barrier = now, self.barrier
        seat.heard(now)
        if type(message) is messages.Report and barrier.on_report(seat, message):
            self.watchdog.moved(now)
            if self.pacer is not None:
                self.pacer.on_report(seat.id, seat.route, now)
            if barrier.pending:
                return
            if self.pacer is not None:
                self.pacer.committed(barrier.tick, now)
            # A real plant cannot be rewound, so a crash may cost no more than the open tick.
            if self.run.has_hardware and not barrier.journal():
                self.save()
        elif type(message) is messages.Ready and barrier.on_ready(seat, message):
            self.watchdog.moved(now)
        elif type(message) is messages.Pong:
            self.watchdog.on_pong(seat, message, now)
        elif type(message) is messages.Applied and self.pacer is not None and 0 <= message.gap < _LONGEST_GAP:
            self.pacer.on_input(seat.id, seat.route, message.gap, now)
        elif type(message) is messages.Warn:
            warn_once(self.run, seat.id, message.text)
        elif type(message) is messages.Goodbye:
            if message.keep_place:
                barrier.end_epoch()
                self.supervisor.keep_place(seat, now)
            else:
                self.supervisor.ask_to_leave(seat, now)
        elif type(message) is messages.Closed:
            self.closings.expect(seat, now)
            self.closings.on_closed(seat.route, message)
        elif type(message) is messages.Crash:
            self.fail(seat, message.reason[:2000], now, final=True)
        else:
            self.count_dropped()
        self.advance(now)

    def on_exit(self, route: bytes, how: str, now: float) -> None:
        """A process that we started has ended."""
        seat = self.roster.by_route.get(route)
        # That is no crash: its plant has called exit, which is as final as an exception.
        by_its_plant = seat is not None and seat.closes_in is not None and how == how_it_ended(0)
        if seat:
            self.closings.expect(seat, now, excused=True)
        self.closings.on_exit(route, how)
        if seat:
            reason = f"its plant ended its process, which {how}" if by_its_plant else f"its process {how}"
            self.fail(seat, reason, now, final=by_its_plant)
            self.advance(now)

    def on_timer(self, now: float) -> None:
        self.now = now
        self.closings.check(now)
        if self.ending is not None:
            return
        while self.ending is None and (finding := self.watchdog.check(now)):
            seat, reason, unreachable = finding
            if unreachable:
                refusal = messages.Refuse(f"agent {seat.id} was shut out: {reason}.")
                self.port.send(seat.route, messages.encode(refusal))
            at_start = self.barrier.tick == self._first_tick
            self.fail(seat, reason, now, "shut out" if unreachable and at_start else "fail")
        if self.ending is None and (fatal := self.supervisor.drop_lost()):
            self.end("failed", now, fatal)
        if leavers := self.supervisor.leavers(now):
            self.defer(lambda: self._let_go(leavers))
        self._deferred.extend(self.jobs.pop(job) for job in list(self.jobs) if job.done())
        if self._deferred and self.barrier.phase is Phase.OPEN and now - self.watchdog.moved_at > _TELL_AFTER:
            # The command may well be the one that removes whoever holds the window up.
            self.barrier.end_epoch()
        if now - self._saved_at >= SAVE_EVERY:
            self.save()
        self.advance(now)
        self._tell_holdup()

    def connect(self, seat: Seat, route: bytes, hello: messages.Hello, now: float) -> None:
        """Give a seat to the process that said hello, or note its new address."""
        seat.heard(now)
        if seat.address != hello.address:
            self.barrier.end_epoch()
            self.watchdog.moved(now)
            self.roster.fill(seat, route, hello)
            self.run.set_own_plant(seat.id, hello.own_plant, rewindable=hello.rewindable)
            if not seat.hosted:
                self.run.say(f"agent {seat.id} connected; its neighbours will use {hello.address}")

    def defer(self, action: Callable[[], None], after: Future[Any] | None = None) -> None:
        """Do something between two windows, and not before the job `after` is done."""
        if after is None:
            self._deferred.append(action)
        else:
            self.jobs[after] = action

    def pause_after(self, ticks: int | None) -> None:
        """Run that many more ticks and pause. None runs on. Steps that are asked for at one time add up."""
        start = max(self.barrier.tick, self.hold or 0) if ticks else self.barrier.tick
        self.hold = None if ticks is None else start + ticks
        if self.pacer is not None and self._started_at is not None:
            # The schedule starts now, even if the tick has to wait for an agent.
            self.pacer.due(self.barrier.tick, self.now)

    def advance(self, now: float) -> None:
        """Do whatever can be done between two windows."""
        barrier, run = self.barrier, self.run
        self.now, self.due = now, None
        if barrier.phase is Phase.OPEN or self.ending is not None:
            return
        if self._deferred or not barrier.planned or run.cut_short:
            barrier.hand_over()
            if run.over:
                self.end("completed", now)
                return
            run.settle()
            while self._deferred and self.ending is None:
                self._deferred.popleft()()
            if self.ending is not None:
                return
        if barrier.phase is Phase.GATHER and not self.roster.absent:
            self._assign(now)
        most = messages.MAX_WINDOW if self.hold is None else self.hold - barrier.tick
        if most <= 0 and self.pacer is not None:
            self.pacer.halt(barrier.tick, now, wall_clock=run.has_hardware)
        if most <= 0 or barrier.phase is not Phase.BETWEEN:
            return
        if not barrier.planned:
            barrier.plan()
        if self.pacer is not None:
            if (due := self.pacer.due(barrier.tick, now)) > now:
                self.due = due
                return
            self.pacer.granted(barrier.tick, now, wall_clock=run.has_hardware)
        if self._started_at is None:
            self._started_at = now
        self.watchdog.moved(now)
        barrier.grant(1 if self.pacer is not None or (run.fleet.own and self._watches_each_tick()) else most)

    def fail(self, seat: Seat, reason: str, now: float, cause: Cause = "fail", final: bool = False) -> None:
        """Apply the scenario's `on_failure`. A `final` failure is one that a restart must not paper over."""
        self.now = now
        self.barrier.end_epoch()
        if self.run.over or self.ending is not None:
            self.end("completed", now)
            return
        if fatal := self.supervisor.fail(seat, reason, cause, now, final=final):
            self.end("failed", now, fatal)
        self.run.save()

    def save(self) -> None:
        self.barrier.hand_over()
        self._saved_at = self.now
        if self.run.unsaved:
            if self.pacer is not None:
                self.run.keep_pacing(self.pacer.figures())
            self.run.save()

    def end(self, how: str, now: float, reason: str | None = None) -> None:
        if self.ending is None:
            self.barrier.hand_over()
            self.ending, self._ended_at = (how, reason), now

    def finish(self, began: float, now: float) -> None:
        """Record the outcome, and let the agents go unless they should wait for a resumed run."""
        assert self.ending is not None
        how, reason = self.ending
        ticks = self.barrier.tick - self._first_tick
        started = self._ended_at if self._started_at is None else self._started_at
        figures: dict[str, Any] = {
            "ticks_per_second": ticks / max(self._ended_at - started, 1e-9),
            "startup_seconds": started - began,
            "pids": {seat.id: seat.pid for seat in self.roster},
            "dropped_messages": self.dropped_messages(),
        }
        if self.pacer is not None:
            self.pacer.halt(self.barrier.tick, self._ended_at, wall_clock=self.run.has_hardware)
            self.run.keep_pacing(self.pacer.figures())
            if (warning := self.pacer.warning()) and warning not in self.run.warnings:
                self.run.warn(warning)
        self.run.finish(how, reason, **figures)
        self._figures, self._warned = figures, len(self.run.warnings)
        farewell = f"the run is over at tick {self.barrier.tick}: {reason or how}"
        self.supervisor.dismiss_all(farewell, now, resumable=how == "interrupted")

    def record_closings(self) -> None:
        """After `finish`, once no plant is still closing: put into the outcome how that went."""
        assert self.ending is not None
        how, reason = self.ending
        if self.closings.failures:
            how, reason = "failed", "; ".join([*filter(None, [reason]), *self.closings.failures])
        if self.closings.failures or len(self.run.warnings) > self._warned:
            self.run.finish(how, reason, **self._figures)

    def count_dropped(self) -> None:
        """Note a stale or malformed message."""
        self._dropped += 1

    def dropped_messages(self) -> int:
        return self._dropped + sum(seat.pong.dropped for seat in self.roster)

    def _assign(self, now: float) -> None:
        try:
            self.barrier.assign()
        except messages.OversizeError as error:
            self.end("failed", now, f"{error}. Use a model with fewer states, or `simulate`")
        self.watchdog.moved(now)

    def _watches_each_tick(self) -> bool:
        """With own plants, a window cannot be stepped again to end where an output left its bounds."""
        is_bounded = any(group.output_limits is not None for group in self.run.fleet.groups)
        return self.run.has_hardware or is_bounded

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Disturb | SetReference):
            self.barrier.drop_plan()
            return
        self.barrier.end_epoch()
        if isinstance(event, Join):
            self.supervisor.open_seat(event.id, self.now)
            if self.pacer is not None:
                self.pacer.on_join(event.id)
        elif isinstance(event, Leave):
            if self.pacer is not None:
                self.pacer.on_leave(event.id, self.barrier.tick, self.now, wall_clock=self.run.has_hardware)
            seat = self.roster.close(event.id)
            if seat.route and not seat.hosted:
                # An engine never starts an agent again that was dismissed, so no resumed run may wait for it.
                self.run.save()
            self._dropped += seat.pong.dropped
            self.supervisor.dismiss(seat, f"agent {seat.id} left at tick {self.barrier.tick}", self.now)

    def _let_go(self, leavers: list[Seat]) -> None:
        if ending := self.supervisor.let_go(leavers):
            self.end(ending[0], self.now, ending[1])

    def _tell_holdup(self) -> None:
        moving = self.barrier.phase is Phase.BETWEEN or self.now - self.watchdog.moved_at < _TELL_AFTER
        if moving or self.ending:
            return
        text = self.watchdog.holdup(self.now)
        if self.now - self._told_at >= (_TELL_EVERY if text == self._told else _TELL_AFTER):
            self._told, self._told_at = text, self.now
            self.run.say(text)
