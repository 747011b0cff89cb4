"""The discrete-time data that a design starts from."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Hints:
    """The parts of one model's design that the user fixed."""

    Gamma: Array | None = None
    Bp: Array | None = None
    Dp: Array | None = None
    Aq: Array | None = None
    Bq: Array | None = None
    Cq: Array | None = None
    Dq: Array | None = None
    method: Literal["auto", "match", "track"] = "auto"
    decay: float | None = None


@dataclass(frozen=True)
class DeadTime:
    """A delay at the input. It adds `states` to the model, which come last and hold the inputs under way."""

    seconds: float = 0.0
    states: int = 0


@dataclass(frozen=True, eq=False)
class System:
    """An agent's discrete-time model.

    x⁺ = A x + B u + E ω,  y = C x + G ω,  ω⁺ = S ω,  and the local measurement Cm x.

    With no disturbance, E and G have no columns and S is 0×0. The matrices include the dead time.

    spread:    takes numbers in [-1, 1] to a default x0 without the dead time; None for the identity
    unsampled: (A·dt, B·dt, C) of the continuous model, if known. It only words messages, and is not saved
    """

    A: Array
    B: Array
    C: Array
    E: Array
    G: Array
    S: Array
    Cm: Array | None = None
    hints: Hints = field(default_factory=Hints)
    dead_time: DeadTime = DeadTime()
    spread: Array | None = None
    unsampled: tuple[Array, Array, Array] | None = None

    @property
    def own_states(self) -> int:
        """The number of states without those of the dead time, which is the length of an x0."""
        return len(self.A) - self.dead_time.states


@dataclass(frozen=True, eq=False)
class Gains:
    """The gains of the network law, or the radius to design them for."""

    K: Array | None = None
    H: Array | None = None
    decay: float | None = None


@dataclass(frozen=True, eq=False)
class Reference:
    """The generator of the signal that all outputs follow.

    x_r⁺ = A x_r,  y_r = C x_r. `order` is a lower bound on the target model's order.
    """

    A: Array
    C: Array
    x0: Array
    order: int | None = None
