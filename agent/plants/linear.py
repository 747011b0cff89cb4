"""A linear plant, simulated."""

from collections.abc import Sequence

import numpy as np

from flockstep.agent.product import Signal, View, as_bytes, product
from flockstep.protocol.compiled import CompiledPlant


class LinearPlant:
    """The simulated plant of one agent, or those of many at once, which then have one shape."""

    def __init__(self, plants: Sequence[CompiledPlant], view: View = as_bytes) -> None:
        vectors, results, self._multiply = product([plant.matrix for plant in plants])
        self.x, self._w, self._u = map(view, np.hsplit(vectors, [plants[0].states, -plants[0].inputs]))
        self._m, self._next = map(view, np.hsplit(results, [plants[0].measured]))

    def step(self, tick: int, w: Signal, u: Signal) -> Signal:
        self._w[:] = w
        self._u[:] = u
        self._multiply()
        self.x[:] = self._next
        return self._m
