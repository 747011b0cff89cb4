"""The kinds of plant, a file for each, behind the one interface that the node and the engine step."""

from typing import Protocol


class RunningPlant(Protocol):
    """The plant of one agent, or those of many at once.

    Signals are bytes, laid out as in a `Product`. `x` is the state that is saved and restored.
    """

    x: memoryview

    def step(self, tick: int, w: bytes | memoryview, u: memoryview) -> memoryview:
        """Return this tick's measurement, which is valid until the next step, and move on under ω and u."""
