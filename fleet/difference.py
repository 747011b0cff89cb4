"""Which members differ between two states of a fleet, so that nothing is worked out again for the others.

An event leaves each entry that it does not touch the same object. So the loops over all members only compare
identities, inside the interpreter's own iterators, which costs less than a tick.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import compress, takewhile
from operator import contains, is_, is_not
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.coupling import Indices

Mask = NDArray[np.bool_]


class GraphDifference(NamedTuple):
    """How one graph's members and links became another's.

    left:     the members that have gone, even if they have come back
    changed:  those that have joined or whose links have changed, in the fleet's order
    moved:    for each place before, and the reference's, the place after; unless its member has left
    was_kept: for each place before, whether its member has neither left nor changed
    is_kept:  the same for each place after
    """

    left: list[str]
    changed: list[str]
    moved: Indices
    was_kept: Mask
    is_kept: Mask

    @classmethod
    def between(cls, before: Mapping[str, object], after: Mapping[str, object]) -> Self:
        """Each has the members in order, with the links of each."""
        old, new = list(before), list(after)
        stayed = np.ones(len(old), bool)
        if new[: len(old)] != old:
            # A member that joins comes last, so those that stayed are the first that keep their order.
            in_order = set(takewhile(partial(contains, iter(old)), new))  # type: ignore[arg-type]
            stayed = _mask(map(in_order.__contains__, old))
        same = _mask(map(is_, compress(before.values(), stayed.tobytes()), after.values()))
        was_kept, is_kept = np.zeros(len(old), bool), np.zeros(len(new), bool)
        was_kept[stayed] = is_kept[: len(same)] = same
        left = [old[place] for place in np.flatnonzero(~stayed).tolist()]
        changed = [new[place] for place in np.flatnonzero(~is_kept).tolist()]
        return cls(left, changed, np.append(np.cumsum(stayed) - 1, len(new)), was_kept, is_kept)


def differing(before: Mapping[str, object], after: Mapping[str, object]) -> set[str]:
    """The keys that only one of the two has, or under which they have different objects."""
    if before is after:
        return set()
    replaced = set(compress(after, map(is_not, after.values(), map(before.get, after))))
    return replaced | (before.keys() - after.keys())


def _mask(flags: Iterable[bool]) -> Mask:
    return np.frombuffer(bytes(flags), bool)
