"""The kinds of plant, a file for each, behind the one interface that the node and the engine step."""

from typing import Protocol

from flockstep.agent.product import Signal


class RunningPlant(Protocol):
    """The plant of one agent, or those of many at once. `x` is the state that is saved and restored."""

    x: Signal

    def step(self, tick: int, w: Signal, u: Signal) -> Signal:
        """Return this tick's measurement, which is valid until the next step, and move on under ω and u."""
