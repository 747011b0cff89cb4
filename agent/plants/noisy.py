"""Seeded noise on what a user's own plant measures."""

import numpy as np

from flockstep.agent.plants import RunningPlant
from flockstep.fleet.plant import CompiledPlant
from flockstep.fleet.system import Array


class _NoisyPlant:
    """One agent's plant, with the noise that ends w added to its measurement."""

    def __init__(self, plant: RunningPlant, deviations: Array) -> None:
        self.x = plant.x
        self._plant, self._deviations = plant, deviations

    def step(self, tick: int, w: bytes | memoryview, u: memoryview) -> memoryview:
        noise = self._deviations * np.frombuffer(w)[-len(self._deviations) :]
        return memoryview((np.frombuffer(self._plant.step(tick, w, u)) + noise).tobytes())


def with_noise(own: RunningPlant, replaced: CompiledPlant) -> RunningPlant:
    """An own plant with the `plant_noise` of the simulated plant whose place it takes, if that has any."""
    return own if replaced.own_noise is None else _NoisyPlant(own, replaced.own_noise)
