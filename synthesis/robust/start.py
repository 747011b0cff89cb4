"""The start of a robust controller: it fits the plan to what it measures, and holds the plant there."""

import math
from typing import NamedTuple

import numpy as np

from flockstep.protocol.system import Array, System
from flockstep.synthesis.robust.goal import Goal
from flockstep.synthesis.robust.regulators import scaled
from flockstep.synthesis.robust.servo import SensedPlant

_SHARE, _MOST_TICKS = 0.05, 250
_MOST_GROWTH = 0.3
_ON_A_REFERENCE, _OFF_IT = 1e5, 30.0
"""How large the state is thought to be, beside the noise: along the motions of a reference, and otherwise."""
_FAINT = 0.1


class Start(NamedTuple):
    """The matrices of the start.

    fit:  the Kalman gain of each tick, by the ticks that are left after it
    goal: from (plan, 1) to the goal that it is moving along
    hold: from (plan, 1) to the input
    """

    fit: Array
    goal: Array
    hold: Array


def start_ticks(system: System, measured: int, settling_ticks: float) -> int:
    """A twentieth of the settling time, to average noise; less where the plant runs away meanwhile."""
    growth = math.log(max(abs(np.linalg.eigvals(system.A)).max(), 1 + 1e-9))
    fewest = min(math.ceil(system.own_states / measured), 4)
    return max(fewest, int(min(_SHARE * settling_ticks, _MOST_GROWTH / growth, _MOST_TICKS) + 1e-6))


def design_start(system: System, plant: SensedPlant, goal: Goal, pace: float, ticks: int) -> Start:
    units, n = scaled(plant.A, plant.B, plant.Cz, pace), len(plant.A)
    # The inputs under way in a dead time are known.
    own = (np.arange(n) < system.own_states)[:, None]
    motions = goal.X / units.states[:, None] * own
    moving = motions / np.maximum(np.linalg.norm(units.C @ motions, axis=0).max(), 1e-300)
    size = 1 / np.linalg.norm(units.C, 2)
    root = np.hstack([_ON_A_REFERENCE * moving, _OFF_IT * size * np.eye(n) * own])
    gains = []
    for _ in range(ticks):
        # The covariance is kept as its square root, since its sizes span ten decades.
        U, sigma, Vh = np.linalg.svd(units.C @ root, full_matrices=False)
        gains.append(units.A @ root @ Vh.T * (sigma / (1 + sigma**2)) @ U.T)
        root = units.A @ (root + root @ Vh.T * (1 / np.sqrt(1 + sigma**2) - 1) @ Vh)
    fit = units.states[:, None] * np.array(gains[::-1]) / units.outputs

    plan, one = np.eye(n, n + 1), np.eye(1, n + 1, n)
    shown, to_goal = goal.shown >= 0, np.zeros((len(goal.A), n + 1))
    to_goal[shown] = (plant.C @ plan + system.y0[:, None] * one)[goal.shown[shown]]
    rest = (plan - goal.x0[:, None] * one - goal.X @ to_goal) / units.states[:, None] * own
    # A rate of change that the plant's state hardly shows is taken as zero.
    U, sigma, Vh = np.linalg.svd(motions[:, ~shown], full_matrices=False)
    clear = sigma > _FAINT * np.linalg.norm(motions[:, shown], axis=0).min()
    to_goal[~shown] = Vh[clear].T / sigma[clear] @ U[:, clear].T @ rest
    hold = goal.U @ to_goal + goal.u0[:, None] * one
    # Where y is mostly a passing motion, the input that would hold it for good feeds that motion.
    with np.errstate(all="ignore"):
        free, held = (
            float(abs(np.linalg.matrix_power(A * units.states / units.states[:, None], ticks)).max())
            for A in (plant.A, plant.A + plant.B @ hold[:, :n])
        )
    return Start(fit, to_goal, hold if held <= 3 * max(free, 1) else system.u0[:, None] * one)
