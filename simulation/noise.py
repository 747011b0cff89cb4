"""White noise that depends on the seed, the agent and the tick alone, however time is cut up."""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from flockstep.protocol.system import Array

Streams = NDArray[np.uint64]


def streams(seed: int, agents: Iterable[str], channels: int) -> Streams:
    """A key for each measurement of each agent."""
    keys = (hashlib.shake_128(f"{seed}/noise/{name}".encode()).digest(8 * channels) for name in agents)
    return np.frombuffer(b"".join(keys), "<u8").reshape(-1, channels)


def white_noise(keys: Streams, first: int, ticks: int) -> Array:
    """Standard normal numbers, as (ticks, agents, measurements).

    Each is the output of SplitMix64 at its tick. numpy's generators cannot do that for many keys at once.
    """
    # Imported here, so that a run without noise does not wait for it.
    from scipy.special import ndtri

    z = keys + np.arange(first, first + ticks, dtype=np.uint64)[:, None, None] * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z ^= z >> np.uint64(shift)
        z *= np.uint64(factor)
    z ^= z >> np.uint64(31)
    return np.asarray(ndtri(((z >> np.uint64(12)) + 0.5) * 2.0**-52))
