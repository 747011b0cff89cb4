"""Closing plants that are objects in the caller's process, when that process ends under a live run.

Their agents are threads, which a signal or the interpreter's exit would cut off without a word.
"""

import atexit
import contextlib
import os
import signal
import threading
from collections.abc import Iterator

from flockstep._background import Background
from flockstep.common import termination

_live: dict[Background, int] = {}
"""Each run with the id of its process, since a forked child inherits this."""


@contextlib.contextmanager
def closed_at_any_end(background: Background) -> Iterator[None]:
    """A signal that the program handles or ignores is left to it. Only the main thread can catch others."""
    _live[background] = os.getpid()
    # Registered last, it runs first: before the scratch recording's folder is removed.
    atexit.unregister(_close_all)
    atexit.register(_close_all)
    if background.has_plant_objects:
        _swap_handlers(signal.SIG_DFL, _on_signal)
    try:
        yield
    finally:
        # One whose wait was cut short is still closing, and stays in our care.
        for ended in [run for run in list(_live) if run.ended.done()]:
            _live.pop(ended, None)
        if not _live:
            _swap_handlers(_on_signal, signal.SIG_DFL)


def _close_all() -> None:
    ours = [run for run, pid in list(_live.items()) if pid == os.getpid()]
    for run in ours:
        run.interrupt()
    for run in ours:
        with contextlib.suppress(KeyboardInterrupt):
            run.close()


def _on_signal(number: int, _: object) -> None:
    _close_all()
    termination.die_of(number)


def _swap_handlers(old: object, new: "signal._HANDLER") -> None:
    if threading.current_thread() is threading.main_thread():
        for number in termination.ENDING:
            if signal.getsignal(number) == old:
                signal.signal(number, new)
