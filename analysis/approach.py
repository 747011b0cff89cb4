"""How near the agents of a formation came to each other, over the time of a recording."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flockstep.fleet.nearest import PairSearch
from flockstep.fleet.system import Array
from flockstep.recording.reader import Reader

_SPANS = 500


class Approach(NamedTuple):
    """The closest approach. `curve` has rows of a time and the distance of the nearest two agents then."""

    distance: float
    agents: tuple[str, ...]
    time: float
    curve: Array


def has_formation(reader: Reader) -> bool:
    return any(membership.offsets for membership in reader.memberships())


def closest_approach(reader: Reader) -> Approach | None:
    """The result's, which is taken at every tick. The rest of its curve comes from the recorded samples."""
    if (closest := reader.summary()["closest"]) is None:
        return None
    distance, tick = closest["distance"], closest["tick"]
    span = reader.every * max(1, reader.samples // _SPANS)
    least = {tick // span: (distance, tick)}
    for found in _nearest_in_spans(reader, span):
        least[found[1] // span] = min(least.get(found[1] // span, found), found)
    # Where a live command made the formation, what came before does not count.
    since = max((at for gap, at in least.values() if gap < (1 - 1e-9) * distance and at < tick), default=-1)
    curve = sorted((at * reader.dt, gap) for gap, at in least.values() if at > since)
    return Approach(distance, tuple(closest["ids"]), tick * reader.dt, np.array(curve))


def _nearest_in_spans(reader: Reader, span: int) -> Iterator[tuple[float, int]]:
    """The least distance and its tick, for each part of a block that lies in one span of ticks."""
    search = PairSearch()
    for block in reader.batches():
        edges = np.flatnonzero(np.diff(block.ticks // span)) + 1
        for start, stop in pairwise([0, *edges, len(block.ticks)]):
            if found := search.nearest(block.y[start:stop]):
                yield found.distance, int(block.ticks[start + found.row])
