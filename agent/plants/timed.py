"""A user's plant in wall-clock time: when it is opened, stepped, set idle and closed."""

import math
import time
from collections.abc import Callable
from types import CoroutineType
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from flockstep.agent.plants.files import FilePlant
from flockstep.agent.plants.own import CallInterrupted, Plant, PlantError, blamed, raised
from flockstep.common.callbacks import ignore
from flockstep.common.timing import LATE_SHARE
from flockstep.fleet.system import Array

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_Result = TypeVar("_Result")


class Call(NamedTuple):
    """A call into the user's code that has yet to return."""

    name: str
    since: float


class _Duration:
    """How long a call usually takes: the shorter of its last two times, so one slow call does not count."""

    def __init__(self, before_the_first: float) -> None:
        self.usual, self._last = 0.0, before_the_first

    def note(self, seconds: float) -> None:
        self.usual, self._last = min(self._last, seconds), seconds


class TimedPlant:
    """A user's plant with the agent's own clock. Every call into it is made by the agent's one thread.

    period:  seconds from tick to tick, or 0 in an unpaced run
    idle_at: when `idle()` is due
    call:    the call in progress, for another thread to look at
    file:    the plant, once it is open, if it comes from a file
    on_input: is told the time of each input
    """

    def __init__(
        self, source: Plant | Callable[[], Plant], idle_after: float | None, close_timeout: float
    ) -> None:
        self.period = 0.0
        self.idle_at = math.inf
        self.call: Call | None = None
        self.close_timeout = close_timeout
        self.file: FilePlant | None = None
        self.on_input: Callable[[float], object] = ignore
        self._factory = None if isinstance(source, Plant) else source
        self._plant = source if isinstance(source, Plant) else None
        self._idle_after = idle_after
        self._measured_at = self._input_at = -math.inf
        # A slow first measurement may count as usual, since `apply` still waits.
        self._measuring, self._applying = _Duration(math.inf), _Duration(0.0)

    def open(self) -> None:
        if self._factory is not None:
            self._call("its constructor", self._load, self._factory)

    def measure(self) -> "ArrayLike":
        assert self._plant is not None
        # The coordinator does not hurry, but the tick before may have been held up on its way here.
        self._measured_at = self._a_tick_after(max(self._measured_at, self._input_at - self._measuring.usual))
        reading = self._call("measure()", self._plant.measure)
        self._measuring.note(time.perf_counter() - self._measured_at)
        return reading

    def apply(self, u: Array) -> None:
        assert self._plant is not None
        began = self._a_tick_after(self._input_at)
        self._call("apply()", self._plant.apply, u)
        ended = time.perf_counter()
        self._applying.note(ended - began)
        # A call that was held up may have set the input only at its end.
        self._input_at = ended - self._applying.usual
        self.on_input(self._input_at)
        if hasattr(self._plant, "idle"):
            after = self._idle_after or max(1.0, 5 * self.period)
            self.idle_at = ended + max(after, 2 * self.period)

    def idle(self) -> None:
        self.idle_at = math.inf
        with blamed("its plant's idle()"):
            self._call("idle()", self._plant.idle)  # type: ignore[union-attr]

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
        except PlantError:
            raise
        except BaseException as error:
            raise PlantError(f"its plant's {name}() raised {raised(error)}") from error
        if time.perf_counter() - began > self.close_timeout:
            raise PlantError(self.overran())

    def overran(self) -> str:
        return f"its plant's close() took more than {self.close_timeout:g} s, which is its --close-timeout"

    def _a_tick_after(self, earlier: float) -> float:
        """Wait until most of a period has passed since then, and return the time.

        An agent that waits answers no ping, but the wait is shorter than the delay that the run just stood.
        """
        if (early := earlier + (1 - LATE_SHARE) * self.period - time.perf_counter()) > 0:
            self._call("the wait for its next tick", time.sleep, early)
        return time.perf_counter()

    def _load(self, factory: Callable[[], Plant]) -> None:
        self._plant = factory()
        self.file = self._plant if isinstance(self._plant, FilePlant) else None

    def _call(self, name: str, method: Callable[..., _Result], *arguments: object) -> _Result:
        try:
            self.call = Call(name, time.perf_counter())
            result = method(*arguments)
        finally:
            self.call = None
        if isinstance(result, CoroutineType):
            result.close()
            raise PlantError(f"its plant's {name} is async, so calling it does nothing. Make it a plain def")
        return result
