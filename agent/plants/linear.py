"""A linear plant, simulated."""

from collections.abc import Callable, Sequence

import numpy as np

from flockstep.fleet.plant import CompiledPlant
from flockstep.fleet.system import Array
from flockstep.law.product import as_bytes, entrywise_product, of_each, product


class LinearPlant:
    """The simulated plant of one agent, or those of many at once, which then have one shape."""

    def __init__(self, plants: Sequence[CompiledPlant]) -> None:
        prepare = entrywise_product if plants[0].entrywise else product
        vectors, results, self._multiply = prepare(of_each(plants, "matrix"))
        self.x, self._w, self._u = map(as_bytes, np.split(vectors, [plants[0].states, -plants[0].inputs]))
        self._m, self._next = map(as_bytes, np.split(results, [plants[0].measured]))
        if any(plant.limits is not None for plant in set(plants)):
            self._multiply = _clipping(vectors[-plants[0].inputs :, : len(plants)], plants, self._multiply)

    def step(self, tick: int, w: bytes | memoryview, u: memoryview) -> memoryview:
        self._w[:] = w
        self._u[:] = u
        self._multiply()
        self.x[:] = self._next
        return self._m


def _clipping(
    u: Array, plants: Sequence[CompiledPlant], multiply: Callable[[], object]
) -> Callable[[], None]:
    """`multiply`, after each column of u has been clipped to its plant's limits."""
    unlimited = np.outer([-1, 1], np.full(len(u), np.inf))
    low, high = np.stack([unlimited if plant.limits is None else plant.limits for plant in plants], axis=-1)

    def run() -> None:
        np.minimum(np.maximum(u, low, out=u), high, out=u)
        multiply()

    return run
