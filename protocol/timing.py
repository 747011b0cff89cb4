"""How a live run keeps time."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """The settings of lock step, which change no output.

    window:  the most ticks between two barriers
    rate:    ticks per second, or None for as many as the machine gives
    timeout: seconds of an agent's silence before it counts as failed
    """

    window: int = 100
    rate: float | None = None
    timeout: float = 10.0
