"""What a listener is told where links delay or lose messages."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.draws import streams
from flockstep.fleet.events import Link

CHANNEL = np.dtype([("delay", "<i8"), ("loss", "<f8"), ("key", "<u8")])
"""One link: its delay in ticks, its chance of a loss, and the key from which the losses are drawn."""

Channels = NDArray[Any]


def channels_of(seed: int, links: Sequence[tuple[str, str, Link]]) -> Channels:
    """For each (source, listener, link)."""
    channels = np.array([(link.delay, link.loss, 0) for _, _, link in links], CHANNEL)
    # No id holds a line break, so no two links have one label.
    labels = (f"{seed}/loss/{source}\n{listener}" for source, listener, link in links if link.loss)
    channels["key"][channels["loss"] > 0] = streams(labels, 1)[:, 0]
    return channels
