"""A plant that another tool describes in a file: what FMUs and MuJoCo models have in common."""

import contextlib
import difflib
import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flockstep.common.errors import Fault, InputError, listed
from flockstep.fleet.system import Array

MOST_SUB_STEPS = 100_000
"""In one tick."""


class InputPort(NamedTuple):
    """An input as its file declares it. A limit that it lacks is infinite."""

    name: str
    start: float
    low: float
    high: float
    nominal: float | None = None

    def scale(self, u: float) -> float:
        """A large change of it: the size of u and at least its nominal, or else half its range, or else 1."""
        half = (self.high - self.low) / 2
        if self.nominal is not None:
            return min(max(abs(u), self.nominal), half)
        return half if half < math.inf else max(abs(u), 1.0)

    def moved(self, u: float, share: float) -> float:
        """u with this share of the scale added, or taken off if there is no room for that."""
        change = share * self.scale(u)
        return u + change if self.low <= u + change <= self.high else u - change


class Effect(NamedTuple):
    """Something in a plant that is not linear, what to do about it, and the plant for a while without it."""

    cause: str
    remedy: str
    without: Callable[[], contextlib.AbstractContextManager[None]]


class SimulatorError(Exception):
    """The plant's own code failed."""


class Simulator(ABC):
    """A file's plant. Making one only reads the file. Then call `choose`, `open` and `restart`, in turn.

    ports:   all of its inputs. Those that are not chosen keep their start values
    signals: the names that can be outputs
    states:  the names of its states, if they can be read and set
    angles:  the states that are angles, for which a linear model holds only nearby
    stands:  whether it has settled on a floor
    pose:    the states x, y and yaw of a vehicle that has done so
    inputs, outputs: the chosen ones, or else the file's defaults
    identity: what a saved state has to come from
    shows_all: whether those states are all that it has
    saves:   whether it claims to save its whole state. That is known once it is open
    step:    the length of a sub-step, where a run has to be told it
    units:   those of the signals that have one, by name
    nominals: the usual size of the states and signals that declare one, by name
    warnings: what its user should know of the file, which may grow while it runs
    settings: further keys of `variables` that a run needs to open it in the same way
    """

    ports: list[InputPort]
    signals: Collection[str]
    states: list[str]
    outputs: list[str]
    identity: str
    angles: Collection[str] = ()
    pose: Sequence[str] = ()
    shows_all = saves = stands = False
    step = 0.0

    def __init__(self, path: Path) -> None:
        self.path = path
        self.inputs: list[InputPort] = []
        self.units: dict[str, str] = {}
        self.nominals: dict[str, float] = {}
        self.warnings: list[str] = []
        self.settings: dict[str, Any] = {}
        if not path.is_file():
            raise self.refusal("there is no such file", "Check the path.")

    def choose(self, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        """By name; none means the default. Raises InputError."""
        by_name = {port.name: port for port in self.ports}
        self.require(inputs, by_name, "input")
        self.require(outputs, self.signals, "output")
        self.inputs = [by_name[name] for name in inputs] or self.ports
        self.outputs = list(outputs) or self.outputs
        if not self.outputs:
            remedy = f"Choose some with --outputs: {listed(self.signals)}."
            raise self.refusal("it declares no outputs", remedy)
        self._every_input = np.array([port.start for port in self.ports])
        self._driven = [self.ports.index(port) for port in self.inputs]

    @property
    def has_chosen_inputs(self) -> bool:
        """Whether the inputs' start values, more than the first state, seem to mark the operating point."""
        return any(port.start and port.low < port.start < port.high for port in self.inputs)

    @property
    def limits(self) -> Array:
        """Those of the chosen inputs: a row of lower ones above a row of upper ones."""
        return np.transpose([(port.low, port.high) for port in self.inputs])

    def scales(self, u: Array) -> Array:
        return np.array([port.scale(at) for port, at in zip(self.inputs, u, strict=True)])

    def check_tick(self, dt: float, step: float) -> None:
        """Raises InputError where the file alone shows that `open` would refuse these."""
        if step:
            sub_steps(dt, step, self.path)

    def prepare(self, u: Array, *, choose: bool) -> list[Array]:
        """Get ready to be linearized, once open. Returns the states near which to look for its rest.

        With `choose`, it may change its outputs.
        """
        self.restart(u)
        return [self.state()]

    def idealized(self) -> contextlib.AbstractContextManager[None]:
        """The plant for a while without what its model should leave out, such as dry friction."""
        return contextlib.nullcontext()

    def effects(self) -> list[Effect]:
        """Those that it can switch off, to find out why it parts from its model."""
        return []

    def delays(self) -> tuple[Array, Array]:
        """The seconds by which each input and each output is late, which `rates` does not show."""
        return np.zeros(len(self.inputs)), np.zeros(len(self.outputs))

    def require(self, names: Collection[str], known: Collection[str], noun: str) -> None:
        for name in names:
            if name not in known:
                near = "".join(f"Did you mean {n}? " for n in difflib.get_close_matches(name, known, 1))
                raise self.refusal(f"it has no {noun} {name}", f"{near}It has {listed(known, 20) or 'none'}.")
        if len(set(names)) < len(names):
            raise self.refusal(f"an {noun} is chosen twice", "Name each once.")

    def refusal(self, problem: str, remedy: str) -> InputError:
        return InputError(Fault(str(self.path), problem, remedy))

    @abstractmethod
    def open(self, dt: float, step: float, scratch: Path | None) -> None:
        """Load its code, for ticks of `dt` in sub-steps of at most `step`, or 0 to let it choose."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def restart(self, u: Array, x: Array | None = None) -> None:
        """Go to time zero with this input, in the file's first state or else in x."""

    @abstractmethod
    def advance(self, u: Array) -> None:
        """Hold u for a tick."""

    def expect(self, inputs: Array) -> None:  # noqa: B027  (only an FMU is in another process)
        """These are the inputs of the next ticks, in which only outputs are read. It may work ahead."""

    @abstractmethod
    def output(self) -> Array: ...

    @abstractmethod
    def state(self) -> Array: ...

    @abstractmethod
    def rates(self, x: Array, u: Array) -> Array:
        """dx/dt and then y, at this state and input. Restart after it."""

    def jacobian(self, x: Array, u: Array) -> Array | None:
        """The derivatives of `rates` by x and then u, if the plant offers them."""
        return None

    @abstractmethod
    def save(self) -> bytes: ...

    @abstractmethod
    def restore(self, saved: bytes) -> None: ...

    def trial(self, ticks: int) -> Array:
        """The outputs after a start, while the inputs are a little off their start values."""
        self.restart(np.array([port.start for port in self.inputs]))
        return self._nudged(ticks)

    def keeps_its_state(self) -> bool:
        """Whether a new instance really goes on from a saved state, bit for bit. Restart after it."""
        try:
            if self.saves:
                self.trial(3)
                saved, wanted = self.save(), self._nudged(3)
                self.trial(0)
                self.restore(saved)
                return np.array_equal(self._nudged(3), wanted, equal_nan=True)
        except SimulatorError:
            pass
        return False

    def _nudged(self, ticks: int) -> Array:
        u = np.array([port.moved(port.start, 0.01 / (1 + i)) for i, port in enumerate(self.inputs)])
        outputs = [self.output()]
        for _ in range(ticks):
            self.advance(u)
            outputs.append(self.output())
        return np.array(outputs)

    def _all_inputs(self, u: Array) -> Array:
        self._every_input[self._driven] = u
        return self._every_input

    def _library(self, module: str, extra: str) -> Any:
        try:
            library = importlib.import_module(module)
            # Python imports any folder of that name, such as one of the user's models.
            if library.__file__ is None:
                raise ImportError(f"{next(iter(library.__path__))} is only a folder")
            return library
        except ImportError as error:
            problem = f"this file needs the package {module}, which cannot be imported ({one_line(error)})"
            raise self.refusal(problem, f"Install it with: pip install 'flockstep[{extra}]'") from None


def sub_steps(dt: float, step: float, place: object = "") -> int:
    """How many steps of at most this length fill a tick. Raises InputError, at the file `place`."""
    if not 0 < step < math.inf:
        raise InputError(
            Fault(str(place), f"its time step is {step:g}", "Give a positive number of seconds.")
        )
    if dt / step - 1e-6 > MOST_SUB_STEPS:
        problem = (
            f"a tick of {dt:g} s takes {dt / step:.6g} of its time steps of {step:g} s, "
            f"and the limit is {MOST_SUB_STEPS:,}"
        )
        remedy = f"Give a time step of at least {dt / MOST_SUB_STEPS:g} s, or a shorter dt."
        raise InputError(Fault(str(place), problem, remedy))
    return max(1, math.ceil(dt / step - 1e-6))


def one_line(error: object) -> str:
    return " ".join(str(error).split())[:300].rstrip(".")
