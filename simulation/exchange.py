"""The exchange of messages within one process, for a whole fleet at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flockstep.agent.controller import RunningController
from flockstep.agent.imperfect import imperfect_law
from flockstep.fleet.graph import Coupling
from flockstep.fleet.system import Array
from flockstep.law.product import as_bytes, lanes
from flockstep.simulation.group import Group
from flockstep.simulation.in_flight import InFlight


class Exchange:
    """One tick's messages, and the weighted disagreement δ of each agent with its sources.

    Each has a signal for every group, and a last one for the reference, which sends (y_r, 0). The arithmetic
    is that of `RunningController.update`, since an integrator chain turns one differing last bit into
    a visible drift.
    """

    def __init__(
        self, coupling: Coupling, groups: Sequence[Group], controllers: Sequence[RunningController]
    ) -> None:
        width, places = groups[0].controllers[0].message, [group.columns for group in groups]
        places.append(np.array([sum(map(len, places))]))
        ends = np.cumsum([width * lanes(len(each)) for each in places])
        self._messages, self._delta = np.zeros((2, ends[-1]))
        messages, deltas = (
            map(as_bytes, np.split(each, ends[:-1])) for each in (self._messages, self._delta)
        )
        self._signals = list(zip(controllers, messages, deltas, strict=False))
        self._y_r = self._messages[ends[-2] :][: groups[0].controllers[0].outputs]
        # Where each entry of each member's message is stored.
        at, own = np.empty((width, places[-1][0] + 1), int), np.arange(ends[-1])
        for each, part in zip(places, np.split(own, ends[:-1]), strict=True):
            at[:, each] = part.reshape(width, -1)[:, : len(each)]
        self._listeners, self._sources = at[:, coupling.listeners].ravel(), at[:, coupling.sources].ravel()
        self._weights: NDArray[Any] = np.tile(coupling.weights, width)
        self._compare = self._from_many_sources
        if np.bincount(coupling.listeners).max(initial=0) <= 1:
            # In rings, chains and trees nothing has to be summed. One who hears nobody hears itself.
            own[self._listeners] = self._sources
            self._sources, self._weights = own, np.bincount(self._listeners, self._weights, len(own))
            self._compare = self._from_one_source

    def finish(self, tick: int, y_r: Array | None) -> None:
        """Pass on the messages of controllers that have measured, and advance them."""
        for controller, messages, _ in self._signals:
            messages[:] = controller.message
        if y_r is not None:
            self._y_r[...] = y_r
        self._compare()
        for controller, _, delta in self._signals:
            controller.delta[:] = delta
            controller.advance()

    def _from_many_sources(self) -> None:
        terms = self._messages[self._listeners]
        terms -= self._messages[self._sources]
        terms *= self._weights
        # bincount adds in the order given, as an agent does.
        self._delta[...] = np.bincount(self._listeners, terms, len(self._delta))

    def _from_one_source(self) -> None:
        # No index wraps, but the default mode would check each one and copy the result.
        heard = self._messages.take(self._sources, None, self._delta, "wrap")
        np.multiply(np.subtract(self._messages, heard, heard), self._weights, self._delta)


class ImperfectExchange:
    """The same over imperfect links, with the messages in flight in `state`."""

    def __init__(
        self, links: InFlight, groups: Sequence[Group], controllers: Sequence[RunningController]
    ) -> None:
        self._reception, self._sources = links.reception(), links.sources
        self.state = self._reception.buffers.state
        self._laws = [
            (
                group.columns,
                imperfect_law(each, links.roots[group.columns], links.carry),
            )
            for group, each in zip(groups, controllers, strict=True)
        ]
        self._news = np.zeros((len(links.roots), self._laws[0][1].news().shape[1]))

    def finish(self, tick: int, y_r: Array | None) -> None:
        news = self._news
        for columns, law in self._laws:
            news[columns] = law.news()
        disagreement = self._reception.disagreement(tick, news, news[self._sources])
        for columns, law in self._laws:
            law.advance(disagreement[columns], y_r)
