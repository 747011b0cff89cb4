"""The messages in flight in a fleet with imperfect links, between two ticks."""

import numpy as np

from flockstep.agent.arrivals import Arrivals, SeededArrivals
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array
from flockstep.law.comparison import Comparison
from flockstep.protocol.channels import Channels, channels_of


class InFlight:
    """The links in use, in the order of summing, and in `state` the rows that `SeededArrivals` keeps of each.

    `listeners` and `sources` are places in the fleet, and `roots` has each member's weight of the reference.
    """

    def __init__(self, graph: Graph, degree_base: float, seed: int, comparison: Comparison) -> None:
        self.graph, self._comparison = graph, comparison
        names = list(graph.sources)
        links, self.roots = graph.coupling(degree_base).between_members(len(names))
        self.listeners, self.sources, self.weights = links
        ends = zip(self.sources.tolist(), self.listeners.tolist(), strict=True)
        self._pairs = [(names[source], names[listener]) for source, listener in ends]
        self.channels = channels_of(seed, [(a, b, graph.sources[b][a]) for a, b in self._pairs])
        self._first_row = np.concatenate([[0], np.cumsum(self.channels["delay"] + 1)])
        self._first_link = np.searchsorted(self.listeners, np.arange(len(names) + 1))
        self.state: Array = np.zeros((self._first_row[-1], comparison.size + 1))

    def take_over(self, before: "InFlight") -> None:
        """A link that is new, or has a new delay, starts with no messages."""
        known = dict(zip(before._pairs, before._rows(), strict=True))
        for pair, rows in zip(self._pairs, self._rows(), strict=True):
            if pair in known and len(known[pair]) == len(rows):
                rows[...] = known[pair]

    def of_listener(self, place: int) -> tuple[Channels, Array]:
        first, stop = self._first_link[place : place + 2]
        return self.channels[first:stop], self.state[self._first_row[first] : self._first_row[stop]]

    def arrivals(self) -> Arrivals:
        """For the whole fleet, with no messages yet."""
        return SeededArrivals(self.channels, self._comparison)

    def _rows(self) -> list[Array]:
        return np.split(self.state, self._first_row[1:])[:-1]
