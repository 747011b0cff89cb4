"""The servo, which keeps the plant on the plan: an observer, an internal model, and feedback from both.

e⁺ = A e + B u_s / κ + L (m − m_plan − Cz e)      η⁺ = Φ η + G (y − y_plan)      u_s = −K e − Kη η

κ is 1 unless the plant is unstable. Then it may be more, so that a weak plant is as far from the edge of
stability as a strong one.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from flockstep.fleet.system import Array
from flockstep.synthesis.margins import InputLoop, clearance, disk_margin, exposure
from flockstep.synthesis.numerics.feedback import Tuning, mirroring_gain
from flockstep.synthesis.numerics.frequency import Response
from flockstep.synthesis.numerics.scaling import balanced
from flockstep.synthesis.numerics.search import Steps, descend
from flockstep.synthesis.numerics.spectrum import MARGIN, is_schur, radius
from flockstep.synthesis.requirements import Demand
from flockstep.synthesis.robust.lq_gains import output_weight, regulator, scaled, watched
from flockstep.synthesis.robust.modes import Mode, internal_model

_FEEDBACK, _OBSERVER = 1.2, 7.0
"""The paces that the search starts from, as multiples of the plan's."""
_QUICKEST = 2.0
_GOOD_DISK, _GOOD_EXPOSURE, _GOOD_CLEARANCE = 0.7, 0.7, 0.6
_STEP, _GOOD_ENOUGH, _FAILS = 1.5, 0.15, 50.0


class SensedPlant(NamedTuple):
    """A model as the servo sees it. The first `outputs` rows of Cz are C."""

    A: Array
    B: Array
    Cz: Array
    outputs: int

    @property
    def C(self) -> Array:
        return self.Cz[: self.outputs]


@dataclass(frozen=True, eq=False)
class Servo:
    """The servo's matrices."""

    K: Array
    Keta: Array
    L: Array
    Phi: Array
    G: Array
    kappa: float = 1.0

    def loop(self, plant: SensedPlant) -> InputLoop:
        (A, B, Cz, _), n = plant, len(plant.A)
        x, e, eta = np.split(np.eye(2 * n + len(self.Phi)), [n, 2 * n])
        u, units = -self.K @ e - self.Keta @ eta, balanced(A, B, plant.C).inputs
        next_e = A @ e + B @ u / self.kappa + self.L @ Cz @ (x - e)
        moves = [A @ x + B @ u, next_e, self.Phi @ eta + self.G @ plant.C @ x]
        return InputLoop(np.vstack(moves), x.T @ B * units, u / units[:, None])


class _Steps(NamedTuple):
    """Where the search stands: how often each pace was raised by half, and κ by a tenth."""

    feedback: int = 0
    observer: int = 0
    load: int = 0
    kappa: int = 0


_MOVES: list[Steps] = [
    *((0, 0, -1, 0), (0, 1, 0, 0), (-1, 0, 0, 0), (0, -1, 0, 0), (1, 0, 0, 0), (0, 0, 1, 0)),
    *((-1, 0, -1, 0), (0, 1, 1, 0), (1, 0, -1, 0), (1, 1, 0, 0), (-2, -2, -2, 0), (0, 4, 0, 0)),
    *((-5, -5, -5, 0), (-5, 0, -5, 0), (4, 4, 0, 0)),
]


def _is_allowed(point: Steps) -> bool:
    steps = _Steps(*point)
    return -20 <= min(steps) <= max(steps) <= 14 and steps.load <= 0 <= steps.kappa


