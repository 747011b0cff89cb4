"""One tick's messages, from those who publish them to the inboxes of those who listen.

It serves one agent and a whole fleet alike. All is done entry by entry and in one order, so both get the same
bits. That matters, since a chain of integrators turns one differing last bit into a visible drift.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy import add, multiply, subtract

from flockstep.agent.arrivals import Arrivals, PerfectArrivals
from flockstep.fleet.coupling import Coupling, Indices
from flockstep.fleet.system import Array
from flockstep.law.comparison import Comparison
from flockstep.law.interface import Inbox, Law
from flockstep.law.product import as_bytes, lanes


class Exchange:
    """The links among some groups of agents, which have these `places` in the coupling.

    Each tick: write each group's messages to its signal in `posted` and y_r to `reference`, call `deliver`
    with the tick, and advance each group with its entry of `inboxes`. `law` is that of any of them.
    """

    def __init__(self, law: Law, places: Sequence[Indices], coupling: Coupling, arrivals: Arrivals) -> None:
        self._comparison, self._arrivals = law.comparison, arrivals
        count, size = sum(map(len, places)), law.comparison.size
        # The signals lie end to end, and the last is the reference's (y_r, 0).
        height = max(law.message, size)
        ends = np.cumsum([height * lanes(len(each)) for each in places])
        self._messages, self._sums = np.zeros((2, ends[-1] + height))
        self.reference: Array = self._messages[ends[-1] :][: law.outputs]
        # Where each entry of each member's message lies.
        at = np.empty((height, count + 1), int)
        self.posted: list[memoryview] = []
        self.inboxes: list[Inbox] = []
        links, roots = coupling.between_members(count)
        at[:, count] = np.arange(ends[-1], len(self._sums))
        for each, stop in zip(places, ends, strict=True):
            part = np.arange(stop - height * lanes(len(each)), stop).reshape(height, -1)
            at[:, each] = part[:, : len(each)]
            self.posted.append(as_bytes(self._messages[part[0, 0] :][: part[: law.message].size]))
            sums = as_bytes(self._sums[part[0, 0] :][: part[:size].size])
            self.inboxes.append(Inbox(sums, roots[each], partial(self._sources, each)))

        heard_by = np.flatnonzero(roots * law.comparison.hears_reference)
        self._listeners = np.concatenate([links.listeners, heard_by])
        sources = np.concatenate([links.sources, np.full(len(heard_by), count)])
        self._weights = np.tile(np.concatenate([links.weights, roots[heard_by]]), (size, 1))
        compared = at[: law.message][law.comparison.entries]
        self._both_at = compared[:, [self._listeners, sources]].swapaxes(0, 1).copy()
        self._own_at, self._heard_at = self._both_at
        self._own, self._heard = self._both = np.zeros(self._both_at.shape)
        # A fleet may have millions of links, so arrays serve twice where they can.
        is_alike = len(compared) == size == height
        self._sum_at = (self._own_at if is_alike else at[:size].take(self._listeners, axis=1)).ravel()
        self._kept = np.ones((size + 1, len(sources)))
        self._terms = self._heard if is_alike else np.zeros(self._weights.shape)
        self._on_links, self._flags = self._kept[:, : len(links.sources)], self._kept[-1]
        self.deliver = self._link_by_link(is_ungrouped=len(places) == count) or self._all_links_at_once

    @classmethod
    def of_one(cls, law: Law, weights: Sequence[float], root: float, arrivals: Arrivals) -> "Exchange":
        """For one agent. `posted` has its own message and then its sources', and its inbox is the first."""
        return cls(law, list(np.arange(1 + len(weights))[:, None]), Coupling.of_one(weights, root), arrivals)

    def _all_links_at_once(self, tick: int) -> None:
        comparison, own, kept = self._comparison, self._own, self._kept
        # No index wraps, but the default mode would check each one and copy the result.
        self._messages.take(self._both_at, None, self._both, "wrap")
        self._flags.fill(1.0)
        comparison.keep(own, self._heard, kept)
        self._arrivals.receive(tick, self._on_links)
        multiply(comparison.terms(own, kept), self._weights, self._terms)
        # bincount adds in the order given.
        self._sums[...] = np.bincount(self._sum_at, self._terms.ravel(), len(self._sums))

    def _link_by_link(self, *, is_ungrouped: bool) -> Callable[[int], None] | None:
        """The same sum in fewer steps, for one listener, or for a fleet in which nobody has two sources.

        It serves the plain comparison over perfect links. The benchmark `shortcuts` shows what it saves.
        """
        if type(self._comparison) is not Comparison or type(self._arrivals) is not PerfectArrivals:
            return None
        messages, sums, size = self._messages, self._sums, self._comparison.size
        if is_ungrouped and set(self._own_at[0]) == {0}:
            own, sums, source_at = messages[:size], sums[:size], None
            links = zip(self._heard_at[0], self._weights.T.copy(), strict=True)
            terms = [(messages[at : at + size], weight) for at, weight in links]
        elif np.bincount(self._listeners).max(initial=0) <= 1:
            # One who hears nobody hears itself.
            own, source_at = messages, np.arange(len(sums))
            source_at[self._own_at] = self._heard_at
            terms = [(sums, np.bincount(self._sum_at, self._weights.ravel(), len(sums)).astype(float))]
        else:
            return None
        scratch = np.zeros(len(sums))

        def deliver(tick: int) -> None:
            if source_at is not None:
                messages.take(source_at, None, sums, "wrap")
            term = sums
            for heard, weight in terms:
                multiply(subtract(own, heard, term), weight, term)
                if term is scratch:
                    add(sums, term, sums)
                term = scratch

        return deliver

    def _sources(self, places: Indices, agent: int) -> tuple[Array, Array]:
        links = np.flatnonzero(self._listeners == places[agent])
        kept = self._kept[:, links]
        if self.deliver != self._all_links_at_once:
            own, heard = self._messages[self._both_at[:, :, links]]
            self._comparison.keep(own, heard, kept)
        return self._weights[0, links], kept
