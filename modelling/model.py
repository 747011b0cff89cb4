"""A plant's linear model with its operating point, and experiments on the plant from that point."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from flockstep.agent.plants.simulator import Simulator, SimulatorError
from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.scaling import balanced

_INDEPENDENT = 1e-9


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Where a plant rests under the input u: at the state x or, if that is hidden, `settle` ticks in."""

    u: Array
    x: Array | None = None
    settle: int = 0


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A plant near its operating point, in discrete time.

    outputs: which of the simulator's outputs the rows of C are
    states:  which of the plant's states the model's first ones are; none for a model from the response
    delay:   ticks of dead time
    x_max:   the bound on each angle that stays level wherever the outputs rest
    measures: whether those states are measured. A sensor's delay would otherwise be bypassed
    blocked: the parts of a vehicle's pose that its inputs cannot set beside the others
    """

    A: Array
    B: Array
    C: Array
    point: OperatingPoint
    y0: Array
    outputs: list[int]
    states: list[int] = field(default_factory=list)
    delay: int = 0
    x_max: dict[int, float] = field(default_factory=dict)
    measures: bool = False
    blocked: list[str] = field(default_factory=list)


class NoModelError(Exception):
    """This way to a model does not work for this plant. The arguments are the problem and the remedy."""


class Experiment:
    """A plant that is run again and again from one operating point."""

    def __init__(self, simulator: Simulator, point: OperatingPoint) -> None:
        self._simulator, self._point = simulator, point
        self._saved: bytes | None = None
        self.failure = ""

    def response(self, changes: Array) -> Array:
        """y at the start and after each tick, for these changes of u; NaN from where the plant fails."""
        return self.steered(len(changes), lambda k, _: changes[k], changes)

    def steered(self, ticks: int, change: Callable[[int, Array], Array], known: Array | None = None) -> Array:
        """The same, where each change of u is chosen from the tick and y, unless all are `known`."""
        simulator, y = self._simulator, np.full((ticks + 1, len(self._simulator.outputs)), np.nan)
        self._start()
        try:
            y[0] = simulator.output()
            if known is not None:
                simulator.expect(self._point.u + known)
            for k in range(ticks):
                simulator.advance(self._point.u + change(k, y[k]))
                y[k + 1] = simulator.output()
                if not np.isfinite(y[k + 1]).all():
                    break
        except SimulatorError as error:
            self.failure = str(error)
            # An FMU that has failed may not be used again.
            self._saved = None
        return y

    def _start(self) -> None:
        simulator, point = self._simulator, self._point
        if self._saved is not None:
            simulator.restore(self._saved)
            return
        simulator.restart(point.u, point.x)
        simulator.expect(np.tile(point.u, (point.settle, 1)))
        for _ in range(point.settle):
            simulator.advance(point.u)
        if simulator.saves and point.settle:
            self._saved = simulator.save()


def steerable(A: Array, B: Array, C: Array) -> list[int]:
    """The first outputs that constant inputs can set each by itself."""
    units, chosen = balanced(A, B, C), list[int]()
    moves = np.hstack([units.A - np.eye(len(A)), units.B])
    for j in range(len(C)):
        rows = np.vstack([moves, np.pad(units.C[[*chosen, j]], ((0, 0), (0, B.shape[1])))])
        sigma = np.linalg.svd(rows, compute_uv=False)
        # These units give gains near 1. Only a state whose effects cancel makes the largest far more.
        if len(sigma) == len(rows) and sigma[-1] > _INDEPENDENT * min(sigma[0], 10.0):
            chosen.append(j)
    return chosen


def linear_response(A: Array, B: Array, changes: Array) -> Array:
    """The state at the start and after each tick."""
    x = np.zeros((len(changes) + 1, len(A)))
    for k, pushed in enumerate(changes @ B.T):
        x[k + 1] = A @ x[k] + pushed
    return x
