"""The parent of a machine's agents: imports their code once, then forks one process for each.

It reads orders from standard input and reports exits on standard output, a JSON array to a line.
When it is told to, or the coordinator is gone, it ends every agent. No signal but SIGKILL ends it sooner,
since the agents would die with it.
multiprocessing's fork server would run the user's script again in each child, and speaks pickle.
"""

import contextlib
import ctypes
import gc
import json
import os
import select
import shutil
import signal
import sys
import time
from typing import Any, NoReturn

from flockstep.common import termination
from flockstep.common.timing import CLOSE_SLACK
from flockstep.deploy.local.child import run_agent

_PR_SET_PDEATHSIG = 1
_LOOK_EVERY = 0.25


class ForkServer:
    """The parent of the agents on one machine."""

    def __init__(self) -> None:
        self._children: dict[int, dict[str, Any]] = {}
        # What a user's plant prints must not be taken for a report.
        self._reports = os.dup(1)
        os.dup2(2, 1)
        self._prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        self._woken, self._wake = os.pipe()
        os.set_blocking(self._wake, False)
        for number in (signal.SIGCHLD, *termination.ENDING):
            signal.signal(number, lambda *_: None)
        signal.set_wakeup_fd(self._wake, warn_on_full_buffer=False)

    def serve(self, coordinator: int) -> bool:
        """True once it is told to end, and False if the coordinator is gone."""
        rest = b""
        # Our input need not end with the coordinator, whose forked children may hold the pipe too.
        while os.getppid() == coordinator:
            ready = select.select([0, self._woken], [], [], _LOOK_EVERY)[0]
            if self._woken in ready:
                os.read(self._woken, 4096)
                self._reap()
            if 0 in ready:
                if not (data := os.read(0, 65536)):
                    break
                *lines, rest = (rest + data).split(b"\n")
                for verb, argument in map(json.loads, lines):
                    if verb == "end":
                        return True
                    if verb == "spawn":
                        self._spawn(argument)
                    else:
                        self._end(argument, kill=verb == "kill")
        return False

    def end_all(self) -> None:
        for pid, order in self._children.items():
            _signal(pid, kill=not order["plant"])
        longest = max((order["close_timeout"] for order in self._children.values()), default=0.0)
        deadline = time.perf_counter() + longest + CLOSE_SLACK
        while self._children and time.perf_counter() < deadline:
            if select.select([self._woken], [], [], 0.05)[0]:
                os.read(self._woken, 4096)
            self._reap()
        for pid in self._children:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)

    def _spawn(self, order: dict[str, Any]) -> None:
        parent = os.getpid()
        # The child lets these through once it has handlers of its own.
        signal.pthread_sigmask(signal.SIG_BLOCK, termination.ENDING)
        try:
            if (pid := os.fork()) == 0:
                self._become_agent(order, parent)
            self._children[pid] = order
        except OSError as error:
            self._report(order["route"], f"could not be started ({error.strerror}; see `ulimit -u`)")
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, termination.ENDING)

    def _become_agent(self, order: dict[str, Any], parent: int) -> NoReturn:
        code = 1
        try:
            if self._prctl is not None:
                self._prctl(_PR_SET_PDEATHSIG, signal.SIGHUP if order["plant"] else signal.SIGKILL)
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            for descriptor in (self._reports, self._woken, self._wake):
                os.close(descriptor)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            code = run_agent(order, lambda: os.getppid() != parent)
        finally:
            os._exit(code)

    def _end(self, route: str, *, kill: bool) -> None:
        for pid, order in self._children.items():
            if order["route"] == route:
                _signal(pid, kill=kill)

    def _reap(self) -> None:
        while self._children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            self._report(self._children.pop(ended[0])["route"], os.waitstatus_to_exitcode(ended[1]))

    def _report(self, route: str, how: int | str) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(self._reports, json.dumps([route, how]).encode() + b"\n")


def _signal(pid: int, *, kill: bool) -> None:
    """A frozen agent is thawed, so that it can close its plant."""
    for number in (signal.SIGKILL,) if kill else (signal.SIGHUP, signal.SIGCONT):
        os.kill(pid, number)


def main(folder: str, coordinator: int) -> None:
    server = ForkServer()
    # The collector would write to every object, and so unshare the pages that the agents have in common.
    gc.freeze()
    try:
        told_to_end = server.serve(coordinator)
    finally:
        server.end_all()
    if not told_to_end:
        shutil.rmtree(folder, ignore_errors=True)
        # A plant object may have called os._exit(0), so this can be the only word of it.
        with contextlib.suppress(OSError):
            print("error: the program that ran the fleet ended in the middle of the run", file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
