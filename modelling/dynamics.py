"""The rates of a plant that shows its state, and their derivatives."""

import numpy as np
from numpy.typing import NDArray

from flockstep.agent.plants.simulator import Simulator, SimulatorError
from flockstep.fleet.system import Array
from flockstep.modelling.model import NoModelError
from flockstep.modelling.newton import slopes
from flockstep.scenario import limits

_NUDGE, _FAINT = 1e-5, 1e-9


class TooManyStatesError(NoModelError):
    """The inputs move more states than a model may have."""


class Dynamics:
    """A plant's dx/dt and y as a function of the vector (x, u).

    states: which of the plant's x has. Of a plant with too many, it has those that the inputs move
    """

    def __init__(self, simulator: Simulator, x: Array, u: Array) -> None:
        self._simulator, self._x = simulator, x
        sizes = np.maximum(abs(x), [simulator.nominals.get(name, 1.0) for name in simulator.states])
        simulator.restart(u, wanted := x + _NUDGE * sizes)
        if not np.allclose(simulator.state(), wanted, rtol=0, atol=0.01 * _NUDGE * sizes):
            raise NoModelError("its state cannot be set", "Export it for model exchange.")
        self.states = np.arange(len(x)) if len(x) <= limits.ORDER else _moved(simulator, x, sizes, u)
        self.n, self.names = len(self.states), [simulator.states[i] for i in self.states]
        self._rows = np.append(self.states, len(x) + np.arange(len(simulator.outputs)))
        self.start = np.concatenate([x[self.states], u])
        self.scale = np.concatenate([sizes[self.states], simulator.scales(u)])
        self.limits = np.hstack([np.tile([[-np.inf], [np.inf]], self.n), simulator.limits])

    def __call__(self, point: Array) -> Array:
        try:
            return self._simulator.rates(self.whole(point), point[self.n :])[self._rows]
        except SimulatorError:
            self._simulator.restart(self.start[self.n :])
            return np.full(len(self._rows), np.nan)

    def whole(self, point: Array) -> Array:
        """The plant's state at this point."""
        x = self._x.copy()
        x[self.states] = point[: self.n]
        return x

    def jacobian(self, point: Array) -> Array:
        if (offered := self._simulator.jacobian(self.whole(point), point[self.n :])) is not None:
            columns = np.append(self.states, np.arange(len(self._x), offered.shape[1]))
            return offered[np.ix_(self._rows, columns)]
        coarse, fine = (slopes(self, point, size * self.scale, self.limits) for size in (_NUDGE, _NUDGE / 7))
        # What changes with the size of the nudge is round-off, or of second order like quadratic drag.
        is_noise = abs(coarse - fine) > 0.1 * abs(coarse)
        if self._simulator.stands:
            # No robot settles quite level, which would tie each of its motions faintly to all others.
            sizes = abs(coarse) * self.scale
            is_noise |= sizes < _FAINT * sizes.max(axis=1, keepdims=True)
        return np.where(is_noise, 0.0, coarse)


def _moved(simulator: Simulator, x: Array, sizes: Array, u: Array) -> NDArray[np.intp]:
    """The states whose rates change with the inputs, or with a state that is already among them."""
    at_start, moved = simulator.rates(x, u)[: len(x)], np.zeros(len(x), bool)
    ports = enumerate(zip(simulator.inputs, u, strict=True))
    # Unequal, so that no two cancel.
    pushed = np.array([port.moved(at, 0.01 / np.sqrt(2 + j)) for j, (port, at) in ports])
    nudges = 1e-4 * sizes / np.sqrt(2 + np.arange(len(x)) % 17)
    while moved.sum() <= limits.ORDER:
        rates = simulator.rates(x + nudges * moved, pushed)[: len(x)]
        found = moved | ~np.isclose(rates, at_start, rtol=1e-7, atol=1e-7)
        if (found == moved).all():
            return np.flatnonzero(moved)
        moved = found
    problem = f"its inputs move more than {limits.ORDER} of its {len(x):,} states, which is a model's limit"
    raise TooManyStatesError(problem, "Give a file with fewer joints, or write a model of its response.")
