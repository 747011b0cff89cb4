"""The messages in flight in a fleet with imperfect links, between two ticks."""

import numpy as np

from flockstep.agent.reception import Reception
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array
from flockstep.protocol.channels import Carry, Channels, channels_of


class InFlight:
    """The links in use, in the order of summing, and in `state` the rows that `LinkBuffers` keeps of each.

    `listeners` and `sources` are places in the fleet, and `roots` has each member's weight of the reference.
    """

    def __init__(self, graph: Graph, degree_base: float, seed: int, width: int, carry: Carry | None) -> None:
        names, (listeners, sources, weights) = list(graph.sources), graph.coupling(degree_base)
        is_link = sources < len(names)
        self.graph, self.carry = graph, carry
        self.listeners, self.sources, self.weights = listeners[is_link], sources[is_link], weights[is_link]
        self.roots = np.bincount(listeners[~is_link], weights[~is_link], len(names)).astype(float)
        ends = zip(self.sources.tolist(), self.listeners.tolist(), strict=True)
        self._pairs = [(names[source], names[listener]) for source, listener in ends]
        self.channels = channels_of(seed, [(a, b, graph.sources[b][a]) for a, b in self._pairs])
        self._first_row = np.concatenate([[0], np.cumsum(self.channels["delay"] + 1)])
        self._first_link = np.searchsorted(self.listeners, np.arange(len(names) + 1))
        self.state: Array = np.zeros((self._first_row[-1], width))

    def take_over(self, before: "InFlight") -> None:
        """A link that is new, or has a new delay, starts with no messages."""
        known = dict(zip(before._pairs, before._rows(), strict=True))
        for pair, rows in zip(self._pairs, self._rows(), strict=True):
            if pair in known and len(known[pair]) == len(rows):
                rows[...] = known[pair]

    def of_listener(self, place: int) -> tuple[Channels, Array]:
        first, stop = self._first_link[place : place + 2]
        return self.channels[first:stop], self.state[self._first_row[first] : self._first_row[stop]]

    def reception(self) -> Reception:
        """For the whole fleet, with no messages yet."""
        Ah, width = None if self.carry is None else self.carry.Ah, self.state.shape[1]
        return Reception(self.listeners, len(self.roots), self.weights, self.channels, width, Ah)

    def _rows(self) -> list[Array]:
        return np.split(self.state, self._first_row[1:])[:-1]
