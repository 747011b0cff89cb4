"""One tick's messages, from those who publish them to the inboxes of those who listen.

It serves one agent and a whole fleet alike. All is done entry by entry and in one order, so both get the same
bits. That matters, since a chain of integrators turns one differing last bit into a visible drift.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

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
        ends = np.cumsum([law.message * lanes(len(each)) for each in places])
        self._messages, self._sums = np.zeros((2, ends[-1] + law.message))
        self.posted = [as_bytes(signal) for signal in np.split(self._messages, ends)[:-1]]
        self.reference: Array = self._messages[ends[-1] :][: law.outputs]
        # Where each entry of each member's message lies.
        at = np.empty((law.message, count + 1), int)
        for each, part in zip(
            [*places, np.array([count])], np.split(np.arange(len(self._sums)), ends), strict=True
        ):
            at[:, each] = part.reshape(law.message, -1)[:, : len(each)]

        links, roots = coupling.between_members(count)
        heard_by = np.flatnonzero(roots * law.comparison.hears_reference)
        self._listeners = np.concatenate([links.listeners, heard_by])
        sources = np.concatenate([links.sources, np.full(len(heard_by), count)])
        self._weights = np.tile(np.concatenate([links.weights, roots[heard_by]]), (size, 1))
        compared = at[law.comparison.entries]
        self._own_at, self._heard_at = compared.take(self._listeners, axis=1), compared.take(sources, axis=1)
        self._sum_at = at[:size].take(self._listeners, axis=1).ravel()
        self._kept = np.zeros((size + 1, len(sources)))
        self._on_links = self._kept[:, : len(links.sources)]

        self.inboxes = [
            Inbox(as_bytes(sums[: size * lanes(len(each))]), roots[each], partial(self._sources, each))
            for each, sums in zip(places, np.split(self._sums, ends), strict=False)
        ]
        self.deliver: Callable[[int], None] = self._from_many_sources
        if self._has_nothing_to_sum():
            # One who hears nobody hears itself.
            self._source_at = np.arange(len(self._sums))
            self._source_at[self._own_at] = self._heard_at
            self._weight_at = np.bincount(self._sum_at, self._weights.ravel(), len(self._sums))
            self.deliver = self._from_one_source

    @classmethod
    def of_one(cls, law: Law, weights: Sequence[float], root: float, arrivals: Arrivals) -> "Exchange":
        """For one agent. `posted` has its own message and then its sources', and its inbox is the first."""
        return cls(law, list(np.arange(1 + len(weights))[:, None]), Coupling.of_one(weights, root), arrivals)

    def _has_nothing_to_sum(self) -> bool:
        is_plain = type(self._comparison) is Comparison and type(self._arrivals) is PerfectArrivals
        return is_plain and bool(np.bincount(self._listeners).max(initial=0) <= 1)

    def _from_many_sources(self, tick: int) -> None:
        own = self._messages[self._own_at]
        self._comparison.keep(own, self._messages[self._heard_at], self._kept)
        self._arrivals.receive(tick, self._on_links)
        terms = self._comparison.terms(own, self._kept) * self._weights
        # bincount adds in the order given.
        self._sums[...] = np.bincount(self._sum_at, terms.ravel(), len(self._sums))

    def _from_one_source(self, tick: int) -> None:
        """The same for rings, chains and trees. The benchmark `shortcuts` shows what that saves."""
        # No index wraps, but the default mode would check each one and copy the result.
        heard = self._messages.take(self._source_at, None, self._sums, "wrap")
        np.multiply(np.subtract(self._messages, heard, heard), self._weight_at, heard)

    def _sources(self, places: Indices, agent: int) -> tuple[Array, Array]:
        links = np.flatnonzero(self._listeners == places[agent])
        kept = self._kept[:, links]
        if self.deliver == self._from_one_source:
            own, heard = (self._messages[at[:, links]] for at in (self._own_at, self._heard_at))
            self._comparison.keep(own, heard, kept)
        return self._weights[0, links], kept
