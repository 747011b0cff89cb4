"""The signals that end a process, as far as this system has them."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator

ENDING: frozenset[int] = frozenset(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    if hasattr(signal, name)
)

IN_ORDER = 79
"""The exit code of an agent that a run started and that has closed its plant. A plant can exit with 0."""
ENDED_IN_ORDER = "ended when it was told to"


def how_it_ended(code: int) -> str:
    """Of such an agent's process, from its exit code or the negative of a signal's number."""
    if code >= 0:
        return ENDED_IN_ORDER if code == IN_ORDER else f"exited with code {code}"
    name = signal.Signals(-code).name if -code in set(signal.Signals) else f"signal {-code}"
    return f"was killed by {name}"


def interrupt_main_thread() -> None:
    """Have the main thread run its handler of SIGINT now, even if it waits in a system call."""
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def hang_up_held_back() -> Iterator[None]:
    """A run sends SIGHUP as it ends, which would cut short a system call of a driver that is closing."""
    with contextlib.ExitStack() as undo:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def die_of(number: int) -> None:
    """End as if the signal had had no handler."""
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    # The first process of a container survives that.
    os._exit(128 + number)
