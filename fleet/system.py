"""The discrete-time data that a design starts from."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Parameters = dict[str, float | bool | str]
"""Values for the parameters of a plant's file, by name."""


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
    method: Literal["auto", "match", "track", "robust"] = "auto"
    decay: float | None = None
    settling_time: float | None = None


@dataclass(frozen=True)
class Uncertainty:
    """What a design must stand at each input: a share of the gain, and seconds of delay. None is unstated."""

    gain: float | None = None
    delay: float | None = None

    @property
    def stated(self) -> bool:
        return self.gain is not None or self.delay is not None


@dataclass(frozen=True, eq=False)
class Operation:
    """The operating point and the limits, each with an entry for every input or output, or None."""

    u0: Array | None = None
    y0: Array | None = None
    u_min: Array | None = None
    u_max: Array | None = None
    y_min: Array | None = None
    y_max: Array | None = None

    @property
    def has_offsets(self) -> bool:
        return any(point is not None and point.any() for point in (self.u0, self.y0))

    @property
    def input_limits(self) -> Array | None:
        """A row of lower limits above a row of upper ones. One that is left out is infinite."""
        return _limits(self.u_min, self.u_max)

    @property
    def output_limits(self) -> Array | None:
        return _limits(self.y_min, self.y_max)


def _limits(low: Array | None, high: Array | None) -> Array | None:
    if low is None and high is None:
        return None
    return np.array(np.broadcast_arrays(-np.inf if low is None else low, np.inf if high is None else high))


@dataclass(frozen=True)
class Variables:
    """What a model's signals are called in the FMU or MuJoCo file that it describes. Empty is the default.

    rest:   the file's states at the operating point, by name. The others stay as the file starts them
    settle: the seconds for which a plant that hides its state is held at u0, to get there
    step:   the longest sub-step in seconds, or 0 for the file's own
    units:  the unit of each output, where the file has any
    set:    the parameters that differ from the file's own
    interface: the side of an FMU to use, "me" or "cs"
    mixer:  whether a flyer's inputs turn with its heading from the first radian on
    """

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    states: tuple[str, ...] = ()
    rest: dict[str, float] = field(default_factory=dict)
    settle: float = 0.0
    step: float = 0.0
    units: tuple[str, ...] = ()
    set: Parameters = field(default_factory=dict)
    interface: str = ""
    mixer: bool = False


@dataclass(frozen=True)
class DeadTime:
    """A delay at the input. It adds `states` to the model, which come last and hold the inputs under way."""

    seconds: float = 0.0
    states: int = 0


@dataclass(frozen=True, eq=False)
class System:
    """An agent's discrete-time model.

    x⁺ = A x + B u + E ω,  y = C x + G ω,  ω⁺ = S ω,  and the local measurement Cm x.

    With no disturbance, E and G have no columns and S is 0×0. The matrices include the dead time, and their
    u and y are deviations from the operating point.

    spread:    takes numbers in [-1, 1] to a default x0 without the dead time; None for the identity
    unsampled: (A·dt, B·dt, C) of the continuous model, if known. It only words messages, and is not saved
    source:    the plant's keys as they were written, where they say more than the discrete matrices
    actual:    the keys of the model's `actual`, as JSON. No design may read them
    x_max:     by the state's index, how far a robust plan may take it from the motion that holds the goal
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
    dt: float = 1.0
    operation: Operation = field(default_factory=Operation)
    uncertainty: Uncertainty = Uncertainty()
    source: dict[str, Any] | None = None
    actual: str | None = None
    x_max: dict[int, float] = field(default_factory=dict)
    variables: Variables = field(default_factory=Variables)

    @property
    def u0(self) -> Array:
        return np.zeros(self.B.shape[1]) if self.operation.u0 is None else self.operation.u0

    @property
    def y0(self) -> Array:
        return np.zeros(len(self.C)) if self.operation.y0 is None else self.operation.y0

    @property
    def own_states(self) -> int:
        """The number of states without those of the dead time, which is the length of an x0."""
        return len(self.A) - self.dead_time.states


@dataclass(frozen=True, eq=False)
class Actual:
    """The plant that is simulated for an agent.

    gain:  the factor on each input u, before u0 is taken off
    noise: the standard deviation of white noise on y and then on Cm x
    noise_on_own: that noise is also added to what a user's own plant measures
    limits: a row of lower limits above a row of upper ones, to which the plant clips u before `gain`
    set:   parameters for a plant from a file, over those in the model's `variables`
    """

    system: System
    gain: Array | None = None
    noise: Array | None = None
    noise_on_own: bool = False
    limits: Array | None = None
    set: Parameters = field(default_factory=dict)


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
