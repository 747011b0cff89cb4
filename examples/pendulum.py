"""A nonlinear plant for the `pendulum` scenario, under the controller for its linearization.

Run it with: flockstep run pendulum --plant 3=flockstep.examples.pendulum:Pendulum
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

DT = 0.05
GRAVITY_OVER_LENGTH = 9.81
FRICTION = 0.5


class Pendulum:
    """A nonlinear pendulum, as a user's own plant."""

    def __init__(self, angle: float = -0.4) -> None:
        self.state = np.array([angle, 0.0])

    def measure(self) -> float:
        return float(self.state[0])

    def apply(self, u: NDArray[np.float64]) -> None:
        def motion(_: float, state: NDArray[np.float64]) -> list[float]:
            angle, rate = state
            return [rate, u[0] - GRAVITY_OVER_LENGTH * math.sin(angle) - FRICTION * rate]

        self.state = solve_ivp(motion, (0, DT), self.state, rtol=1e-9, atol=1e-12).y[:, -1]
