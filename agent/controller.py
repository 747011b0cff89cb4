"""A running controller. It sees measurements and neighbours' messages, and nothing else."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
from numpy import add, multiply, subtract

from flockstep.agent.planning import RunningPlanner
from flockstep.fleet.system import Array
from flockstep.law.compiled import CompiledController
from flockstep.law.product import as_bytes, product


class RunningController:
    """The controller of one agent, or those of many at once, which then have one shape.

    Only linear controllers may differ from each other.

    Each tick: read `u`, call `measure` and send its result, fill `delta`, and call `advance`. For one agent,
    `update` does the last two. Signals are bytes, laid out as in a `Product`.
    """

    def __init__(self, controllers: Sequence[CompiledController]) -> None:
        self.compiled, first = controllers, controllers[0]
        inputs, outputs, message = first.inputs, first.outputs, first.message
        vectors, state, self._multiply = product([each.matrix for each in controllers])
        sizes = [
            len(state) - inputs - message,
            first.measured,
            message,
            outputs * (first.planner is not None),
        ]
        c, m, delta, self._offset, one = np.split(vectors, np.cumsum(sizes))
        one[...] = 1.0
        u, sent, next_c = np.split(state, [inputs, inputs + message])
        self.state, self.u, self.message, self.delta = map(as_bytes, (state, u, sent, delta))
        self._m, self._c, self._next_c = map(as_bytes, (m, c, next_c))
        self._y, self._sent_y = as_bytes(m[:outputs]), as_bytes(sent[:outputs])
        # Only the `track` homogenizer publishes anything but y itself.
        corrects = any(each.matrix[inputs : inputs + outputs].any() for each in set(controllers))
        self._correction = (sent[:outputs], m[:outputs], sent[:outputs]) if corrects else None
        self._one = sent[:, 0], delta[:, 0], np.zeros(message)
        count = len(controllers)
        self._shifted = m[:, :count], u[:, :count]
        self._shifts: list[Array] | None = None
        self._finish: Callable[[], object] | None = None
        self._planner = None
        if first.start is not None:
            state[:, :count] = first.start[:, None]
        if first.planner is not None:
            self._planner = RunningPlanner(first, vectors[:, :count], state[:, :count])
            self._finish = self._planner.correct
        elif first.limits is not None:
            self._finish = partial(u.clip, *first.limits[:, :, None], out=u)

    def set_shifts(self, shifts: Array | None) -> None:
        """Take each agent's place in a formation, as a row: its offset, then the Cm x and the u that hold it.

        A linear law runs on the plant as seen from that place. A planner is given the offset as a goal.
        """
        if self._planner:
            self._offset[:, : self._shifted[0].shape[1]] = (
                0.0 if shifts is None else shifts.T[: len(self._offset)]
            )
        else:
            self._shifts = None if shifts is None else np.split(shifts.T.copy(), [len(self._shifted[0])])

    def measure(self, m: memoryview) -> memoryview:
        """Take this tick's measurement, and return (y − offset, χ) for the listeners."""
        self._m[:] = m
        if self._shifts:
            subtract(self._shifted[0], self._shifts[0], self._shifted[0])
        if self._planner:
            self._planner.publish()
        elif self._correction:
            add(*self._correction)
        else:
            self._sent_y[:] = self._y
        return self.message

    def advance(self) -> None:
        self._c[:] = self._next_c
        self._multiply()
        if self._shifts:
            add(self._shifted[1], self._shifts[1], self._shifted[1])
        if self._finish:
            self._finish()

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
