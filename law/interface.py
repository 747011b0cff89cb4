"""What a control law offers. docs/architecture.md says how to add one.

A signal holds float64s with a column for each agent, as a `Product` does, and is passed as its bytes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from flockstep.fleet.system import Array
from flockstep.law.comparison import Comparison
from flockstep.law.linear import LinearLaw


class Inbox(NamedTuple):
    """What has reached the agents of one running law at this tick. Weights are scaled by the in-degree.

    disagreement: a signal, with each agent's weighted sum of the terms of its `Comparison`
    roots:        each agent's weight of the reference, or zero
    sources:      for one agent, the weights of its links, and a column for each with what it has kept
    """

    disagreement: memoryview
    roots: Array
    sources: Callable[[int], tuple[Array, Array]]


class RunningLaw(Protocol):
    """The controller of one agent, or those of many at once. An agent must get the same bits either way.

    Each tick: apply `u`, send what `publish` returns, and call `advance`. The signal `state` is all that it
    remembers, and is read and written between ticks.
    """

    state: memoryview
    u: memoryview

    def set_shifts(self, shifts: Array | None) -> None:
        """Take each agent's place in a formation, as a row: its offset, then the Cm x and u that hold it."""

    def publish(self, measured: memoryview) -> memoryview:
        """Take this tick's measurement, and return the message for the listeners."""

    def advance(self, inbox: Inbox, reference: Array) -> None:
        """Finish the tick. Only an agent with a weight in `inbox.roots` may use `reference`, which is y_r."""


class Carry(NamedTuple):
    """The target model's free motion, by which an old estimate of the reference is carried forward."""

    Ah: Array
    Ch: Array

    def encode(self) -> bytes:
        return np.vstack(self).tobytes()

    @classmethod
    def decode(cls, raw: bytes, outputs: int) -> Self:
        # It has (states + outputs) · states numbers.
        states = (math.isqrt(outputs**2 + len(raw) // 2) - outputs) // 2
        return cls(*np.split(np.frombuffer(raw).reshape(-1, states), [states]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Law(ABC):
    """One model's control law, as it is designed, sent to an agent and recorded.

    measured, message, states: the lengths of a measurement, of a message, and of the state
    degree_base: what is added to an agent's in-degree, before its weights are divided by that
    slices:      the parts of c, with which the state ends, each as (start, stop)
    limits:      the lower and the upper limit of each input, in two rows
    """

    robust: ClassVar[bool] = False
    """It starts from what it measures, plans within its limits, and is exact on any plant that is stable."""

    inputs: int
    outputs: int
    measured: int
    message: int
    states: int
    degree_base: float
    slices: dict[str, tuple[int, int]]
    limits: Array | None = None

    @classmethod
    @abstractmethod
    def running(cls, laws: Sequence[Self]) -> RunningLaw:
        """For agents with these laws, which are equal in `steps_with`."""

    @abstractmethod
    def first_state(self, shift: Array | None) -> Array:
        """For an agent with this shift, which `RunningLaw.set_shifts` defines."""

    @abstractmethod
    def linear_part(self, *, as_stepped: bool = False) -> LinearLaw:
        """What it does while its errors are small. `as_stepped` asks for the form that a recording keeps."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """As plain data for msgpack, with its name in `kinds.KINDS` under "law". Recordings keep this."""

    @cached_property
    def comparison(self) -> Comparison:
        return Comparison(self.message)

    def over_imperfect_links(self, carry: Carry | None) -> "Law":
        """The law that takes its place there, with the same state. Without a reference there is no carry."""
        return self

    def adopt(self, state: Array, roots: Array) -> None:  # noqa: B027
        """Take over, in place, the states that the law for perfect links has left, each in a column."""

    @property
    def steps_with(self) -> Hashable:
        """Laws that are equal in this may share a `RunningLaw`."""
        return self

    @property
    def extra_work(self) -> int:
        """The multiplications of a tick beyond its linear part, roughly. `check` budgets by them."""
        return 0

    @property
    def order(self) -> int:
        """The length of c."""
        return max(stop for _, stop in self.slices.values())

    def named(self, state: Array) -> dict[str, Array]:
        """The parts of c by name, as views of a state."""
        c = state[self.states - self.order :]
        return {name: c[start:stop] for name, (start, stop) in self.slices.items()}
