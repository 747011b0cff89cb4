"""The carried-forward law, for imperfect links in a fleet with a reference. docs/method.md states it.

Agents average their estimates w = x_h − χ of the reference's state, and δ holds a root's own term alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from flockstep.fleet.system import Array
from flockstep.law.comparison import Comparison
from flockstep.law.interface import Carry, Inbox, Law, RunningLaw
from flockstep.law.linear import LinearLaw
from flockstep.law.product import Map, as_bytes, as_rows, lanes, of_each


class _Estimates(Comparison):
    """A comparison of the (w, 1) that ends a message. That is all zero while an agent has no estimate."""

    hears_reference = False

    def __init__(self, Ah: Array) -> None:
        super().__init__(len(Ah))
        self.entries = slice(-len(Ah) - 1, None)
        self._step = np.eye(len(Ah) + 1)
        self._step[:-1, :-1] = Ah

    def keep(self, own: Array, heard: Array, kept: Array) -> None:
        kept[...] = heard

    def ahead(self, age: int) -> Array:
        return np.linalg.matrix_power(self._step, age)[:-1, :-1].copy()

    def terms(self, own: Array, kept: Array) -> Array:
        return np.asarray(kept[-1] * own[:-1] - own[-1] * kept[:-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class CarriedLaw(Law):
    """A law around an `inner` one, whose state it shares and whose message it lengthens by (w, 1).

    observer:    the inner law's matrix from x̂ to the next x̂
    target_copy: where x_h lies in c
    countdown:   the part of c that has the ticks left of a start. A law with one sends Ch x_h after that
    """

    inner: Law
    carry: Carry
    observer: Array
    target_copy: slice
    countdown: str | None = None

    @classmethod
    def around(cls, inner: Law, carry: Carry, observer: Array, **parts: Any) -> Self:
        layout = {field.name: getattr(inner, field.name) for field in fields(Law)}
        layout["message"] += len(carry.Ah) + 1
        return cls(inner=inner, carry=carry, observer=observer, **layout, **parts)

    @classmethod
    def running(cls, laws: Sequence["CarriedLaw"]) -> RunningLaw:
        return _RunningCarriedLaw(laws)

    def first_state(self, shift: Array | None) -> Array:
        return self.inner.first_state(shift)

    def linear_part(self, *, as_stepped: bool = False) -> LinearLaw:
        """A root's. It compares Ch x_h with the reference, and its y stays out of the network."""
        law = self.inner.linear_part(as_stepped=as_stepped)
        Cs = law.Cs.copy()
        Cs[: self.outputs] = self.carry.Ch @ np.eye(len(law.A))[-self.order :][self.target_copy]
        return replace(law, Cs=Cs, sends_y=False)

    def stored(self) -> dict[str, Any]:
        """The inner law alone, since the links say when this one takes its place."""
        return self.inner.stored()

    @cached_property
    def comparison(self) -> Comparison:
        return _Estimates(self.carry.Ah)

    def adopt(self, state: Array, roots: Array) -> None:
        # x̂ now serves a root's term alone. What it has of the neighbours would count twice.
        parts = self.named(state)
        parts["xhat"][...] = roots * parts["chi"]


class _RunningCarriedLaw:
    """The carried-forward law at work."""

    def __init__(self, laws: Sequence[CarriedLaw]) -> None:
        first, count = laws[0], len(laws)
        self._inner = first.inner.running(of_each(laws, "inner"))
        self.state, self.u = self._inner.state, self._inner.u
        state = as_rows(self.state, count).T
        parts = first.named(state)
        self._xhat, self._chi = parts["xhat"], parts["chi"]
        self._xh = state[-first.order :][first.target_copy]
        self._left = None if first.countdown is None else parts[first.countdown][0]
        self._output = Map([first.carry.Ch] * count)
        self._observer = Map(of_each(laws, "observer"))

        message = np.ones((first.message, lanes(count)))
        self._message, self._inner_message = as_bytes(message), as_bytes(message[: first.inner.message])
        self._sent_y = message[: first.outputs, :count]
        self._w, self._has_w = message[first.inner.message : -1, :count], message[-1, :count]
        delta = np.zeros((first.inner.message, lanes(count)))
        self._inner_inbox = Inbox(as_bytes(delta), np.zeros(count), _no_sources)
        self._delta = delta[:, :count]
        self._zeta, self._zeta_hat = np.split(self._delta, [first.outputs])

    def set_shifts(self, shifts: Array | None) -> None:
        self._inner.set_shifts(shifts)

    def publish(self, measured: memoryview) -> memoryview:
        self._inner_message[:] = self._inner.publish(measured)
        np.subtract(self._xh, self._chi, self._w)
        if self._left is not None:
            # What a starting agent has fitted so far would arrive after its listeners had begun to act.
            self._has_w[...] = self._left == 0
            self._w *= self._has_w
        return self._message

    def advance(self, inbox: Inbox, reference: Array) -> None:
        # A law that starts sends Ch x_h already or, until then, what it measures.
        own = self._output(self._xh) if self._left is None else self._sent_y
        np.subtract(own, reference[:, None], self._zeta)
        self._zeta_hat[...] = self._chi
        self._delta *= inbox.roots
        # The disagreement acts wherever x̂ does, but on x̂ itself. So one matrix serves both laws.
        disagreement = as_rows(inbox.disagreement, len(inbox.roots)).T
        self._xhat += disagreement
        self._inner.advance(self._inner_inbox, reference)
        self._xhat -= self._observer(disagreement)


def _no_sources(agent: int) -> tuple[Array, Array]:
    return np.zeros(0), np.zeros((0, 0))
