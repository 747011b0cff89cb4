"""A linear model beside the plant itself, in small moves under the same feedback."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from flockstep.agent.plants.simulator import Simulator
from flockstep.fleet.system import Array
from flockstep.modelling.feedback import MOST_TICKS, USUAL_TICKS, Feedback
from flockstep.modelling.model import Experiment, LinearModel, linear_response

PARTED = 0.15
_TICKS_IN_ALL, _SOON = 4000, 10
_STEP, _SMALL = 0.1, 0.01
"""Of an input's scale, and of that step."""
_LEVEL, _TURN = 0.25, 0.5
"""A move keeps a bounded angle within this share of its `x_max`, and any other within so many radians."""


class Difference(NamedTuple):
    """Where the model and the plant part most, after a gradual step that is added to one input's feedback.

    share:   of what such steps of all inputs together move that output. It is infinite if the plant failed
    lasting: the same at the end of the move
    effort:  how much the inputs of the two differ on average, as a share of the step
    lead:    how far the plant is ahead of the model where they part most, as a share of the model's move
    """

    share: float
    input: int
    step: float
    output: int
    tick: int
    lasting: float
    effort: float
    lead: float


class _Plan(NamedTuple):
    """The move for one input: a step that keeps the angles small, and the ticks that it takes.

    Feedback takes back a part of what is added to the input, so `boost` times the step is added.
    """

    step: float
    boost: float
    ticks: int


class _Move(NamedTuple):
    """The changes of y, and those of u in units of each input's step."""

    y: Array
    u: Array


