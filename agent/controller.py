"""A running controller. It sees measurements and neighbours' messages, and nothing else."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy import add, multiply, subtract

from flockstep.agent.product import Signal, View, as_bytes, product
from flockstep.protocol.compiled import CompiledController
from flockstep.protocol.system import Array


class RunningController:
    """The controller of one agent, or those of many at once, which then have one shape.

    Each tick: read `u`, call `measure` and send its result, fill `delta`, and call `advance`.
    For one agent, `update` does the last two. `state` and `delta` have a row for each agent.
    """

    def __init__(self, controllers: Sequence[CompiledController], view: View = as_bytes) -> None:
        first = controllers[0]
        inputs, outputs, message = first.inputs, first.outputs, first.message
        vectors, self.state, self._multiply = product([each.matrix for each in controllers])
        c, m, self.delta = np.hsplit(vectors, [-first.measured - message, -message])
        u, sent, next_c = np.hsplit(self.state, [inputs, inputs + message])
        self.u, self._m, self._message, self._c, self._next_c = map(view, (u, m, sent, c, next_c))
        self._y, self._sent_y = m[:, :outputs], sent[:, :outputs]
        # Only the `track` homogenizer publishes anything but y itself.
        self._corrects_y = any(each.matrix[inputs : inputs + outputs].any() for each in set(controllers))
        if not self._corrects_y:
            self._y, self._sent_y = view(self._y), view(self._sent_y)
        self._one = sent[0], self.delta[0], np.zeros(message)

    def measure(self, m: Signal) -> Signal:
        """Take this tick's measurement, and return (y, χ) for the listeners."""
        self._m[:] = m
        if self._corrects_y:
            add(self._sent_y, self._y, self._sent_y)
        else:
            self._sent_y[:] = self._y
        return self._message

    def advance(self) -> None:
        self._c[:] = self._next_c
        self._multiply()

    def update(self, heard: Iterable[tuple[Array, Array]]) -> None:
        """Finish one agent's tick with each source's (weight, message), the weights scaled by the in-degree.

        `Exchange` repeats this sum for a whole fleet, operation for operation, so that both round alike.
        """
        own, delta, scratch = self._one
        term = delta
        for weight, message in heard:
            multiply(subtract(own, message, term), weight, term)
            if term is scratch:
                add(delta, term, delta)
            term = scratch
        if term is delta:
            delta.fill(0.0)
        self.advance()
