"""The start of a robust controller: it fits the plan to what it measures, and holds the plant there."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.system import Array, System
from flockstep.synthesis.numerics.scaling import Scaled
from flockstep.synthesis.robust.goal import Goal
from flockstep.synthesis.robust.lq_gains import gain_at, scaled
from flockstep.synthesis.robust.servo import SensedPlant

_SHARE, _MOST_TICKS, _MOST_IF_BOUNDED = 0.05, 250, 10
_MOST_GROWTH = 0.3
_ON_A_REFERENCE, _OFF_IT = 1e5, 30.0
"""How large the state is thought to be, beside the noise: along the motions of a reference, and otherwise."""
_FAINT, _SLIGHT_PUSH, _LOOKS = 0.1, 0.3, 8


class Start(NamedTuple):
    """The matrices of the start.

    fit:  the Kalman gain of each tick, by the ticks that are left after it
    goal: from (plan, offset, 1) to the goal that it is moving along
    hold: from (plan, offset, 1) to the input
    """

    fit: Array
    goal: Array
    hold: Array


def start_ticks(system: System, measured: int, settling_ticks: float) -> int:
    """A twentieth of the settling time, to average noise; less where the plant runs away meanwhile."""
    growth = math.log(max(abs(np.linalg.eigvals(system.A)).max(), 1 + 1e-9))
    fewest = min(math.ceil(system.own_states / measured), 4)
    # A plant that must stay near its plan, such as a drone, may not be left to sag.
    most = _MOST_IF_BOUNDED if system.x_max else _MOST_TICKS
    return max(fewest, int(min(_SHARE * settling_ticks, _MOST_GROWTH / growth, most) + 1e-6))


def design_start(system: System, plant: SensedPlant, goal: Goal, pace: float, ticks: int) -> Start:
    units, n = scaled(plant.A, plant.B, plant.Cz, pace), len(plant.A)
    # The inputs under way in a dead time are known.
    own, shown = (np.arange(n) < system.own_states)[:, None], goal.shown >= 0
    motions, ahead = goal.X * own, _outputs_ahead(plant, pace) * own.T
    coasting = _coasting(plant, goal, pace, ahead)
    likely = np.hstack([motions[:, shown], motions @ coasting]) / units.states[:, None]
    fit = _fit(units, likely, own, ticks)

    plan, fixed = np.split(np.eye(n + plant.outputs + 1), [n])
    offset, one, to_goal = fixed[:-1], fixed[-1:], np.zeros((len(goal.A), plan.shape[1]))
    to_goal[shown] = (plant.C @ plan + system.y0[:, None] * one - offset)[goal.shown[shown]]
    if coasting.size:
        # The rates are those that best explain where the outputs are drifting.
        drift = ahead @ (plan - goal.X0 @ fixed - goal.X @ to_goal)
        to_goal += coasting @ np.linalg.pinv(ahead @ goal.X @ coasting) @ drift
    hold = goal.U @ to_goal + goal.U0 @ fixed
    # Where y is mostly a passing motion, the input that would hold it for good feeds that motion.
    with np.errstate(all="ignore"):
        free, held = (
            float(abs(np.linalg.matrix_power(A * units.states / units.states[:, None], ticks)).max())
            for A in (plant.A, plant.A + plant.B @ hold[:, :n])
        )
    return Start(fit, to_goal, hold if held <= 3 * max(free, 1) else system.u0[:, None] * one)


def _outputs_ahead(plant: SensedPlant, pace: float) -> Array:
    """From a state to the outputs that it leaves by itself over one time constant, in balanced units."""
    growth = math.log(max(abs(np.linalg.eigvals(plant.A)).max(), 1.0))
    leap = np.linalg.matrix_power(plant.A, math.ceil(1 / max(pace, growth) / _LOOKS))
    rows = [plant.C / scaled(plant.A, plant.B, plant.C, pace).outputs[:, None]]
    for _ in range(_LOOKS):
        rows.append(rows[-1] @ leap)
    return np.vstack(rows) / math.sqrt(len(rows))


def _coasting(plant: SensedPlant, goal: Goal, pace: float, ahead: Array) -> Array:
    """As columns, the goal's rates of change that the plant keeps up almost by itself.

    Any other rate that is measured belongs to a passing motion, and is not to be carried on.
    """
    units, shown = scaled(plant.A, plant.B, plant.C, pace), goal.shown >= 0
    # Each rate of the goal, in the units of its output.
    rates: Array = np.diag(units.outputs[goal.shown[shown]][np.cumsum(shown) - 1])[:, ~shown]
    if rates.size:
        pushed = gain_at(units, pace) @ (goal.U @ rates / units.inputs[:, None])
        _, sigma, Vh = np.linalg.svd(np.vstack([pushed.real, pushed.imag]))
        rates = rates @ Vh[np.pad(sigma, (0, len(Vh) - len(sigma))) < _SLIGHT_PUSH].T
    if rates.size:
        _, sigma, Vh = np.linalg.svd(ahead @ goal.X @ rates, full_matrices=False)
        rates = rates @ Vh[sigma > _FAINT].T / units.outputs.max()
    return rates


def _fit(units: Scaled, motions: Array, own: NDArray[np.bool_], ticks: int) -> Array:
    motions = motions / np.maximum(np.linalg.norm(units.C @ motions, axis=0).max(), 1e-300)
    others = np.eye(len(own)) * own / np.linalg.norm(units.C, 2)
    root, gains = np.hstack([_ON_A_REFERENCE * motions, _OFF_IT * others]), []
    for _ in range(ticks):
        # The covariance is kept as its square root, since its sizes span ten decades.
        U, sigma, Vh = np.linalg.svd(units.C @ root, full_matrices=False)
        gains.append(units.A @ root @ Vh.T * (sigma / (1 + sigma**2)) @ U.T)
        root = units.A @ (root + root @ Vh.T * (1 / np.sqrt(1 + sigma**2) - 1) @ Vh)
    return np.asarray(units.states[:, None] * np.array(gains[::-1]) / units.outputs)