class SideBySide:
    """Steps each input up and down. `largest` is the worst that it found."""

    def __init__(self, simulator: Simulator, model: LinearModel) -> None:
        self._simulator, self._model = simulator, model
        u0 = model.point.u
        self._experiment, self._room = Experiment(simulator, model.point), simulator.limits - u0
        self._units = _STEP * simulator.scales(u0)
        self._feedback = Feedback(model, self._units)
        planned = self._plans = [self._planned(j) for j in range(len(u0))]
        longest = max(_TICKS_IN_ALL // (2 * len(u0)), 3 * USUAL_TICKS)
        self._ticks = min(max(each.ticks for each in planned), longest) + model.delay
        both_ways = [(j, sign * each.step) for j, each in enumerate(planned) for sign in (1, -1)]
        steps = [(j, float(np.clip(step, *self._room[:, j]))) for j, step in both_ways]
        still = self._of_plant(0, 0.0)
        moves = {(j, step): self._both(j, step, still) for j, step in steps if step}
        reach = np.zeros((len(u0), len(model.C)))
        for (j, _), both in moves.items():
            reach[j] = np.fmax.reduce(abs(np.vstack([reach[j], *(move.y for move in both)])), axis=0)
        self._sizes = reach.sum(axis=0)
        self.all = [self._difference(*key, *both, self._sizes) for key, both in moves.items()]
        self.largest = max(self.all)

    @property
    def failure(self) -> str:
        return self._experiment.failure

    @cached_property
    def misfit(self) -> float:
        """How wrong the model is even in small moves. Feedback hides that from y, but not from u."""
        worst = max(self.all, key=_either)
        return min(_either(worst), _either(self.again(_SMALL, worst)))

    def again(self, factor: float = 1.0, move: Difference | None = None) -> Difference:
        """A move once more, at this many times its size. By default it is the worst."""
        move = move or self.largest
        j, step = move.input, factor * move.step
        return self._difference(j, step, *self._both(j, step, self._of_plant(0, 0.0)), factor * self._sizes)

    def surge(self) -> float:
        """How many times as far as the model the plant goes just after the worst step, with no feedback."""
        model, worst = self._model, self.largest
        # Before a quarter of a swing, a spring that is not linear has hardly shown.
        poles = np.linalg.eigvals(model.A)
        turning = abs(np.angle(poles[abs(poles) > 0.5])).max(initial=np.pi / 2 / _SOON)
        ticks = max(2, round(np.pi / 2 / turning))
        changes = np.tile(worst.step * np.eye(len(self._units))[worst.input], (ticks + model.delay, 1))
        moved = self._experiment.response(changes) - self._experiment.response(0 * changes)
        predicted = linear_response(model.A, model.B, changes[:ticks]) @ model.C[worst.output]
        return float(abs(moved[:, model.outputs[worst.output]]).max() / (abs(predicted).max() or np.inf))

    def _planned(self, j: int) -> _Plan:
        simulator, model = self._simulator, self._model
        pushed = np.outer(_ramp(MOST_TICKS), np.diag(self._units)[j])
        x = linear_response(model.A - model.B @ self._feedback.gain, model.B, pushed)
        y = np.nan_to_num(x @ model.C.T)
        names = [simulator.states[i] for i in model.states] + [simulator.outputs[i] for i in model.outputs]
        bounds = np.array([_TURN if simulator.units.get(name) == "rad" else np.inf for name in names])
        bounds[list(model.x_max)] = _LEVEL * np.array([*model.x_max.values()])
        excess = np.nanmax(abs(np.hstack([x[:, : len(model.states)], y])) / bounds)
        moving = np.flatnonzero((abs(y - y[-1]) > 0.05 * abs(y).max(axis=0)).any(axis=1))
        ticks = int(moving.max(initial=0)) + USUAL_TICKS
        peak = np.nanmax(abs(pushed - x[:-1] @ self._feedback.gain.T) / self._units)
        return _Plan(self._units[j] * peak / max(excess, peak), 1 / peak, ticks)

    def _both(self, j: int, step: float, still: _Move) -> tuple[_Move, _Move]:
        """The model's move and the plant's, less what the plant does when it is left where it is."""
        moved = self._of_plant(j, step)
        return self._of_model(j, step), _Move(moved.y - still.y, moved.u - still.u)

    def _of_model(self, j: int, step: float) -> _Move:
        model, feedback, pushed = self._model, self._feedback, self._pushed(j, step)
        x = np.zeros((self._ticks + 1, len(model.A)))
        u = np.zeros((model.delay + self._ticks, len(self._units)))
        feedback.restart()
        for k in range(self._ticks):
            u[model.delay + k] = feedback.change(pushed[k], feedback.measured @ x[k], self._room)
            x[k + 1] = model.A @ x[k] + model.B @ u[k]
        return _Move(x @ model.C.T, u[model.delay :] / self._units)

    def _of_plant(self, j: int, step: float) -> _Move:
        model, feedback, pushed = self._model, self._feedback, self._pushed(j, step)
        u, first = np.zeros_like(pushed), np.zeros(len(feedback.measured))

        def change(k: int, y: Array) -> Array:
            x = self._simulator.state()[model.states] if model.measures else np.zeros(0)
            measured = np.append(y[model.outputs], x)
            if k == 0:
                first[:] = measured
            u[k] = feedback.change(pushed[k], measured - first, self._room)
            return np.asarray(u[k])

        feedback.restart()
        y = self._experiment.steered(self._ticks, change)
        return _Move(y[:, model.outputs], u / self._units)

    def _pushed(self, j: int, step: float) -> Array:
        return np.outer(step * self._plans[j].boost * _ramp(self._ticks), np.eye(len(self._units))[j])

    def _difference(self, j: int, step: float, model: _Move, plant: _Move, sizes: Array) -> Difference:
        apart = abs(plant.y - model.y) / np.where(sizes > 0, sizes, 1)
        shares = np.nan_to_num(apart, nan=np.inf, posinf=np.inf)
        tick, output = map(int, np.unravel_index(shares.argmax(), shares.shape))
        effort = abs(plant.u - model.u).max(axis=1).mean() * self._units[j] / abs(step)
        lead = plant.y[tick, output] / (model.y[tick, output] or 1.0) - 1
        return Difference(float(shares.max()), j, step, output, tick, float(shares[-1].max()), effort, lead)


def _either(difference: Difference) -> float:
    return max(difference.share, difference.effort)


def _ramp(ticks: int) -> Array:
    return np.sin(np.pi / 2 * np.minimum(np.arange(1, ticks + 1) / USUAL_TICKS, 1)) ** 2