def design_servo(
    plant: SensedPlant, modes: list[Mode], pace: float, wanted: Demand, needed: Demand, *, nonlinear: bool
) -> Servo | None:
    """The servo nearest to the plan's pace that has good margins, or else the most robust that was found.

    It tries to meet what is `wanted`, and gives up anything for what is `needed`. None if none is stable.
    """
    # An unstable pole must be caught at its own pace, however slow the plan is.
    growth = math.log(max(radius(plant.A) - MARGIN, 1.0))
    base = max(pace, 0.5 * growth)
    gain = _filter_gain if nonlinear and np.linalg.matrix_rank(plant.Cz) == len(plant.A) else _observer_gain
    observer = cache(lambda step: gain(plant, _OBSERVER * base * _STEP**step))

    def attempt(point: Steps) -> tuple[float, Servo | None]:
        steps = _Steps(*point)
        feedback, kappa = min(_FEEDBACK * base * _STEP**steps.feedback, _QUICKEST), 1.1**steps.kappa
        try:
            servo = _servo(plant, modes, feedback, pace * _STEP**steps.load, observer(steps.observer))
            servo = replace(servo, K=kappa * servo.K, Keta=kappa * servo.Keta, kappa=kappa)
            return _cost(Response(*servo.loop(plant)), steps, pace, wanted, needed), servo
        except (np.linalg.LinAlgError, ValueError):
            return math.inf, None

    moves = _MOVES + [_Steps(kappa=1), _Steps(kappa=-1)] * (growth > 0)
    most = float(np.clip(8e5 / (2 * len(plant.A) + 20) ** 2, 12, 200))
    cost, servo = descend(
        attempt, moves, _is_allowed, lambda _: most, 0.03, good_enough=_GOOD_ENOUGH, repeat_moves=True
    )
    return servo if cost < math.inf else None


def _cost(response: Response, steps: _Steps, pace: float, wanted: Demand, needed: Demand) -> float:
    """In natural logarithms of slowness, so that 0.7 is a fair price for a servo twice as quick."""

    def short(value: float, good: float) -> float:
        return max(0.0, math.log(good / value))

    if not is_schur(rho := float(abs(response.poles).max())):
        return math.inf
    # A quicker observer buys margin, but amplifies noise steeply.
    effort = 0.7 * max(steps.observer, 0) + 0.3 * max(steps.feedback, 0) + 0.1 * sum(map(abs, steps))
    thrift = math.log(_STEP) * (effort - 0.4 * steps.load) + short(-math.log(max(rho, 0.1)), 0.6 * pace)
    risk = 4 * short(disk_margin(response), _GOOD_DISK)
    risk += 4 * short(max(_GOOD_EXPOSURE, wanted.tested_gain), exposure(response, *wanted))
    if wanted.is_met(response):
        # A plant that is barely stable at a corner would ring there for very long.
        ringing = short(clearance(response, *wanted), _GOOD_CLEARANCE * (1 - wanted.gain))
        return thrift + risk + 4 * min(ringing, 4)
    # Speed and noise count for little here, or the search would stop short of what it must find.
    return 0.1 * thrift + risk + _FAILS * (2 - needed.is_met(response))


def _servo(plant: SensedPlant, modes: list[Mode], feedback_pace: float, load_pace: float, L: Array) -> Servo:
    units = scaled(plant.A, plant.B, plant.C, feedback_pace)
    K, further = regulator(units.A, units.B, watched(units, feedback_pace), feedback_pace)
    Phi, G = internal_model(modes, plant.outputs, load_pace)
    G = G @ output_weight(units, feedback_pace)
    # η + X x moves by the further input alone, so Φ's poles can be placed while the plant's stay.
    closed = np.eye(len(units.A)) - units.A + units.B @ K
    X = linalg.solve_sylvester(Phi - np.eye(len(Phi)), closed, G @ units.C)
    mirror = Tuning(decay=math.exp(-load_pace / 2))
    Keta = further @ mirroring_gain(Phi, X @ units.B @ further, np.eye(len(Phi)), mirror)
    inputs = units.inputs[:, None]
    return Servo(inputs * (K + Keta @ X) / units.states, inputs * Keta, L, Phi, G / units.outputs)


def _observer_gain(plant: SensedPlant, asked: float) -> Array:
    """A Kalman gain for noise that enters with u, which recovers the margins of the state feedback."""
    pace = min(asked, _QUICKEST)
    dual = scaled(plant.A.T, plant.Cz.T, plant.B.T, pace)
    rows = (asked / pace) ** 2 * output_weight(dual, pace) @ dual.C
    return np.asarray((dual.inputs[:, None] * regulator(dual.A, dual.B, rows, pace)[0] / dual.states).T)


def _filter_gain(plant: SensedPlant, pace: float) -> Array:
    """For a state that is measured whole: each entry of the estimate follows its own measurement alone.

    A Kalman gain would also infer, say, a drone's torque from its position, which is wrong once it tilts.
    """
    return np.asarray((plant.A - math.exp(-pace) * np.eye(len(plant.A))) @ np.linalg.pinv(plant.Cz))
