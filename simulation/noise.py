"""White noise that depends on the seed, the agent and the tick alone."""

from collections.abc import Iterable

import numpy as np

from flockstep.fleet.draws import Streams, streams, uniform
from flockstep.fleet.system import Array


def noise_streams(seed: int, agents: Iterable[str], measurements: int) -> Streams:
    """A key for each measurement of each agent."""
    return streams((f"{seed}/noise/{name}" for name in agents), measurements)


def white_noise(keys: Streams, first: int, ticks: int) -> Array:
    """Standard normal numbers, as (ticks, agents, measurements)."""
    # Imported here, so that a run without noise does not wait for it.
    from scipy.special import ndtri

    return np.asarray(ndtri(uniform(keys, first, ticks)))
