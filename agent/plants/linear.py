"""A linear plant, simulated."""

from collections.abc import Sequence

import numpy as np

from flockstep.fleet.plant import CompiledPlant
from flockstep.law.product import as_bytes, entrywise_product, product


class LinearPlant:
    """The simulated plant of one agent, or those of many at once, which then have one shape."""

    def __init__(self, plants: Sequence[CompiledPlant]) -> None:
        prepare = entrywise_product if plants[0].entrywise else product
        vectors, results, self._multiply = prepare([plant.matrix for plant in plants])
        self.x, self._w, self._u = map(as_bytes, np.split(vectors, [plants[0].states, -plants[0].inputs]))
        self._m, self._next = map(as_bytes, np.split(results, [plants[0].measured]))

    def step(self, tick: int, w: bytes | memoryview, u: memoryview) -> memoryview:
        self._w[:] = w
        self._u[:] = u
        self._multiply()
        self.x[:] = self._next
        return self._m
