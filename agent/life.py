"""The stages of an agent's life. `TRANSITIONS` has every step, and `Life.move` alone takes one.

An agent seeks the coordinator, which may have it stand by before it gives it a place. It ends when it is
dismissed, when it has asked to leave for long enough, or when it is stopped.
"""

import threading
from collections import deque
from enum import Enum
from typing import Literal


class Stage(Enum):
    """Where an agent's life stands."""

    SEEKING = "it has had no answer from a coordinator"
    STANDING_BY = "it was heard, and has to wait for a place"
    RUNNING = "it has a place"
    LEAVING = "it asks to leave the fleet"
    DONE = "it was dismissed, or has left"
    STOPPED = "it was stopped before it was dismissed"
    STOPPED_LEAVING = "the same, and it does not want its place kept"


SEEKING, STANDING_BY, RUNNING, LEAVING, DONE, STOPPED, STOPPED_LEAVING = Stage
ENDED = DONE, STOPPED, STOPPED_LEAVING
Cause = Literal["standby", "assign", "leave", "dismiss", "give up", "stop"]

_STAYING = SEEKING, STANDING_BY, RUNNING
TRANSITIONS: dict[Cause, dict[Stage, Stage]] = {
    "standby": {SEEKING: STANDING_BY},
    "assign": {SEEKING: RUNNING, STANDING_BY: RUNNING},
    "leave": dict.fromkeys(_STAYING, LEAVING) | {STOPPED: STOPPED_LEAVING},
    "dismiss": dict.fromkeys([*_STAYING, LEAVING], DONE),
    "give up": {LEAVING: DONE},
    "stop": dict.fromkeys(_STAYING, STOPPED) | {LEAVING: STOPPED_LEAVING},
}
"""A cause changes nothing in a stage that its row lacks, since messages and signals come at any time."""


class Life:
    """An agent's stage. It may be moved from any thread, and by a signal handler in the middle of a move."""

    def __init__(self) -> None:
        self.stage = SEEKING
        self._causes: deque[Cause] = deque()
        self._moving = threading.Lock()

    def move(self, cause: Cause) -> None:
        self._causes.append(cause)
        # A handler cannot wait for the code that it has interrupted, so it leaves its cause to that.
        while self._causes and self._moving.acquire(blocking=False):
            try:
                while self._causes:
                    self.stage = TRANSITIONS[self._causes.popleft()].get(self.stage, self.stage)
            finally:
                self._moving.release()
