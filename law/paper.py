"""The paper's laws, which are linear but for clipping their input. docs/method.md states them."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy import add, subtract

from flockstep.fleet.system import Array
from flockstep.law.carried import CarriedLaw
from flockstep.law.interface import Carry, Law, RunningLaw
from flockstep.law.matrix import MatrixLaw, RunningMatrixLaw
from flockstep.law.product import as_bytes


class PaperLaw(MatrixLaw):
    """A law that sends (y, χ). In a formation, it runs on the plant as seen from the agent's place."""

    @classmethod
    def running(cls, laws: Sequence["PaperLaw"]) -> RunningLaw:
        return _RunningPaperLaw(laws)

    def first_state(self, shift: Array | None) -> Array:
        state = super().first_state(shift)
        if shift is not None:
            u = state[: self.inputs] + shift[self.measured :]
            state[: self.inputs] = u if self.limits is None else u.clip(*self.limits)
        return state

    def over_imperfect_links(self, carry: Carry | None) -> Law:
        if carry is None:
            return self
        stop = self.slices["xi"][1]
        return CarriedLaw.around(self, carry, self.observer, target_copy=slice(stop - len(carry.Ah), stop))

    @property
    def steps_with(self) -> Hashable:
        return self.matrix.shape if self.start is None and self.limits is None else self


class _RunningPaperLaw(RunningMatrixLaw):
    """The paper's law at work."""

    def __init__(self, laws: Sequence[PaperLaw]) -> None:
        super().__init__(laws)
        first, count = laws[0], len(laws)
        y, sent_y = self._m[: first.outputs], self._sent[: first.outputs]
        self._y, self._sent_y = as_bytes(y), as_bytes(sent_y)
        # Only the `track` homogenizer publishes anything but y itself.
        corrects = any(law.matrix[first.inputs :][: first.outputs].any() for law in set(laws))
        self._correction = (sent_y, y, sent_y) if corrects else None
        self._limits = None if first.limits is None else tuple(first.limits[:, :, None])
        self._shifted = self._m[:, :count], self._u[:, :count]
        self.set_shifts(None)

    def set_shifts(self, shifts: Array | None) -> None:
        self._shifts = None if shifts is None else np.split(shifts.T.copy(), [len(self._m)])
        self._finish = self._correct_input if self._shifts or self._limits else None

    def publish(self, measured: memoryview) -> memoryview:
        self._measured[:] = measured
        if self._shifts:
            subtract(self._shifted[0], self._shifts[0], self._shifted[0])
        if self._correction:
            add(*self._correction)
        else:
            self._sent_y[:] = self._y
        return self._message

    def _correct_input(self) -> None:
        if self._shifts:
            add(self._shifted[1], self._shifts[1], self._shifted[1])
        if self._limits:
            self._u.clip(self._limits[0], self._limits[1], self._u)
