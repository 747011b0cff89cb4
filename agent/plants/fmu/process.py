"""A process for one FMU. Its code is native, so it may crash, exit, or allow one instance in a process."""

import contextlib
import faulthandler
import gc
import os
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from typing import Any

from flockstep.agent.plants.fmu import host
from flockstep.agent.plants.fmu.description import Description
from flockstep.agent.plants.fmu.options import FmuOptions
from flockstep.agent.plants.simulator import SimulatorError

_FORKS = sys.platform == "linux"
"""A fork takes milliseconds, and shares the libraries. macOS does not allow it where there are threads."""
_CLOSE_WITHIN = 2.0
_DOING = {
    "restart": "started",
    "advance": "took a step",
    "follow": "took a step",
    "again": "went back to an earlier state",
    "jacobian": "gave its directional derivatives",
    "save": "saved its state",
    "restore": "restored its state",
}


class CrashError(SimulatorError):
    """An FMU's code ended its process."""


class CallError(SimulatorError):
    """A call that failed, with the outputs of the ticks that it finished."""

    def __init__(self, failure: str, outputs: list[list[float]]) -> None:
        super().__init__(failure)
        self.outputs = outputs


class FmuProcess:
    """The child process that holds an FMU. After a call that fails, it is closed."""

    def __init__(self, options: FmuOptions, described: Description) -> None:
        self._child: _Fork | subprocess.Popen[bytes]
        try:
            if _FORKS:
                self._child = _Fork(options, described)
            else:
                command = [sys.executable, "-P", "-m", host.__name__, str(os.getpid())]
                self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        except OSError as error:
            problem = f"no process could be started for the FMU ({error.strerror}; see `ulimit -u` and `-n`)"
            raise SimulatorError(problem) from None
        assert self._child.stdin and self._child.stdout
        self._calls, self._answers = self._child.stdin, self._child.stdout
        if not _FORKS:
            host.send(self._calls, options)

    def call(self, verb: str, *arguments: object) -> Any:
        """A method of `host.LoadedFmu`. Raises SimulatorError."""
        try:
            with contextlib.suppress(OSError):
                host.send(self._calls, (verb, *arguments))
            answer = host.receive(self._answers)
        except BaseException:
            self._child.kill()
            self.close()
            raise
        if answer is None:
            doing = _DOING.get(verb, "was read")
            raise CrashError(f"the FMU crashed as it {doing}: its code {_how(self.close())}")
        if answer[0]:
            self.close()
            raise CallError(*answer)
        return answer[1]

    def close(self) -> int:
        """Returns its exit code."""
        with contextlib.suppress(OSError), self._calls:
            host.send(self._calls, ())
        (deadline := threading.Timer(_CLOSE_WITHIN, self._child.kill)).start()
        try:
            return self._child.wait()
        finally:
            deadline.cancel()
            self._answers.close()


class _Fork:
    """A forked host, with what is needed here of Popen. multiprocessing lets no worker of a pool fork."""

    def __init__(self, options: FmuOptions, described: Description) -> None:
        (calls, calling), (answers, answering), parent = os.pipe(), os.pipe(), os.getpid()
        self.stdin, self.stdout = os.fdopen(calling, "wb"), os.fdopen(answers, "rb")
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                self._pid = os.fork()
            if self._pid == 0:
                try:
                    _leave_parent(calls, answering)
                    host.serve(parent, options, described)
                finally:
                    os._exit(1)
        finally:
            os.close(calls)
            os.close(answering)

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> int:
        try:
            return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        except ChildProcessError:  # The program ignores SIGCHLD.
            return 0


def _leave_parent(calls: int, answers: int) -> None:
    """Hold none of its sockets, files and locks, and finalize none of its objects."""
    gc.freeze()
    faulthandler.disable()
    signal.set_wakeup_fd(-1)
    os.dup2(calls, 0)
    os.dup2(answers, 1)
    os.closerange(3, max(int(each.name) for each in Path("/proc/self/fd").iterdir()) + 1)


def _how(code: int) -> str:
    if code >= 0:
        return f"exited with {code}"
    return f"ended with {signal.Signals(-code).name if -code in set(signal.Signals) else f'signal {-code}'}"
