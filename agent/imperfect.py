"""The two laws for imperfect links, on top of a running controller. docs/method.md states them."""

from collections.abc import Sequence

import numpy as np

from flockstep.agent.controller import RunningController
from flockstep.agent.reception import Reception
from flockstep.fleet.system import Array
from flockstep.law.compiled import CompiledController
from flockstep.law.product import Map, as_rows
from flockstep.protocol.channels import CHANNEL, Carry
from flockstep.protocol.messages import Assign


class SameTickLaw:
    """Without a reference: the usual law, with a δ that is made of earlier ticks' differences.

    Each tick, after the controller has measured: read `news`, and call `advance`, with a row for each agent.
    """

    def __init__(self, controller: RunningController, count: int) -> None:
        self._controller = controller
        self._sent, self._delta = as_rows(controller.message, count), as_rows(controller.delta, count)

    def news(self) -> Array:
        return self._sent

    def advance(self, disagreement: Array, y_r: Array | None) -> None:
        self._delta[...] = disagreement
        self._controller.advance()


class CarriedLaw:
    """With a reference: agents average their estimates w = x_h − χ, and δ holds a root's own term alone.

    It is used as `SameTickLaw` is. `roots` has each agent's scaled weight of the reference.
    """

    def __init__(self, controller: RunningController, roots: Array, carry: Carry) -> None:
        compiled, count, outputs = controller.compiled, len(roots), len(carry.Ch)
        parts = compiled[0].named(as_rows(controller.state, count).T)
        self._controller, self._roots = controller, roots
        self._xhat, self._chi, self._start = parts["xhat"], parts["chi"], parts.get("start")
        self._xh = parts["xh"] if "xh" in parts else parts["xi"][-len(carry.Ah) :]
        self._sent_y = as_rows(controller.message, count).T[:outputs]
        self._delta = as_rows(controller.delta, count).T
        self._zeta, self._zeta_hat = self._delta[:outputs], self._delta[outputs:]
        self._output, self._observer = Map([carry.Ch] * count), Map([each.observer for each in compiled])
        self._news = np.ones((len(carry.Ah) + 1, count))

    def news(self) -> Array:
        news = self._news
        np.subtract(self._xh, self._chi, news[:-1])
        if self._start is not None:
            # What a starting agent has fitted so far would arrive after its listeners had begun to act.
            news[-1] = self._start[0] == 0
            news[:-1] *= news[-1]
        return news.T

    def advance(self, disagreement: Array, y_r: Array | None) -> None:
        assert y_r is not None
        # A robust agent sends Ch x_h already or, while it starts, what it measures.
        own = self._output(self._xh) if self._start is None else self._sent_y
        np.subtract(own, y_r[:, None], self._zeta)
        self._zeta_hat[...] = self._chi
        self._delta *= self._roots
        # The disagreement acts wherever x̂ does, but on x̂ itself. So one matrix serves both laws.
        self._xhat += disagreement.T
        self._controller.advance()
        self._xhat -= self._observer(disagreement.T)


ImperfectLaw = SameTickLaw | CarriedLaw


def imperfect_law(controller: RunningController, roots: Array, carry: Carry | None) -> ImperfectLaw:
    if carry is None:
        return SameTickLaw(controller, len(roots))
    return CarriedLaw(controller, roots, carry)


def row_width(compiled: CompiledController, carry: Carry | None) -> int:
    """The numbers that a listener keeps of one message."""
    return 1 + (compiled.message if carry is None else len(carry.Ah))


class ImperfectListener:
    """One agent's controller behind its imperfect links. It is stepped as a `RunningController` is.

    `state` holds its messages in flight, and `size` is the length of a message.
    """

    def __init__(self, controller: RunningController, assign: Assign) -> None:
        [compiled] = controller.compiled
        carry = Carry.decode(assign.carry, compiled.message - compiled.outputs) if assign.carry else None
        self._controller, self._tick, self._outputs = controller, assign.tick, compiled.outputs
        self._law = imperfect_law(controller, np.array([assign.root]), carry)
        weights, width = np.array([weight for _, weight in assign.sources]), row_width(compiled, carry)
        channels, Ah = np.frombuffer(assign.channels, CHANNEL), None if carry is None else carry.Ah
        self._reception = Reception(np.zeros(len(weights), int), 1, weights, channels, width, Ah)
        self.state = self._reception.buffers.state
        self._appends = carry is not None
        self.size = compiled.message + width * self._appends
        self._heard = np.zeros((len(weights) + 1, self.size))
        self._their_news = self._heard[:-1, compiled.message * self._appends :]

    def measure(self, m: memoryview) -> bytes:
        message, self._news = bytes(self._controller.measure(m)), self._law.news()
        return message + self._news.tobytes() if self._appends else message

    def update(self, heard: Sequence[tuple[Array, Array]]) -> None:
        # The last row is a root's (y_r, 0), and stays zero in other agents.
        for row, (_, message) in enumerate(heard):
            self._heard[row] = message
        disagreement = self._reception.disagreement(self._tick, self._news, self._their_news)
        self._law.advance(disagreement, self._heard[-1, : self._outputs])
        self._tick += 1
