"""Work on a thread of its own."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

_Result = TypeVar("_Result")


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
