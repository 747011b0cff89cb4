"""Linear-quadratic gains at a given pace, whatever the plant's units and its sampling time.

A pace is a rate per tick: an error that falls at the pace p is multiplied by e^−p in a tick.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.delay_line import WHOLE, Cut
from flockstep.synthesis.numerics.feedback import Tuning, mirroring_gain
from flockstep.synthesis.numerics.riccati import solve_riccati
from flockstep.synthesis.numerics.scaling import Scaled, balanced
from flockstep.synthesis.numerics.spectrum import Complex, lasting
from flockstep.synthesis.numerics.structure import unseen_directions

_WEAKEST = 0.03
"""A direction of the outputs with less than this share of the largest gain is not made up for in full."""
_DISCOUNT = 1e-3


def scaled(A: Array, B: Array, C: Array, pace: float, cut: Cut = WHOLE) -> Scaled:
    return balanced(A, B, C, max(1 / pace, 2.0), cut)


def gain_at(plant: Scaled, pace: float) -> Complex:
    """The plant's gain at the frequency of the pace, a little outside the circle, where no resonance is."""
    z = np.exp(pace * (0.3 + 1j))
    gain = plant.C @ np.linalg.solve(z * np.eye(len(plant.A)) - plant.A, plant.B)
    return np.asarray(gain / z**plant.late, complex)


def output_weight(plant: Scaled, pace: float, slowed: float = 1.0) -> Array:
    """W for which W y has a gain of 1 from the inputs in every direction, at the frequency of the pace.

    For a pace that was `slowed` by some factor, every direction counts as an integrator at least. So the
    weight fades where the plant comes to rest by itself, and the slowest gains leave that to the plant.
    """
    gain = gain_at(plant, pace)
    if slowed > 1:
        gain = np.hstack([gain, (slowed - 1) / 2 * gain_at(plant, slowed * pace)])
    rows = np.linalg.norm(gain, axis=1)
    rows = np.maximum(rows, 1e-6 * rows.max())
    U, sigma, _ = np.linalg.svd(np.hstack([gain.real, gain.imag]) / rows[:, None])
    sigma = np.maximum(np.pad(sigma, (0, len(U) - len(sigma))), _WEAKEST * sigma[0])
    # A late output is discounted for the ticks that it is late.
    return np.asarray(U / sigma @ U.T / rows * _discount(pace) ** plant.late)


def watched(plant: Scaled, pace: float, slowed: float = 1.0) -> Array:
    """The weighted outputs, with further ones for the modes that y hides and that do not decay."""
    C, modes = plant.C, lasting(plant.A)
    while len(C) < len(plant.C) + len(plant.A):
        if (found := unseen_directions(C, plant.A, np.ones(len(plant.A)), modes)) is None:
            break
        hidden = found[1] * found[2][:, None]
        C = np.vstack([C, linalg.orth(np.hstack([hidden.real, hidden.imag])).T * np.linalg.norm(plant.C, 2)])
    return np.asarray(output_weight(replace(plant, C=C), pace, slowed) @ C)


def _discount(pace: float) -> float:
    return 1 - _DISCOUNT * min(pace, 1)


def regulator(A: Array, B: Array, rows: Array, pace: float) -> tuple[Array, Array]:
    """The K that minimizes Σ |rows x|² + |u|², and the W for which a further input W v costs |v|².

    The future is discounted a little, so that a barely seen pole on the circle cannot upset the solver.
    """
    beta, unit = _discount(pace), np.eye(B.shape[1])
    cost = rows.T @ rows
    P = solve_riccati(beta * A, beta * B, (cost + cost.T) / 2)
    weight = unit + beta**2 * B.T @ P @ B
    K = np.linalg.solve(weight, beta**2 * B.T @ P @ A)
    further = np.linalg.inv(np.linalg.cholesky(weight)).T
    # What the discount left on the circle goes just inside it.
    inside = Tuning(decay=2 - 1 / beta, budget=0.0)
    return K + further @ mirroring_gain(A - B @ K, B @ further, np.eye(len(A)), inside), further
