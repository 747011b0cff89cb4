"""The weights with which a fleet's members hear each other."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.system import Array

Indices = NDArray[np.intp]


def divisor(degree_base: float, weights: Iterable[float], degree_bound: float) -> float:
    """What an agent divides its links' weights by: the law's base plus its in-degree d, or a bound on d."""
    return degree_base + max(math.fsum(weights), degree_bound)


class Coupling(NamedTuple):
    """The scaled weight of each link in use, in the order of summing, and its ends as places in the fleet.

    The place after the last member's stands for the reference.
    """

    listeners: Indices
    sources: Indices
    weights: Array

    @classmethod
    def of_one(cls, weights: Sequence[float], root: float) -> Self:
        """As one agent sees it: itself first, then its sources. `root` is its weight of the reference."""
        scaled = np.array([*weights, root] if root else weights, float)
        return cls(np.zeros(len(scaled), int), np.arange(1, len(scaled) + 1), scaled)

    def between_members(self, count: int) -> tuple["Coupling", Array]:
        """The links without the reference's, and each of the `count` members' weight of the reference."""
        is_link = self.sources < count
        roots = np.bincount(self.listeners[~is_link], self.weights[~is_link], count).astype(float)
        return Coupling(self.listeners[is_link], self.sources[is_link], self.weights[is_link]), roots

    def of_listeners(self, wanted: NDArray[np.bool_], moved: Indices) -> "Coupling":
        """The links to the places that are `wanted`, with each end at the place to which it has `moved`."""
        links = np.flatnonzero(wanted[self.listeners])
        return Coupling(moved[self.listeners[links]], moved[self.sources[links]], self.weights[links])

    def merged(self, other: "Coupling") -> "Coupling":
        """With the links of other listeners."""
        both: list[NDArray[Any]] = [np.concatenate(pair) for pair in zip(self, other, strict=True)]
        order = np.argsort(both[0], kind="stable")
        return Coupling(*(each[order] for each in both))
