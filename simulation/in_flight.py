"""The messages in flight in a fleet with imperfect links, between two ticks."""

import numpy as np

from flockstep.agent.arrivals import Arrivals, SeededArrivals
from flockstep.fleet.difference import Mask
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array
from flockstep.law.comparison import Comparison
from flockstep.protocol.channels import CHANNEL, Channels, channels_of


class InFlight:
    """The links in use, in the order of summing, and in `state` the rows that `SeededArrivals` keeps of each.

    `listeners` and `sources` are places in the fleet, and `roots` has each member's weight of the reference.
    """

    def __init__(
        self,
        graph: Graph,
        degree_base: float,
        seed: int,
        comparison: Comparison,
        before: "InFlight | None" = None,
    ) -> None:
        """The links that were there `before` keep their messages, unless they have a new delay."""
        self.graph, self.comparison, self._names = graph, comparison, list(graph.sources)
        coupling = graph.coupling(degree_base, before.graph if before else None)
        (self.listeners, self.sources, self.weights), self.roots = coupling.between_members(len(self._names))
        self._first_link = np.searchsorted(self.listeners, np.arange(len(self._names) + 1))
        self.channels = np.zeros(len(self.listeners), CHANNEL)
        is_kept = np.zeros(len(self.listeners), bool)
        if before:
            difference = graph.since(before.graph)
            was_kept, is_kept = difference.was_kept[before.listeners], difference.is_kept[self.listeners]
            self.channels[is_kept] = before.channels[was_kept]
        fresh = self._links(~is_kept)
        self.channels[~is_kept] = channels_of(seed, [(a, b, graph.sources[b][a]) for a, b in fresh])
        self._first_row = np.concatenate([[0], np.cumsum(self.channels["delay"] + 1)])
        self.state: Array = np.zeros((self._first_row[-1], comparison.size + 1))
        if before:
            self.state[self._in_rows(is_kept)] = before.state[before._in_rows(was_kept)]
            known = before._links(~was_kept)
            for pair in known.keys() & fresh.keys():
                rows, old = self._rows(fresh[pair]), before._rows(known[pair])
                if len(rows) == len(old):
                    rows[...] = old

    def of_listener(self, place: int) -> tuple[Channels, Array]:
        first, stop = self._first_link[place : place + 2]
        return self.channels[first:stop], self.state[self._first_row[first] : self._first_row[stop]]

    def arrivals(self) -> Arrivals:
        """For the whole fleet, with no messages yet."""
        return SeededArrivals(self.channels, self.comparison)

    def _links(self, wanted: Mask) -> dict[tuple[str, str], int]:
        """The index of each of these links, by its source and its listener."""
        links, names = np.flatnonzero(wanted), self._names
        ends = zip(self.sources[links].tolist(), self.listeners[links].tolist(), links.tolist(), strict=True)
        return {(names[source], names[listener]): link for source, listener, link in ends}

    def _rows(self, link: int) -> Array:
        return self.state[self._first_row[link] : self._first_row[link + 1]]

    def _in_rows(self, links: Mask) -> Mask:
        return links.repeat(np.diff(self._first_row))
