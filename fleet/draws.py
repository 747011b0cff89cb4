"""Random numbers that depend on a label and the tick alone, however time is cut up."""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.system import Array

Streams = NDArray[np.uint64]


def streams(labels: Iterable[str], each: int) -> Streams:
    """A row of keys for each label."""
    keys = (hashlib.shake_128(label.encode()).digest(8 * each) for label in labels)
    return np.frombuffer(b"".join(keys), "<u8").reshape(-1, each)


def uniform(keys: Streams, first: int, ticks: int) -> Array:
    """Numbers between 0 and 1: for each tick, one for each key.

    Each is the output of SplitMix64 at its tick. numpy's generators cannot do that for many keys at once.
    """
    z = np.add.outer(np.arange(first, first + ticks, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15), keys)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z ^= z >> np.uint64(shift)
        z *= np.uint64(factor)
    z ^= z >> np.uint64(31)
    return np.asarray(((z >> np.uint64(12)) + 0.5) * 2.0**-52)


def noise_streams(seed: int, agents: Iterable[str], measurements: int) -> Streams:
    """A key for each measurement of each agent."""
    return streams((f"{seed}/noise/{name}" for name in agents), measurements)


def white_noise(keys: Streams, first: int, ticks: int) -> Array:
    """Standard normal numbers, as (ticks, agents, measurements)."""
    # Imported here, so that a run without noise does not wait for it.
    from scipy.special import ndtri

    return np.asarray(ndtri(uniform(keys, first, ticks)))
