"""A simulation with own plants, in the caller's process: its signals, and calls that do not return."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NoReturn

from flockstep.agent.plants.own import CallInterrupted, Plant, PlantError
from flockstep.agent.plants.timed import Call
from flockstep.common import termination
from flockstep.common.threads import now_and_then
from flockstep.deploy.local.plants import OwnPlants
from flockstep.scenario.spec import Spec
from flockstep.simulation import simulator
from flockstep.simulation.own_members import OwnMembers
from flockstep.simulation.run_state import RunState

_GRACE = 1.0
"""Seconds that a call other than close() may go on once the run has to end."""
_LOOK_EVERY = 0.1
_REMIND_EVERY = 10.0
_DEFAULTS = signal.SIG_DFL, signal.default_int_handler


class InProcess:
    """Own plants by agent or model, checked as for a live run. Call `simulate` within `guarded`.

    members: the plants at work, and how they failed
    """

    def __init__(self, given: Mapping[str, Plant | str], spec: Spec, close_timeout: float) -> None:
        objects = {name: plant for name, plant in given.items() if not isinstance(plant, str)}
        self._plants = OwnPlants(
            {name: each if isinstance(each, str) else None for name, each in given.items()}, spec
        )
        self.members = OwnMembers(objects, self._plants.of, close_timeout)
        self.named, self._close_timeout = self._plants.named, close_timeout
        self._pid, self._thread = os.getpid(), threading.current_thread()
        self._signal: tuple[int, float] | None = None
        self._overdue: Call | None = None
        self._to_interrupt = False
        self._reminded_at = 0.0
        self._run: RunState | None = None

    @contextlib.contextmanager
    def guarded(self, *, is_command: bool = False) -> Iterator[None]:
        """Within this, a signal ends the run in good order. By its end, every plant is closed.

        A program keeps the signals that it handles, and gets any other once the plants are closed.
        """
        handlers = {number: signal.getsignal(number) for number in termination.ENDING}
        in_main_thread = self._thread is threading.main_thread()
        with contextlib.ExitStack() as undo:
            if not is_command:
                undo.callback(self._pass_on_signal)
            for number, handler in handlers.items() if in_main_thread else ():
                if handler in _DEFAULTS or (is_command and handler != signal.SIG_IGN):
                    undo.callback(signal.signal, number, signal.signal(number, self._on_signal))
            undo.enter_context(_importing_from(Path.cwd()))
            undo.enter_context(self._refusing_exit())
            undo.enter_context(now_and_then(self._watch, _LOOK_EVERY))
            undo.callback(self.members.close)
            yield

    def simulate(self, run: RunState, began: float) -> None:
        self._run = run
        run.expect_own_plants(self.named)
        for warning in self._plants.warnings:
            run.warn(warning)
        simulator.simulate(run, began, lambda: self._signal is not None, self.members)

    def _call(self) -> tuple[str, Call] | None:
        """The call into a plant that is in progress, with its agent."""
        calls = ((name, call) for name, plant in self.members.opened.copy().items() if (call := plant.call))
        return next(calls, None)

    def _on_signal(self, number: int, _: object) -> None:
        if os.getpid() != self._pid:
            # A process that a plant has forked.
            termination.die_of(number)
        if not self._to_interrupt:
            self._signal = self._signal or (number, time.perf_counter())
            return
        self._to_interrupt = False
        if (found := self._call()) and found[1] is self._overdue:
            raise CallInterrupted

    def _pass_on_signal(self) -> None:
        if self._signal is not None:
            signal.raise_signal(self._signal[0])

    def _watch(self) -> None:
        if (found := self._call()) is None:
            return
        (name, call), now = found, time.perf_counter()
        if call.name == "close()":
            is_due = now > call.since + self._close_timeout
        else:
            is_due = self._signal is not None and now > max(call.since, self._signal[1]) + _GRACE
        if is_due and call is not self._overdue and signal.getsignal(signal.SIGINT) == self._on_signal:
            self._overdue, self._to_interrupt = call, True
            termination.interrupt_main_thread()
        elif self._run is not None and now - max(call.since, self._reminded_at) > _REMIND_EVERY:
            self._reminded_at = now
            waited = f"which has been in {call.name} for {now - call.since:.0f} s"
            self._run.say(f"waiting for the plant of agent {name}, {waited}")

    @contextlib.contextmanager
    def _refusing_exit(self) -> Iterator[None]:
        """`os._exit(0)` in a plant would end this process as a success, with no word."""
        exit_now = os._exit

        def refuse(status: int) -> NoReturn:
            is_ours = os.getpid() == self._pid and threading.current_thread() is self._thread
            if is_ours and (found := self._call()):
                raise PlantError(f"its plant called os._exit({status}) in {found[1].name}")
            exit_now(status)

        os._exit = refuse
        try:
            yield
        finally:
            if os._exit is refuse:
                os._exit = exit_now


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(str(folder))
