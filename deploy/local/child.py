"""The main function of an agent that a coordinator started on its own machine."""

import contextlib
import json
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from flockstep.agent.ending import Ending
from flockstep.agent.options import AgentOptions
from flockstep.agent.process import Agent
from flockstep.common import termination
from flockstep.common.callbacks import ignore, never
from flockstep.common.errors import FlockstepError
from flockstep.common.timing import CLOSE_SLACK
from flockstep.deploy.local import crowding
from flockstep.deploy.local.streams import outlast_readers, private_input


def run_agent(
    order: dict[str, Any], orphaned: Callable[[], bool] = never, *, watch_input: bool = False
) -> int:
    """`order` holds the agent's options, its cores if they are crowded, and its plant's path and lock."""
    outlast_readers()
    sys.path[:0] = order.pop("path", [])
    if (cores := order.pop("cores")) is not None:
        crowding.settle_on(cores)
    lock = order.pop("lock", None)
    agent: Agent = Agent(AgentOptions(**order), on_contact=lambda: agent.stop() if orphaned() else None)
    Ending(agent, leave_on=[signal.SIGTERM]).install()
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, termination.ENDING)
    if watch_input:
        threading.Thread(target=_end_with_input, args=(private_input(), agent), daemon=True).start()
    try:
        with _after_its_predecessor(lock, order["close_timeout"]):
            agent.serve(ignore if cores is None else crowding.yield_to_messages)
    except FlockstepError as error:
        # Otherwise the coordinator tells the user.
        if not agent.reported:
            print(f"error: {error}", file=sys.stderr)
        return 3
    except BaseException:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
    return termination.IN_ORDER


@contextlib.contextmanager
def _after_its_predecessor(lock: str | None, close_timeout: float) -> Iterator[None]:
    """The process that this one replaces may still be closing the same hardware."""
    with contextlib.ExitStack() as held:
        if lock is not None:
            import filelock

            # By then it has ended, and only something that it forked can hold the lock.
            with contextlib.suppress(OSError):
                held.enter_context(filelock.FileLock(lock).acquire(close_timeout + CLOSE_SLACK))
        yield


def _end_with_input(pipe: BinaryIO, agent: Agent) -> None:
    pipe.read()
    agent.stop()


if __name__ == "__main__":
    sys.exit(run_agent(json.loads(sys.argv[1]), watch_input=True))
