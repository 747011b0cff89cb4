"""The model of a plant that hides its state, from how its outputs answer small pulses."""

import contextlib
from dataclasses import replace
from functools import cache

import numpy as np

from flockstep.agent.plants.simulator import Simulator
from flockstep.fleet.system import Array
from flockstep.modelling.model import Experiment, LinearModel, NoModelError, OperatingPoint, steerable
from flockstep.modelling.realization import realized
from flockstep.modelling.rest import find_rest, held_response, holding_input

_SHORT, _LONG = 32, 2048
_PULSES = (1e-3, 1e-4, 1e-5, 1e-2, 1e-1, 1.0)
"""Shares of an input's scale. Large ones rise above a solver's noise, and small ones keep a plant linear."""
_AGREEMENTS = (1e-4, 1e-2, 0.3)
_MOST_GROWTH = 100.0
_DEAD_TIME_FROM = 4
"""Fewer ticks without an answer are those of a few integrators in a row."""


def from_response(simulator: Simulator, u: Array, *, fixed_input: bool, choose: bool) -> LinearModel:
    """With `choose`, outputs that the inputs cannot set are left out. Raises NoModelError."""
    if point := find_rest(simulator, u, fixed_input=fixed_input):
        return _identified(simulator, point, choose)
    with contextlib.suppress(NoModelError):
        if not fixed_input and (model := _balanced(simulator, holding_input(simulator, u), choose)):
            return model
    where = "at this --u0" if fixed_input else "under any input that was tried"
    remedy = "Give inputs at which it rests with --u0, or export it with a start at rest."
    raise NoModelError(f"no operating point was found: its outputs do not come to rest {where}", remedy)


def _balanced(simulator: Simulator, u: Array, choose: bool) -> LinearModel | None:
    """For a plant that integrates and does not start at rest, such as a lift whose motor starts cold.

    No constant input may stop it. So u0 is the one under which it moves as its model does with no input.
    """
    if np.sum(np.diag((model := _identified(simulator, OperatingPoint(u), choose)).A) == 1) < len(model.C):
        return None
    (n, inputs), ticks = model.B.shape, _LONG // 4
    moves = np.block([[model.A, model.B], [np.zeros((inputs, n)), np.eye(inputs)]])
    motions = np.vstack([model.C @ np.linalg.matrix_power(moves, k)[:n] for k in range(ticks + 1)])
    sizes = np.linalg.norm(motions, axis=0) + 1e-300
    for _ in range(8):
        y = held_response(simulator, u, ticks + model.delay)
        if not np.isfinite(y := y[model.delay :, model.outputs] - model.y0).all():
            return None
        excess = (np.linalg.lstsq(motions / sizes, y.ravel(), rcond=None)[0] / sizes)[n:]
        u = u - excess
        if (u != u.clip(*simulator.limits)).any():
            return None
        if (abs(excess) < 1e-5 * simulator.scales(u)).all():
            return replace(model, point=OperatingPoint(u))
    return None


def _identified(simulator: Simulator, point: OperatingPoint, choose: bool) -> LinearModel:
    u = point.u
    experiment = Experiment(simulator, point)
    y0 = experiment.response(np.zeros((0, len(u))))[0]
    answers = [_pulse_response(simulator, experiment, point.u, j) for j in range(len(u))]
    length = min((len(answer) for answer in answers if answer.any()), default=0)
    if length < 8:
        problem = "small changes of its inputs do not move its outputs smoothly at its operating point"
        raise NoModelError(problem, "Choose another with --u0, outside any dead zone, or a shorter --dt.")
    silent = np.zeros((length, len(y0)))
    pulses = np.stack([answer[:length] if answer.any() else silent for answer in answers], axis=2)
    delay = int(pulses.any(axis=(1, 2)).argmax())
    delay *= delay >= _DEAD_TIME_FROM
    outputs = list(range(len(y0)))
    A, B, C = realized(pulses[delay:])
    if choose and (outputs := steerable(A, B, C) or outputs) != list(range(len(y0))):
        A, B, C = realized(pulses[delay:, outputs])
    return LinearModel(A, B, C, point, y0[outputs], outputs, delay=delay)


def _pulse_response(simulator: Simulator, experiment: Experiment, u: Array, j: int) -> Array:
    """y after each tick for a unit pulse at input j, for as long as that does not depend on its size."""
    port = simulator.inputs[j]

    @cache
    def answer(share: float) -> tuple[Array, Array]:
        """With the round-off in it."""
        changes = np.zeros((2, _LONG, len(u)))
        both_ways = share * port.scale(u[j]) * np.array([1, -1])
        sizes = changes[:, 0, j] = np.clip(u[j] + both_ways, port.low, port.high) - u[j]
        above, below = (experiment.response(each)[1:] for each in changes)
        span = (sizes[0] - sizes[1]) or 1.0
        return (above - below) / span, 1e-13 * abs(above) / span

    best = np.zeros((0, len(simulator.outputs)))
    for agreement in _AGREEMENTS:
        for larger, smaller in ((0, 1), (1, 2), (3, 0), (4, 3), (5, 4)):
            (one, _), (other, noise) = answer(_PULSES[larger]), answer(_PULSES[smaller])
            sizes = np.fmax.accumulate(abs(one), axis=0)
            # An output's first steps are judged by those that follow, since they may be all round-off.
            sizes = np.fmax(sizes, sizes[_SHORT])
            agrees = (abs(one - other) <= agreement * sizes + noise).all(axis=1)
            largest = np.fmax.reduce(sizes / np.where(sizes[-1] > 0, sizes[-1], 1), axis=1)
            before = largest[np.arange(_LONG) // 2]
            length = int(np.append(agrees, False).argmin())
            tame = int(np.append((largest <= _MOST_GROWTH * before) | (before == 0), False).argmin())
            if one[: min(length, tame)].any() and min(length, tame) > len(best):
                best = one[: min(length, tame)]
                if length >= tame:
                    return best
        # More of a runaway would show only where the plant stops being linear.
        runs_away = len(best) >= _SHORT // 2 and abs(best[-1]).max() > 10 * abs(best[: len(best) // 2]).max()
        if len(best) >= 2 * _SHORT or runs_away:
            break
    return best
