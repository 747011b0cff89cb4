"""How a live run keeps time."""

from dataclasses import dataclass

LATE_SHARE = 0.25
"""The part of a period that a tick may make up for the one before, where a plant lives in wall-clock time."""

CLOSE_SLACK = 5.0
"""Seconds beyond its close timeout in which an agent has ended, or else is given up."""

LONGEST_WAIT = 1e6
"""Seconds, or about 12 days. The timers of some systems overflow at a few times that."""


@dataclass(frozen=True)
class Timing:
    """The settings of lock step, which change no output.

    window:  the most ticks between two barriers
    rate:    ticks per second, or None for as many as the machine gives
    timeout: seconds of an agent's silence before it counts as failed

    The last two go with the own plants that the run starts, and like those are not recorded.

    idle_after:    seconds without an input before `idle()`; None is 1 s or five periods, whichever is longer
    close_timeout: seconds that `close()` may take
    """

    window: int = 100
    rate: float | None = None
    timeout: float = 10.0
    idle_after: float | None = None
    close_timeout: float = 30.0

    @property
    def ends_within(self) -> float:
        """The seconds that an agent is given to end."""
        return min(self.close_timeout, LONGEST_WAIT) + CLOSE_SLACK
