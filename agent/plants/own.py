"""A user's own plant, nonlinear or real."""

import importlib
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from flockstep.agent.product import as_bytes
from flockstep.protocol.compiled import CompiledController
from flockstep.protocol.errors import RunError
from flockstep.protocol.system import Array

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


class OwnPlant:
    """A user's plant, shielded from retries: the world cannot be rewound, so a tick reaches it only once."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._tick = -1
        self._m = np.zeros(0)
        self._maybe_applied = -1

    def prepare(self, controller: CompiledController, states: int, tick: int, *, retry: bool) -> None:
        self._sizes = controller.measured, controller.outputs
        self.x = as_bytes(np.zeros(states))
        if retry and self._tick < 0:
            self._maybe_applied = tick

    def step(self, tick: int, w: bytes | memoryview, u: memoryview) -> memoryview:
        if tick < self._tick:
            raise PlantError(f"the run went back to tick {tick}, but its plant has passed tick {self._tick}")
        if tick > self._tick:
            try:
                self._m = np.array(self._plant.measure(), float).ravel()
                self._check()
                self._tick = tick
                if tick != self._maybe_applied:
                    self._plant.apply(np.frombuffer(u).copy())
            except PlantError:
                raise
            except (Exception, SystemExit) as error:
                raise PlantError(f"its plant raised {raised(error)}") from error
        return as_bytes(self._m)

    def _check(self) -> None:
        wanted, outputs = self._sizes
        if len(self._m) != wanted:
            parts = "y" if wanted == outputs else f"{outputs} of y, then {wanted - outputs} of Cm x"
            raise PlantError(f"its plant's measure() returned {len(self._m)} values, not {wanted} ({parts})")
        if not np.isfinite(self._m).all():
            raise PlantError(f"its plant's measure() returned {self._m.tolist()}, which is not finite")


def load_plant(factory: str) -> Plant:
    """Call `package.module:factory`. The text comes from whoever starts the agent, never from a message."""
    module, _, name = factory.partition(":")
    if not module or not name:
        raise PlantError(f"the plant {factory!r} is not of the form package.module:factory")
    try:
        plant = getattr(importlib.import_module(module), name)()
    except (Exception, SystemExit) as error:
        raise PlantError(f"making the plant {factory} raised {raised(error)}") from error
    if not isinstance(plant, Plant):
        raise PlantError(f"the plant {factory} has no measure() and apply(u)")
    return plant


def raised(error: BaseException) -> str:
    """An exception with its place in the user's code."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    ours = Path(frame.filename).parent == Path(__file__).parent or frame.filename.startswith("<frozen")
    return f"{type(error).__name__}: {error}" + ("" if ours else f" ({frame.filename}, line {frame.lineno})")
