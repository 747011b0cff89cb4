"""One tick's messages, from those who publish them to the inboxes of those who listen.

It serves one agent and a whole fleet alike. All is done entry by entry and in one order, so both get the same
bits. That matters, since a chain of integrators turns one differing last bit into a visible drift.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate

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
        self._comparison, self._places, self._arrivals = law.comparison, places, arrivals
        self._length, self._count = law.message, sum(map(len, places))
        # The signals lie end to end, and the last is the reference's (y_r, 0).
        self._height, widths = max(law.message, law.comparison.size), [lanes(len(each)) for each in places]
        self._starts = list(accumulate((self._height * width for width in widths), initial=0))
        self._first_at, self._stride = (
            np.full(self._count + 1, self._starts[-1]),
            np.ones(self._count + 1, int),
        )
        for each, start, width in zip(places, self._starts, widths, strict=False):
            self._first_at[each], self._stride[each] = start + np.arange(len(each)), width
        self._messages, self._sums = np.zeros((2, self._starts[-1] + self._height))
        self.reference: Array = self._messages[self._starts[-1] :][: law.outputs]
        self._links, roots = coupling.between_members(self._count)
        self._heard = coupling if law.comparison.hears_reference else self._links
        self.posted: list[memoryview] = []
        self.inboxes: list[Inbox] = []
        for each, start, width in zip(places, self._starts, widths, strict=False):
            self.posted.append(as_bytes(self._messages[start:][: law.message * width]))
            sums = as_bytes(self._sums[start:][: law.comparison.size * width])
            self.inboxes.append(Inbox(sums, roots[each], partial(self._sources, each)))
        self._is_plain = type(law.comparison) is Comparison and type(arrivals) is PerfectArrivals
        self.deliver = (self._is_plain and self._link_by_link()) or self._all_links_at_once()

    @classmethod
    def of_one(cls, law: Law, weights: Sequence[float], root: float, arrivals: Arrivals) -> "Exchange":
        """For one agent. `posted` has its own message and then its sources', and its inbox is the first."""
        return cls(law, list(np.arange(1 + len(weights))[:, None]), Coupling.of_one(weights, root), arrivals)

    def _at(self, members: Indices, entries: slice = slice(None)) -> Indices:
        """Where these entries of these members' signals lie, in a column for each."""
        at = np.multiply.outer(np.arange(self._height)[entries], self._stride.take(members))
        at += self._first_at.take(members)
        return np.asarray(at)

    def _all_links_at_once(self) -> Callable[[int], None]:
        comparison, messages, sums = self._comparison, self._messages, self._sums
        # The reference's links come last, since they are never late.
        listeners, sources, weights = self._heard
        order = np.argsort(sources == self._count, kind="stable")
        listeners, sources, weights = self._heard = Coupling(listeners[order], sources[order], weights[order])
        compared = slice(*comparison.entries.indices(self._length))
        both_at = np.array([self._at(listeners, compared), self._at(sources, compared)])
        own, heard = both = np.zeros(both_at.shape)
        # A fleet may have millions of links, so the plain comparison makes do with fewer arrays.
        is_plain, weights = self._is_plain, np.tile(weights, (comparison.size, 1))
        sum_at = (both_at[0] if is_plain else self._at(listeners, slice(comparison.size))).ravel()
        kept = self._kept = np.zeros((comparison.size + 1, 0 if is_plain else len(sources)))

        def deliver(tick: int) -> None:
            # No index wraps, but the default mode would check each one and copy the result.
            messages.take(both_at, None, both, "wrap")
            if is_plain:
                terms = multiply(subtract(own, heard, heard), weights, heard)
            else:
                kept[-1] = 1.0
                comparison.keep(own, heard, kept)
                self._arrivals.receive(tick, kept[:, : len(self._links.sources)])
                terms = comparison.terms(own, kept) * weights
            # bincount adds in the order given.
            sums[...] = np.bincount(sum_at, terms.ravel(), len(sums))

        return deliver

    def _link_by_link(self) -> Callable[[int], None] | None:
        """The same sum in fewer steps, for one listener, or for a fleet in which nobody has two sources.

        It serves the plain comparison over perfect links. The benchmark `shortcuts` shows what it saves.
        """
        (listeners, sources, weights), messages, sums = self._heard, self._messages, self._sums
        are_apart = all(len(each) == 1 and each[0] == i for i, each in enumerate(self._places))
        if are_apart and set(listeners.tolist()) == {0}:
            own, sums, source_at = messages[: self._length], sums[: self._length], None
            links = zip(sources.tolist(), weights.tolist(), strict=True)
            terms = [(messages[self._starts[j] :][: len(own)], np.full(len(own), a)) for j, a in links]
        elif np.bincount(listeners).max(initial=0) <= 1:
            # One who hears nobody hears itself.
            own, source_at, scaled = messages, np.arange(len(sums)), np.zeros(len(sums))
            source_at[own_at := self._at(listeners)] = self._at(sources)
            scaled[own_at] = weights
            terms = [(sums, scaled)]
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
        listeners, sources, weights = self._heard
        links = np.flatnonzero(listeners == places[agent])
        if not self._is_plain:
            return weights[links], self._kept[:, links]
        differences = self._messages[self._at(listeners[links])] - self._messages[self._at(sources[links])]
        return weights[links], np.vstack([differences, np.ones(len(links))])
