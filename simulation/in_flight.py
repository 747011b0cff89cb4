"""The messages in flight in a fleet with imperfect links, between two ticks."""

import numpy as np

from flockstep.agent.arrivals import Arrivals, SeededArrivals
from flockstep.fleet.coupling import Indices
from flockstep.fleet.events import Link
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array
from flockstep.law.comparison import Comparison
from flockstep.protocol.channels import Channels, channels_of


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
        if before is None or not len(before.channels):
            self._set_channels(channels_of(seed, self._described(np.arange(len(self.listeners)))))
            self.state: Array = np.zeros((self._first_row[-1], comparison.size + 1))
        else:
            self._take_over(before, seed)

    def of_listener(self, place: int) -> tuple[Channels, Array]:
        first, stop = self._first_link[place : place + 2]
        return self.channels[first:stop], self.state[self._first_row[first] : self._first_row[stop]]

    def arrivals(self) -> Arrivals:
        """For the whole fleet, with no messages yet."""
        return SeededArrivals(self.channels, self.comparison)

    def _take_over(self, before: "InFlight", seed: int) -> None:
        difference = self.graph.since(before.graph)
        was_kept, is_kept = difference.was_kept[before.listeners], difference.is_kept[self.listeners]
        old, fresh = np.flatnonzero(~was_kept), np.flatnonzero(~is_kept)
        known = {(a, b, link.delay): i for (a, b, link), i in zip(before._described(old), old, strict=True)}
        links = self._described(fresh)
        # For each link, its index before, or -1.
        origin = np.empty(len(is_kept), int)
        origin[is_kept] = np.flatnonzero(was_kept)
        origin[fresh] = [known.get((a, b, link.delay), -1) for a, b, link in links]
        channels = before.channels.take(origin)
        channels[fresh] = channels_of(seed, links)
        self._set_channels(channels)
        first, counts = self._first_row[:-1], channels["delay"] + 1
        rows = np.arange(self._first_row[-1]) + (before._first_row[origin] - first).repeat(counts)
        self.state = before.state.take(rows, axis=0, mode="clip")
        for link in fresh[origin[fresh] < 0]:
            self.state[first[link] : first[link] + counts[link]] = 0.0

    def _set_channels(self, channels: Channels) -> None:
        self.channels = channels
        self._first_row = np.concatenate([[0], np.cumsum(channels["delay"] + 1)])

    def _described(self, links: Indices) -> list[tuple[str, str, Link]]:
        """The source, the listener and the link at each of these indices."""
        names, heard = self._names, self.graph.sources
        ends = zip(self.sources[links].tolist(), self.listeners[links].tolist(), strict=True)
        return [(names[a], names[b], heard[names[b]][names[a]]) for a, b in ends]
