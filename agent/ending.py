"""How an agent that has a process to itself ends on a signal, even while its plant does not return.

Its plant is called by the main thread. A second thread watches those calls, has a signal handler raise an
exception in one that holds up the end, and ends the process if even that does not help.
"""

import logging
import os
import signal
import threading
import time
from collections.abc import Collection

from flockstep.agent.plants.own import CallInterrupted
from flockstep.agent.plants.timed import Call, TimedPlant
from flockstep.agent.process import Agent
from flockstep.common import termination

log = logging.getLogger("flockstep")

_GRACE = 1.0
"""Seconds that a call other than close() may go on once the agent has to end."""
_UNWINDING = 2.0
_REMIND_EVERY = 10.0


class Ending:
    """The handler of an agent's signals. The first of `leave_on` makes it leave, and any other stops it."""

    def __init__(self, agent: Agent, leave_on: Collection[int]) -> None:
        self._agent, self._leave_on, self._pid = agent, leave_on, os.getpid()
        self._to_interrupt: Call | None = None

    def install(self) -> None:
        for number in termination.ENDING:
            # Under nohup, a hang-up stays ignored.
            if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._on_signal)
        if self._agent.plant is not None:
            threading.Thread(target=self._watch, args=(self._agent.plant,), daemon=True).start()

    def _on_signal(self, number: int, _: object) -> None:
        agent = self._agent
        if os.getpid() != self._pid:
            # A process that the plant has forked.
            termination.die_of(number)
        elif agent.plant is not None and agent.plant.call is self._to_interrupt is not None:
            self._to_interrupt = None
            raise CallInterrupted
        elif number in self._leave_on and not agent.told_to_end:
            agent.leave()
        else:
            agent.stop()

    def _watch(self, plant: TimedPlant) -> None:
        interrupted, reminded_at = None, 0.0
        while True:
            time.sleep(0.1)
            if (call := plant.call) is None:
                continue
            now, closing = time.perf_counter(), call.name == "close()"
            stopping = max(call.since, self._agent.ends_at) + _GRACE
            due = call.since + plant.close_timeout if closing else stopping
            if now > due + (_UNWINDING if closing else plant.close_timeout):
                hangs = f"its plant hangs in {call.name}, so it was not closed"
                problem = plant.overran() if closing else hangs
                log.error("error: agent %s: %s", self._agent.name, problem)
                os._exit(3)
            if now > due and call is not interrupted:
                interrupted = self._to_interrupt = call
                termination.interrupt_main_thread()
            elif now - max(call.since, reminded_at) > _REMIND_EVERY:
                reminded_at = now
                waited = now - call.since
                log.info("waiting for its plant, which has been in %s for %.0f s", call.name, waited)
