"""A user's own plant, nonlinear or real."""

import contextlib
import importlib
import inspect
import logging
import math
import traceback
from array import array
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from flockstep.agent.plants.files import FilePlant, is_plant_file
from flockstep.agent.plants.simulator import SimulatorError
from flockstep.common.errors import InputError, RunError
from flockstep.fleet.system import Array
from flockstep.law.interface import Law
from flockstep.law.product import as_bytes
from flockstep.protocol.messages import Assign, Wiring

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

log = logging.getLogger("flockstep")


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


class OwnPlant:
    """A user's plant, shielded from retries: the world cannot be rewound, so a tick reaches it only once.

    `file` is the same plant where it comes from a file. If that saves its state, it is rewound instead.
    """

    def __init__(self, plant: Plant, file: FilePlant | None = None) -> None:
        self._plant, self._file = plant, file
        self._tick = -1
        self._m = b""
        self._maybe_applied = -1

    def prepare(self, law: Law, states: int, assign: Assign) -> None:
        self._sizes = law.measured, law.outputs
        self.x = as_bytes(np.zeros(states))
        is_new, file = self._tick < 0, self._file
        if file is None:
            self._maybe_applied = assign.tick if assign.retry and is_new else self._maybe_applied
        elif file.saves or is_new:
            if assign.retry and not file.saves:
                log.warning(
                    "warning: the plant of agent %s cannot save its state, so it starts again", assign.id
                )
            with blamed():
                if file.saves and assign.saved:
                    file.restore(assign.saved)
                else:
                    file.start(np.frombuffer(assign.x0))
            self._tick = -1

    def saved(self) -> bytes:
        if self._file is None or not self._file.saves:
            return b""
        with blamed():
            return self._file.save()

    def step(self, tick: int, w: bytes | memoryview, u: memoryview) -> memoryview:
        if tick < self._tick:
            raise PlantError(f"the run went back to tick {tick}, but its plant has passed tick {self._tick}")
        if tick > self._tick:
            try:
                self._m = np.asarray(self._plant.measure(), float).tobytes()
                self._check(array("d", self._m))
                self._tick = tick
                if tick != self._maybe_applied:
                    self._plant.apply(np.frombuffer(bytearray(u)))
            except BaseException:
                # Entering this at every tick would cost as much as the rest.
                with blamed():
                    raise
        return memoryview(self._m)

    def _check(self, m: Sequence[float]) -> None:
        wanted, outputs = self._sizes
        if len(m) != wanted:
            parts = "y" if wanted == outputs else f"{outputs} of y, then {wanted - outputs} of Cm x"
            raise PlantError(f"its plant's measure() returned {len(m)} values, not {wanted} ({parts})")
        if not all(map(math.isfinite, m)):
            raise PlantError(f"its plant's measure() returned {list(m)}, which is not finite")


@contextlib.contextmanager
def blamed(doing: str = "its plant") -> Iterator[None]:
    """Whatever goes wrong in the user's code, as a PlantError."""
    try:
        yield
    except PlantError:
        raise
    except (SimulatorError, InputError) as error:
        raise PlantError(f"{doing} failed: {error}") from error
    except (Exception, SystemExit) as error:
        raise PlantError(f"{doing} raised {raised(error)}") from error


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
    return f"{type(error).__name__}: {error}" + ("" if ours else f" ({frame.filename}, line {frame.lineno})")
