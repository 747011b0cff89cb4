"""A user's plant in wall-clock time: when it is opened, stepped, set idle and closed."""

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from flockstep.agent.plants.files import FilePlant
from flockstep.agent.plants.own import Plant, PlantError, raised
from flockstep.common.timing import LATE_SHARE
from flockstep.fleet.system import Array

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_LONGEST_WAIT = 0.25
"""Seconds. An agent that waits here answers no ping."""
_Result = TypeVar("_Result")


class Call(NamedTuple):
    """A call into the user's code that has yet to return."""

    name: str
    since: float


class CallInterrupted(KeyboardInterrupt):
    """The exception that a signal handler raises inside a call that holds up the agent's end."""


class TimedPlant:
    """A user's plant with the agent's own clock. Every call into it is made by the agent's one thread.

    period:  seconds from tick to tick, or 0 in an unpaced run
    idle_at: when `idle()` is due
    call:    the call in progress, for another thread to look at
    file:    the plant, once it is open, if it comes from a file
    """

    def __init__(
        self, source: Plant | Callable[[], Plant], idle_after: float | None, close_timeout: float
    ) -> None:
        self.period = 0.0
        self.idle_at = math.inf
        self.call: Call | None = None
        self.close_timeout = close_timeout
        self.file: FilePlant | None = None
        self._factory = None if isinstance(source, Plant) else source
        self._plant = source if isinstance(source, Plant) else None
        self._idle_after = idle_after
        self._measured_at = -math.inf

    def open(self) -> None:
        if self._factory is not None:
            self._call("its constructor", self._load, self._factory)

    def measure(self) -> "ArrayLike":
        assert self._plant is not None
        # The coordinator does not hurry, but the tick before may have been held up on its way here.
        if (early := self._measured_at + (1 - LATE_SHARE) * self.period - time.perf_counter()) > 0:
            time.sleep(min(early, _LONGEST_WAIT))
        self._measured_at = time.perf_counter()
        return self._call("measure()", self._plant.measure)

    def apply(self, u: Array) -> None:
        assert self._plant is not None
        self._call("apply()", self._plant.apply, u)
        if hasattr(self._plant, "idle"):
            after = self._idle_after or max(1.0, 5 * self.period)
            self.idle_at = time.perf_counter() + max(after, 2 * self.period)

    def idle(self) -> None:
        self.idle_at = math.inf
        try:
            self._call("idle()", self._plant.idle)  # type: ignore[union-attr]
        except (Exception, SystemExit) as error:
            raise PlantError(f"its plant's idle() raised {raised(error)}") from error

    def close(self) -> None:
        """Raises PlantError if that fails or is late. A plant that has only `idle()` gets that instead."""
        plant, self._plant, began = self._plant, None, time.perf_counter()
        name = "close" if hasattr(plant, "close") or self.idle_at == math.inf else "idle"
        self.idle_at = math.inf
        try:
            if hasattr(plant, name):
                self._call("close()", getattr(plant, name))
        except CallInterrupted:
            raise PlantError(self.overran()) from None
        except BaseException as error:
            raise PlantError(f"its plant's {name}() raised {raised(error)}") from error
        if time.perf_counter() - began > self.close_timeout:
            raise PlantError(self.overran())

    def overran(self) -> str:
        return f"its plant's close() took more than {self.close_timeout:g} s, which is its --close-timeout"

    def _load(self, factory: Callable[[], Plant]) -> None:
        self._plant = factory()
        self.file = self._plant if isinstance(self._plant, FilePlant) else None

    def _call(self, name: str, method: Callable[..., _Result], *arguments: object) -> _Result:
        try:
            self.call = Call(name, time.perf_counter())
            return method(*arguments)
        finally:
            self.call = None
