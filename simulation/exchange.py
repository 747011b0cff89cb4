"""The exchange of messages within one process, for a whole fleet at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flockstep.agent.product import as_bytes, lanes
from flockstep.protocol.graph import Coupling
from flockstep.simulation.group import Group


class Exchange:
    """One tick's messages, and the weighted disagreement δ of each agent with its sources.

    Fill `messages`, call `compare`, and read `delta`. Each has a signal for every group, and a last one for
    the reference, which sends (y_r, 0). The arithmetic is that of `RunningController.update`, since an
    integrator chain turns one differing last bit into a visible drift.
    """

    def __init__(self, coupling: Coupling, groups: Sequence[Group]) -> None:
        width, places = groups[0].controllers[0].message, [group.columns for group in groups]
        places.append(np.array([sum(map(len, places))]))
        ends = np.cumsum([width * lanes(len(each)) for each in places])
        self._messages, self._delta = np.zeros((2, ends[-1]))
        self.messages = [as_bytes(part) for part in np.split(self._messages, ends[:-1])]
        self.delta = [as_bytes(part) for part in np.split(self._delta, ends[:-1])]
        # Where each entry of each member's message is stored.
        at, own = np.empty((width, places[-1][0] + 1), int), np.arange(ends[-1])
        for each, part in zip(places, np.split(own, ends[:-1]), strict=True):
            at[:, each] = part.reshape(width, -1)[:, : len(each)]
        self._listeners, self._sources = at[:, coupling.listeners].ravel(), at[:, coupling.sources].ravel()
        self._weights: NDArray[Any] = np.tile(coupling.weights, width)
        self.compare = self._from_many_sources
        if np.bincount(coupling.listeners).max(initial=0) <= 1:
            # In rings, chains and trees nothing has to be summed. One who hears nobody hears itself.
            own[self._listeners] = self._sources
            self._sources, self._weights = own, np.bincount(self._listeners, self._weights, len(own))
            self.compare = self._from_one_source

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
