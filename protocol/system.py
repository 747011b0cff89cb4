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


@dataclass(frozen=True, eq=False)
class System:
    """An agent's discrete-time model.

    x⁺ = A x + B u + E ω,  y = C x + G ω,  ω⁺ = S ω,  and the local measurement Cm x.

    With no disturbance, E and G have no columns and S is 0×0.
    """

    A: Array
    B: Array
    C: Array
    E: Array
    G: Array
    S: Array
    Cm: Array | None = None
    hints: Hints = field(default_factory=Hints)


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
