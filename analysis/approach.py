"""How near the agents of a formation came to each other, in their first three outputs."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from flockstep.fleet.system import Array
from flockstep.recording.reader import Reader

AXES = 3
_SPANS, _EXACT_TO = 500, 1e-3


class Approach(NamedTuple):
    """The closest approach. `curve` has rows of a time and the distance of the nearest two agents then."""

    distance: float
    agents: tuple[str, str]
    time: float
    curve: Array


def has_formation(reader: Reader) -> bool:
    return any(membership.offsets for membership in reader.memberships())


def closest_approach(reader: Reader) -> Approach | None:
    """Over the recorded samples, to a thousandth of itself. None where no two agents ever had a formation."""
    if not has_formation(reader):
        return None
    span = reader.every * max(1, reader.samples // _SPANS)
    least, curve = (np.inf, 0, ("", "")), dict[int, tuple[float, int]]()
    for block in reader.batches():
        names, row = block.membership.members, 0
        with np.errstate(all="ignore"):
            points = block.y[:, :, :AXES] - block.y[:, :1, :AXES]
        while len(names) > 1 and row < len(points) and (abs(points[row]) < 1e150).all():
            distance, one, other = _nearest_two(points[row])
            tick = int(block.ticks[row])
            least = min(least, (distance, tick, (names[one], names[other])))
            curve[tick // span] = min(curve.get(tick // span, (np.inf, 0)), (distance, tick))
            # No pair can set a record before some agent has moved by half of what is to spare.
            ahead = points[row + 1 : row + -(tick % span - span) // reader.every]
            with np.errstate(all="ignore"):
                moved = np.linalg.norm(ahead - points[row], axis=2).max(axis=1)
            may_beat = np.maximum(distance - 2 * moved, 0) < (1 - _EXACT_TO) * least[0]
            row += 1 + int(np.append(may_beat, True).argmax())
    if not curve:
        return None
    rows = np.array([(tick * reader.dt, distance) for distance, tick in curve.values()])
    return Approach(least[0], least[2], least[1] * reader.dt, rows)


def _nearest_two(points: Array) -> tuple[float, int, int]:
    # Agents that start at one point would make the tree a list.
    _, first, inverse = np.unique(points, axis=0, return_index=True, return_inverse=True)
    if len(twins := np.flatnonzero(first[inverse.ravel()] != np.arange(len(points)))):
        return 0.0, int(first[inverse.ravel()[twins[0]]]), int(twins[0])
    distances, others = KDTree(points).query(points, [2])
    one = int(distances.argmin())
    return float(distances[one, 0]), one, int(others[one, 0])
