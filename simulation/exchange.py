"""The exchange of messages within one process, for a whole fleet at once."""

import numpy as np
from numpy.typing import NDArray

from flockstep.protocol.graph import Coupling


class Exchange:
    """One tick's messages, and the weighted disagreement δ of each agent with its sources.

    Fill `messages`, call `compare`, and read `delta`. Row i of both belongs to the member at the place
    `order[i]`, and the last row of `messages` is (y_r, 0). The arithmetic is that of
    `RunningController.update`, since an integrator chain turns one differing last bit into a visible drift.
    """

    def __init__(self, coupling: Coupling, order: NDArray[np.intp], width: int) -> None:
        count, row_of = len(order) + 1, np.append(np.argsort(order), len(order))
        listeners, sources, weights = row_of[coupling.listeners], row_of[coupling.sources], coupling.weights
        self.compare = self._from_many_sources
        if np.bincount(listeners).max(initial=0) <= 1:
            # In rings, chains and trees nothing has to be summed. One who hears nobody hears itself.
            source_of, weight_of = np.arange(count), np.zeros(count)
            source_of[listeners], weight_of[listeners] = sources, weights
            listeners, sources, weights = np.arange(count), source_of, weight_of
            self.compare = self._from_one_source
        # Arrays are stored signal by signal, and the links index their flat storage.
        self._messages, self._delta = np.zeros((2, width * count))
        self.messages, self.delta = (flat.reshape(width, count).T for flat in (self._messages, self._delta))
        starts = count * np.arange(width)[:, None]
        self._listeners, self._sources = (starts + listeners).ravel(), (starts + sources).ravel()
        self._weights = np.tile(weights, width)

    def _from_many_sources(self) -> None:
        terms = self._messages.take(self._listeners)
        terms -= self._messages.take(self._sources)
        terms *= self._weights
        # bincount adds in the order given, as an agent does.
        self._delta[...] = np.bincount(self._listeners, terms, len(self._delta))

    def _from_one_source(self) -> None:
        np.subtract(self._messages, self._messages[self._sources], self._delta)
        self._delta *= self._weights
