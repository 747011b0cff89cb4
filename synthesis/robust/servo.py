"""The servo, which keeps the plant on the plan: an observer, an internal model, and feedback from both.

e⁺ = A e + B u_s / κ + L (m − m_plan − Cz e)      η⁺ = Φ η + G (y − y_plan)      u_s = −K e − Kη η

κ is 1 unless the plant is unstable. Then it may be more, so that a weak plant is as far from the edge of
stability as a strong one.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from flockstep.fleet.system import Array
from flockstep.synthesis.margins import InputLoop
from flockstep.synthesis.numerics.delay_line import WHOLE, Cut, cut_of, predicted, shortened
from flockstep.synthesis.numerics.feedback import Tuning, mirroring_gain
from flockstep.synthesis.numerics.scaling import balanced
from flockstep.synthesis.numerics.structure import undetectable_mode
from flockstep.synthesis.robust.lq_gains import output_weight, regulator, scaled, watched
from flockstep.synthesis.robust.modes import Mode, internal_model

QUICKEST, _STEEP = 2.0, 18.0


class SensedPlant(NamedTuple):
    """A model as the servo sees it. The first `outputs` rows of Cz are C. It lacks `cut` of its dead time."""

    A: Array
    B: Array
    Cz: Array
    outputs: int
    cut: Cut = WHOLE

    @property
    def C(self) -> Array:
        return self.Cz[: self.outputs]

    def short(self) -> "SensedPlant":
        """The plant to design for: without most of a long dead time, unless y hides a lasting mode."""
        if (cut := cut_of(self.A, self.B, self.Cz)) == WHOLE:
            return self
        short = SensedPlant(*shortened(self.A, self.B, self.Cz, cut), self.outputs, cut)
        hidden = undetectable_mode(short.C, short.A, balanced(short.A, short.B, short.C).states)
        return short if hidden is None else self

    def is_steep(self, pace: float) -> bool:
        """Whether the cut is so many time constants that the whole plant's solver may fail at this pace.

        Such a failure steers a search, so only the whole plant gives the design that a scenario has had.
        """
        return pace * self.cut.ticks > _STEEP


@dataclass(frozen=True, eq=False)
class Servo:
    """The servo's matrices."""

    K: Array
    Keta: Array
    L: Array
    Phi: Array
    G: Array
    kappa: float = 1.0

    def delayed(self, short: SensedPlant) -> "Servo":
        """From the feedback for a `short` plant, that for the whole one. It adds only poles at 0."""
        if short.cut == WHOLE:
            return self
        A = np.block([[short.A, np.zeros((len(short.A), len(self.Phi)))], [self.G @ short.C, self.Phi]])
        B = np.pad(short.B, ((0, len(self.Phi)), (0, 0)))
        now, line = predicted(np.hstack([self.K, self.Keta]), A, B, short.cut)
        K, Keta = np.hsplit(now, [len(short.A)])
        return replace(self, K=np.hstack([K, line]), Keta=Keta)

    def loop(self, plant: SensedPlant) -> InputLoop:
        (A, B, Cz), n = plant[:3], len(plant.A)
        x, e, eta = np.split(np.eye(2 * n + len(self.Phi)), [n, 2 * n])
        u, units = -self.K @ e - self.Keta @ eta, balanced(A, B, plant.C).inputs
        next_e = A @ e + B @ u / self.kappa + self.L @ Cz @ (x - e)
        moves = [A @ x + B @ u, next_e, self.Phi @ eta + self.G @ plant.C @ x]
        return InputLoop(np.vstack(moves), x.T @ B * units, u / units[:, None])


def servo_at(
    plant: SensedPlant, modes: list[Mode], feedback_pace: float, load_pace: float, weight: float, L: Array
) -> Servo:
    units = scaled(plant.A, plant.B, plant.C, feedback_pace, plant.cut)
    K, further = regulator(units.A, units.B, weight * watched(units, feedback_pace), feedback_pace)
    Phi, G = internal_model(modes, plant.outputs, load_pace)
    G = G @ output_weight(units, feedback_pace)
    # η + X x moves by the further input alone, so Φ's poles can be placed while the plant's stay.
    closed = np.eye(len(units.A)) - units.A + units.B @ K
    X = linalg.solve_sylvester(Phi - np.eye(len(Phi)), closed, G @ units.C)
    mirror = Tuning(decay=math.exp(-load_pace / 2))
    Keta = further @ mirroring_gain(Phi, X @ units.B @ further, np.eye(len(Phi)), mirror)
    inputs = units.inputs[:, None]
    return Servo(inputs * (K + Keta @ X) / units.states, inputs * Keta, L, Phi, G / units.outputs)


def kalman_gain(plant: SensedPlant, asked: float) -> Array:
    """A Kalman gain for noise that enters with u, which recovers the margins of the state feedback."""
    pace = min(asked, QUICKEST)
    dual = scaled(plant.A.T, plant.Cz.T, plant.B.T, pace)
    rows = (asked / pace) ** 2 * output_weight(dual, pace) @ dual.C
    return np.asarray((dual.inputs[:, None] * regulator(dual.A, dual.B, rows, pace)[0] / dual.states).T)


def filter_gain(plant: SensedPlant, pace: float) -> Array:
    """For a state that is measured whole: each entry of the estimate follows its own measurement alone.

    A Kalman gain would also infer, say, a drone's torque from its position, which is wrong once it tilts.
    """
    return np.asarray((plant.A - math.exp(-pace) * np.eye(len(plant.A))) @ np.linalg.pinv(plant.Cz))
