"""Work on a thread of its own."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

_Result = TypeVar("_Result")

TELL_EVERY = 2.0
"""Seconds between two lines of progress."""


def in_a_thread(work: Callable[[], _Result]) -> Future[_Result]:
    """Not in a pool, where work would queue behind other work, and keep the process from exiting."""
    job: Future[_Result] = Future()
    # A waiter that gives up cannot call the work back.
    job.set_running_or_notify_cancel()

    def do() -> None:
        try:
            job.set_result(work())
        except BaseException as error:
            job.set_exception(error)

    threading.Thread(target=do, daemon=True).start()
    return job


@contextlib.contextmanager
def now_and_then(action: Callable[[], object], every: float | None = None) -> Iterator[None]:
    """Call `action` every so many seconds, or TELL_EVERY, until the block ends, and never after."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(every or TELL_EVERY):
            action()

    job = in_a_thread(repeat)
    try:
        yield
    finally:
        done.set()
        job.result()


@contextlib.contextmanager
def stages(first: str, say: Callable[[str], object]) -> Iterator[Callable[[str], None]]:
    """Say what takes so long. The block names each new stage of its work to the function that it gets."""
    reached, began = [first], time.perf_counter()
    with now_and_then(lambda: say(f"still {reached[-1]}, after {time.perf_counter() - began:.0f} s")):
        yield reached.append
