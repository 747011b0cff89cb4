"""A user's own plant, nonlinear or real."""

import contextlib
import importlib
import inspect
import math
import signal
import threading
import traceback
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from flockstep.agent.plants.files import FilePlant, is_plant_file
from flockstep.agent.plants.readings import ReadingError, as_floats
from flockstep.agent.plants.simulator import SimulatorError, one_line
from flockstep.common.errors import InputError, RunError
from flockstep.fleet.system import Array
from flockstep.law.interface import Law
from flockstep.law.product import as_bytes
from flockstep.protocol.messages import MAX_SAVED, Assign, Wiring

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@runtime_checkable
class Plant(Protocol):
    """Your own plant, nonlinear or real. Each tick calls `measure` once and then `apply` once.

    If it has an `idle()`, that is called once when its ticks stop coming, and `apply` ends that state.
    If it has a `close()`, that is called when its agent ends, unless the process is killed outright.
    """

    def measure(self) -> "ArrayLike":
        """Return y. Where the fleet has a reference and the model a `Cm`, return y followed by Cm x."""

    def apply(self, u: Array) -> None:
        """Hold the input until the next tick.

        Args:
            u: An array with one number for each input.
        """


class PlantError(RunError):
    """The user's plant could not be made, raised an exception, or returned nonsense."""


class CallInterrupted(KeyboardInterrupt):
    """The exception that a signal handler raises inside a call that holds up the agent's end."""


class OwnPlant:
    """A user's plant, shielded from retries: the world cannot be rewound, so a tick reaches it only once.

    `file` is the same plant where it comes from a file. If that saves its state, it is rewound instead.
    One whose state is too large to keep counts from here on as one that cannot save.
    """

    def __init__(self, plant: Plant, file: FilePlant | None = None) -> None:
        self._plant, self._file = plant, file
        self._tick = -1
        self._m = b""
        self._maybe_applied = -1
        self._warnings: dict[str, None] = {}
        if file is not None and len(saved := self._save()) > MAX_SAVED:
            file.saves = False
            instead = "So it runs tick by tick, and a restart or `resume` starts it again"
            self._warn(f"its plant's saved state takes {_too_large(saved)}. {instead}")

    @property
    def warnings(self) -> list[str]:
        """What the run's result should say of this plant. A text stays, and is there once."""
        for text in self._file.warnings if self._file else ():
            self._warn(text)
        return list(self._warnings)

    def prepare(self, law: Law, states: int, assign: Assign) -> None:
        self._sizes = law.measured, law.outputs
        self.x = as_bytes(np.zeros(states))
        is_new, file = self._tick < 0, self._file
        if file is None:
            self._maybe_applied = assign.tick if assign.retry and is_new else self._maybe_applied
        elif file.saves or is_new:
            if assign.retry and not file.saves:
                self._warn(f"its plant cannot save its state, so it starts again at tick {assign.tick}")
            with blamed():
                if file.saves and assign.saved:
                    file.restore(assign.saved)
                else:
                    file.start(np.frombuffer(assign.x0))
            self._tick = -1

    def saved(self) -> bytes:
        if len(saved := self._save()) > MAX_SAVED:
            raise PlantError(f"its plant's saved state has grown to {_too_large(saved)}. Make it keep less")
        return saved

    def step(self, tick: int, w: bytes | memoryview, u: memoryview) -> memoryview:
        if tick < self._tick:
            raise PlantError(f"the run went back to tick {tick}, but its plant has passed tick {self._tick}")
        if tick > self._tick:
            try:
                self._m = self._measure()
                self._tick = tick
                if tick != self._maybe_applied:
                    self._plant.apply(np.frombuffer(bytearray(u)))
            except BaseException:
                # Entering this at every tick would cost as much as the rest.
                with blamed():
                    raise
        return memoryview(self._m)

    def _save(self) -> bytes:
        if self._file is None or not self._file.saves:
            return b""
        with blamed():
            return self._file.save()

    def _measure(self) -> bytes:
        reading = self._plant.measure()
        try:
            floats = as_floats(reading, self._on_converted)
        except ReadingError as error:
            shown = one_line(repr(reading))
            raise PlantError(f"its plant's measure() returned {shown}, which {error}") from None
        m, (wanted, outputs) = array("d", floats), self._sizes
        if len(m) != wanted:
            parts = "y" if wanted == outputs else f"{outputs} of y, then {wanted - outputs} of Cm x"
            raise PlantError(f"its plant's measure() returned {len(m)} values, not {wanted} ({parts})")
        if not all(map(math.isfinite, m)):
            raise PlantError(f"its plant's measure() returned {list(m)}, which is not finite")
        return floats

    def _on_converted(self, kind: str) -> None:
        self._warn(f"its plant's measure() returned {kind}, which was taken as a number. Return a float")

    def _warn(self, text: str) -> None:
        self._warnings[text] = None


