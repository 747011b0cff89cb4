"""What the paper's law and the robust law share: a linear law, compiled so that a tick is one product."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from flockstep.fleet.system import Array
from flockstep.law.interface import Inbox, Law
from flockstep.law.linear import LinearLaw
from flockstep.law.product import as_bytes, of_each, product


def packed(array: Array) -> list[Any]:
    return [array.shape, array.tobytes()]


def unpacked(data: Any) -> Array:
    return np.frombuffer(data[1]).reshape(data[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixLaw(Law):
    """A law as the matrix from (c, m, δ) to its next state, which is (u, Cs c, c).

    start:    the first state, or None for zero. With one, the matrix has a last column for constants
    designed: the equations that it was compiled from, which are not stored
    """

    reads_offset: ClassVar[bool] = False
    """The matrix has columns for the agent's offset, before that last one."""

    matrix: Array
    start: Array | None = None
    designed: LinearLaw | None = None

    @classmethod
    def of(cls, law: LinearLaw, limits: Array | None, **more: Any) -> Self:
        advance = np.hstack([law.A, law.Bm, law.Bn])
        if constants := law.constants:
            advance = np.column_stack([advance, *([] if law.Bo is None else [law.Bo]), constants.bias])
        matrix = np.vstack([law.Cu @ advance, law.Cs @ advance, advance])
        if constants:
            matrix[: len(law.Cu), -1] += constants.u_bias
            u = law.Cu @ constants.start + constants.u_bias
            u = u if limits is None else u.clip(*limits)
            more["start"] = np.concatenate([u, law.Cs @ constants.start, constants.start])
        more |= {"inputs": len(law.Cu), "outputs": law.outputs, "message": len(law.Cs), "limits": limits}
        more |= {"measured": law.Bm.shape[1], "degree_base": law.degree_base, "slices": law.slices}
        return cls(matrix=matrix, states=len(matrix), designed=law, **more)

    def stored(self) -> dict[str, Any]:
        data = {"control": [self.states, self.matrix.tobytes()], "inputs": self.inputs}
        data |= {"outputs": self.outputs, "message": self.message, "offset": self.degree_base}
        vectors = {"start": self.start, "limits": self.limits}
        return data | {"slices": self.slices} | {k: packed(v) for k, v in vectors.items() if v is not None}

    @classmethod
    def from_stored(cls, data: dict[str, Any], **more: Any) -> Self:
        states, raw = data["control"]
        matrix = np.frombuffer(raw).reshape(states, -1)
        constants = ("start" in data) + data["outputs"] * cls.reads_offset
        more["measured"] = matrix.shape[1] - states + data["inputs"] - constants
        more |= {key: data[key] for key in ("inputs", "outputs", "message", "slices")}
        more |= {key: unpacked(data[key]) for key in ("start", "limits") if key in data}
        return cls(matrix=matrix, states=states, degree_base=data["offset"], **more)

    def first_state(self, shift: Array | None) -> Array:
        return np.zeros(self.states) if self.start is None else self.start.copy()

    def linear_part(self, *, as_stepped: bool = False) -> LinearLaw:
        if self.designed is not None and not as_stepped:
            return self.designed
        u, sent, c = np.split(np.eye(self.states), np.cumsum([self.inputs, self.message]))
        own, Bm, Bn, _ = np.hsplit(self.matrix, np.cumsum([len(c), self.measured, self.message]))
        before = len(u) + len(sent)
        slices = {name: (before + start, before + stop) for name, (start, stop) in self.slices.items()}
        return LinearLaw(own @ c, Bm, Bn, u, sent, self.outputs, self.degree_base, slices, not self.robust)

    @property
    def observer(self) -> Array:
        """The matrix from x̂ to the next x̂."""
        return self.named(self.matrix)["xhat"][:, slice(*self.slices["xhat"])]


class RunningMatrixLaw:
    """The product of a `MatrixLaw`. `_finish` then corrects its result, where a law sets one."""

    def __init__(self, laws: Sequence[MatrixLaw]) -> None:
        first = laws[0]
        self._vectors, self._next, self._multiply = product(of_each(laws, "matrix"))
        sizes = [first.order, first.measured, first.message, first.outputs * first.reads_offset]
        c, self._m, delta, self._offset, one = np.split(self._vectors, np.cumsum(sizes))
        one[...] = 1.0
        self._u, self._sent, next_c = np.split(self._next, np.cumsum([first.inputs, first.message]))
        self.state, self.u, self._message = map(as_bytes, (self._next, self._u, self._sent))
        self._measured, self._delta, self._c, self._next_c = map(as_bytes, (self._m, delta, c, next_c))
        self._finish: Callable[[], object] | None = None

    def advance(self, inbox: Inbox, reference: Array) -> None:
        self._delta[:] = inbox.disagreement
        self._c[:] = self._next_c
        self._multiply()
        if self._finish:
            self._finish()
