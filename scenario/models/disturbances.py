"""A model's `disturbances`: from frequencies, and where they enter, to E, G and S."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from flockstep.common.errors import counted
from flockstep.fleet.system import Array
from flockstep.scenario import generators, limits
from flockstep.scenario.matrices import vector
from flockstep.scenario.reading import Invalid, Reading, child
from flockstep.scenario.schema import DisturbanceKeys, as_list, validated


class Tone(NamedTuple):
    """One frequency of a disturbance, on one input or output."""

    hz: float
    at_input: bool
    channel: int


def read_tones(
    data: Any, sizes: tuple[int, int] | None, dt: float | None, path: str, reading: Reading
) -> list[Tone]:
    """One tone for each channel of each entry, in the order of ω. `sizes` counts inputs and outputs."""
    tones: list[Tone] = []
    for i, entry in enumerate(as_list(data, path, reading, "[{hz: 50, enters: output}]")):
        keys = validated(DisturbanceKeys, entry, inner := child(path, i), reading)
        if keys is None or sizes is None:
            continue
        if dt is not None:
            generators.warn_of_aliasing(keys.hz, dt, child(inner, "hz"), reading)
        chosen = vector(keys.channels, None, "", child(inner, "channels"), reading)
        for side, size in zip(("input", "output"), sizes, strict=True):
            if keys.enters in (side, "both"):
                with reading.at(child(inner, "channels")):
                    tones += [Tone(keys.hz, side == "input", j) for j in _channels(chosen, size, side)]
        if sum(2 if tone.hz else 1 for tone in tones) > limits.EXOSYSTEM:
            problem = f"these disturbances need more than {limits.EXOSYSTEM} states, which is the limit"
            reading.fault(path, problem, "Name fewer tones, or fewer `channels` for each.")
            break
    return tones


def _channels(chosen: tuple[float, ...] | None, size: int, side: str) -> list[int]:
    if chosen is None:
        return list(range(size))
    if len(set(chosen)) < len(chosen) or any(j not in range(1, size + 1) for j in chosen):
        problem = f"the model has {counted(size, side)}, so these cannot be its channels"
        raise Invalid(problem, f"Number them from 1 to {size}, each at most once.")
    return [int(j) - 1 for j in chosen]


def exosystem(tones: list[Tone], B: Array, D: Array) -> tuple[Array, Array, Array]:
    """E, G and a continuous S. A tone at an input adds to that input."""
    blocks = [generators.generator(tone.hz) for tone in tones]
    size = sum(map(len, blocks))
    E, G, column = np.zeros((len(B), size)), np.zeros((len(D), size)), 0
    for tone, block in zip(tones, blocks, strict=True):
        if tone.at_input:
            E[:, column], G[:, column] = B[:, tone.channel], D[:, tone.channel]
        else:
            G[tone.channel, column] = 1.0
        column += len(block)
    return E, G, block_diag(*blocks) if blocks else np.zeros((0, 0))
