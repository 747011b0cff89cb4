"""The laws for imperfect links in a loop of a user's own, where each message comes with its age."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from flockstep.agent.controller import RunningController
from flockstep.agent.imperfect import imperfect_law, row_width
from flockstep.fleet.system import Array
from flockstep.protocol.channels import Carry
from flockstep.scenario.limits import LINK_TICKS


class AgedListener:
    """One controller. `size` is the length of a message."""

    def __init__(self, controller: RunningController, carry: Carry | None) -> None:
        [compiled] = controller.compiled
        self._carry, self._root, self._plain = carry, np.zeros(1), compiled.message
        self._law = imperfect_law(controller, self._root, carry)
        self._sent: deque[Array] = deque(maxlen=LINK_TICKS + 1)
        self.size = compiled.message + (0 if carry is None else row_width(compiled, carry))

    def appendix(self) -> Array:
        """What follows (y, χ) in a message, once the controller has measured."""
        return np.zeros(0) if self._carry is None else self._law.news()[0]

    def update(self, heard: Iterable[tuple[float, Array, int]], root: float, y_r: Array) -> None:
        """`heard` has each link's scaled weight, its newest message, and that message's age in ticks."""
        own = self._law.news()[0].copy()
        total = np.zeros(self._plain if self._carry is None else len(self._carry.Ah))
        self._sent.appendleft(own)
        for weight, message, age in heard:
            if self._carry is not None:
                w = np.linalg.matrix_power(self._carry.Ah, age) @ message[self._plain : -1]
                total += weight * (message[-1] * own[:-1] - own[-1] * w)
            elif age < len(self._sent):
                total += weight * (self._sent[age] - message)
        self._root[0] = root
        self._law.advance(total[None], y_r)