@contextlib.contextmanager
def blamed(doing: str = "its plant") -> Iterator[None]:
    """Whatever goes wrong in the user's code, as a PlantError."""
    try:
        yield
    except PlantError:
        raise
    except (SimulatorError, InputError) as error:
        raise PlantError(f"{doing} failed: {error}") from error
    except BaseException as error:
        if isinstance(error, CallInterrupted) or _may_be_ctrl_c(error):
            raise
        raise PlantError(f"{doing} raised {raised(error)}") from error


def _may_be_ctrl_c(error: BaseException) -> bool:
    """In a user's own program. Commands and agents handle the signal, and other threads never get it."""
    by_python = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    in_main_thread = threading.current_thread() is threading.main_thread()
    return isinstance(error, KeyboardInterrupt) and by_python and in_main_thread


def load_plant(what: str, name: str, wiring: Callable[[], Wiring], scratch: Path | None) -> Plant:
    """Open a file, or call `package.module:factory`.

    The text comes from whoever starts the agent, never from a message.
    """
    if is_plant_file(what):
        if not (wired := wiring()).sizes:
            raise PlantError(f"its model is not known, which {what} needs. Give --id or --model")
        with blamed(f"opening the plant {what}"):
            (file := FilePlant(Path(what), wired)).open(scratch)
        return file
    module, _, attribute = what.partition(":")
    if not module or not attribute:
        raise PlantError(f"the plant {what!r} is not of the form package.module:factory, an .fmu or an .xml")
    with blamed(f"making the plant {what}"):
        factory = getattr(importlib.import_module(module), attribute)
    wanted = _wanted(factory)
    if not name and wanted - {"dt"}:
        raise PlantError(f"the plant {what} wants the agent's id. Give --id")
    arguments = {key: wiring().dt if key == "dt" else name for key in wanted}
    with blamed(f"making the plant {what}"):
        plant = factory(**arguments)
    if not isinstance(plant, Plant):
        raise PlantError(f"the plant {what} has no measure() and apply(u)")
    return plant


def _too_large(saved: bytes) -> str:
    return f"{len(saved) / 2**20:.1f} MiB, and a run can keep {MAX_SAVED // 2**20} MiB"


def _wanted(factory: Callable[..., object]) -> set[str]:
    """A parameter with a default of its own, such as a solver's `dt=0.001`, keeps it."""
    try:
        parameters = inspect.signature(factory).parameters.values()
    except (TypeError, ValueError):
        return set()
    unset = (each.name for each in parameters if each.default is each.empty or each.default is None)
    return {"id", "agent_id", "dt"}.intersection(unset)


def raised(error: BaseException) -> str:
    """An exception with its place in the user's code."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    ours = Path(frame.filename).parent == Path(__file__).parent or frame.filename.startswith("<frozen")
    named = f"{type(error).__name__}: {error}".removesuffix(": ")
    return named + ("" if ours else f" ({frame.filename}, line {frame.lineno})")
