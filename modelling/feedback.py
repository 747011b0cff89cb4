"""A plain controller that keeps a plant near its model's path, so that the two can be compared.

Left to itself, an arm swings out of step with its model and a balancer falls. No controller lets them.
"""

import math

import numpy as np

from flockstep.fleet.system import Array
from flockstep.modelling.model import LinearModel, linear_response
from flockstep.synthesis.numerics.riccati import solve_riccati
from flockstep.synthesis.numerics.scaling import balanced

FEWEST_TICKS, USUAL_TICKS, MOST_TICKS = 5, 50, 2000
_NOTICE = 10
"""The ticks in which it notices a load, which is about what a design with the default pace takes."""
_FORGETTING = 0.9995
"""With it, a mode that neither grows nor decays need not be steered or seen."""


class Feedback:
    """A linear-quadratic gain, and a Kalman filter for the state and for a load at each input.

    Its units make a change of each input by its entry of `steps` an ordinary one.
    measured: gives from the model's state what is measured, which is y and then the plant's states
    """

    def __init__(self, model: LinearModel, steps: Array) -> None:
        self._model, (n, m) = model, model.B.shape
        self.measured = np.vstack([model.C, np.eye(len(model.states) * model.measures, n)])
        x = balanced(model.A, model.B, model.C).states
        A, B, C = model.A * x / x[:, None], model.B * steps / x[:, None], model.C * x
        self.gain = _gain(A, B, C * _weights(A, B, C, USUAL_TICKS)[:, None]) * steps[:, None] / x
        # In these units a state's size is its effect, so one weight for all keeps faint ones faint.
        of_states = _weights(A, B, np.eye(n), _NOTICE + model.delay)
        of_states = of_states[of_states > 0].min(initial=np.inf) / x[: len(self.measured) - len(C)]
        weights = np.append(_weights(A, B, C, _NOTICE + model.delay), of_states)
        seen = self.measured * x * weights[:, None]
        loaded = np.block([[A, B], [np.zeros((m, n)), np.eye(m)]])
        drift = np.eye(m, n + m, n) / (_NOTICE + model.delay)
        correction = _gain(loaded.T, np.pad(seen, ((0, 0), (0, m))).T, drift).T
        self._correction = correction * np.append(x, steps)[:, None] * weights
        # The state once the inputs under way have arrived.
        arriving, self._ahead = [np.zeros((n, 0))], np.eye(n)
        for _ in range(model.delay):
            arriving.append(self._ahead @ model.B)
            self._ahead = model.A @ self._ahead
        self._arriving = np.hstack(arriving[::-1])
        self.restart()

    def restart(self) -> None:
        n, m = self._model.B.shape
        self._x, self._load, self._under_way = np.zeros(n), np.zeros(m), np.zeros((self._model.delay, m))

    def change(self, pushed: Array, measured: Array, room: Array) -> Array:
        """The input for this tick: the one that is pushed, with feedback. `room` has its two bounds."""
        model, n = self._model, len(self._x)
        ahead = self._ahead @ self._x + self._arriving @ (self._under_way + self._load).ravel()
        u = np.clip(pushed - self.gain @ ahead - self._load, *room)
        queue = np.vstack([self._under_way, u])
        surprise = self._correction @ (measured - self.measured @ self._x)
        self._x = model.A @ self._x + model.B @ (queue[0] + self._load) + surprise[:n]
        self._load, self._under_way = self._load + surprise[n:], queue[1:]
        return np.asarray(u)


def _weights(A: Array, B: Array, C: Array, ticks: int) -> Array:
    """For each row of C, one over how far steps of the inputs move it in so many ticks."""
    ticks = min(ticks, max(FEWEST_TICKS, _growth_time(A)))
    each = [abs(linear_response(A, B, np.tile(u, (ticks, 1))) @ C.T).max(axis=0) for u in np.eye(B.shape[1])]
    reach = np.linalg.norm(each, axis=0)
    # A row in which the inputs cancel holds only round-off.
    return 1 / np.where(reach > 1e-9 * reach.max(), reach, np.inf)


def _gain(A: Array, B: Array, C: Array) -> Array:
    """The K that minimizes Σ |Cx|² + |u|², or no feedback where none can stabilize."""
    A, B = _FORGETTING * A, _FORGETTING * B
    try:
        P = solve_riccati(A, B, C.T @ C)
        return np.asarray(np.linalg.solve(np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A), float)
    except (np.linalg.LinAlgError, ValueError):
        return np.zeros(B.T.shape)


def _growth_time(A: Array) -> int:
    radius = abs(np.linalg.eigvals(A)).max()
    return int(1 / math.log(radius)) if radius > 1 + 1e-4 else MOST_TICKS
