"""The main function of an agent that a coordinator started on its own machine."""

import json
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

from flockstep.agent.options import AgentOptions
from flockstep.agent.plants.own import PlantError
from flockstep.agent.process import Agent
from flockstep.deploy.local import crowding
from flockstep.protocol.callbacks import ignore, never
from flockstep.protocol.errors import FlockstepError

GRACE = 5.0
"""Seconds that a user's plant is given to close."""


def run_agent(order: dict[str, Any], orphaned: Callable[[], bool] = never) -> int:
    """`order` holds the agent's options, its cores if they are crowded, and where to look for its plant."""
    sys.path[:0] = order.pop("path", [])
    if (cores := order.pop("cores")) is not None:
        crowding.settle_on(cores)
    agent: Agent = Agent(AgentOptions(**order), on_contact=lambda: agent.leave(0) if orphaned() else None)
    signal.signal(signal.SIGTERM, lambda *_: agent.leave())
    signal.signal(getattr(signal, "SIGHUP", signal.SIGINT), lambda *_: agent.leave(0))
    try:
        agent.serve(ignore if cores is None else crowding.yield_to_messages)
    except PlantError:
        # The coordinator has been told, and tells the user.
        return 3
    except FlockstepError as error:
        print(f"agent {order['id']}: {error}", file=sys.stderr)
        return 3
    except Exception:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
    return 0


def _end_with_input() -> None:
    while os.read(0, 1):
        pass
    signal.raise_signal(getattr(signal, "SIGHUP", signal.SIGINT))
    time.sleep(GRACE)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_input, daemon=True).start()
    sys.exit(run_agent(json.loads(sys.argv[1])))
