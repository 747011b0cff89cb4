"""All agents in one process: the plants and controllers that a node steps, a group at a time."""

from collections.abc import Mapping

import numpy as np

from flockstep.agent.controller import RunningController
from flockstep.agent.plants import RunningPlant
from flockstep.agent.plants.linear import LinearPlant
from flockstep.agent.plants.recorded import RecordedPlant
from flockstep.protocol.system import Array
from flockstep.simulation.exchange import Exchange
from flockstep.simulation.fleet import ExogenousInputs, Fleet, Group


class Engine:
    """The vectorized stepper of a fleet. It gives the bits that the processes give."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._build()

    def run(
        self, exogenous: ExogenousInputs, measured: Mapping[str, Array] | None = None
    ) -> tuple[list[Array], list[Array]]:
        """Each group's records and final states. `measured` stands in for plants that were users' own."""
        if self._membership is not self._fleet.membership:
            self._build()
        batches, compare, y_r = self._batches, self._exchange.compare, exogenous.y_r
        for batch, w in zip(batches, exogenous.w, strict=True):
            batch.load(self._fleet.tick, w, measured or {})
        with np.errstate(all="ignore"):
            for k in range(exogenous.ticks):
                for batch in batches:
                    batch.measure(k)
                if y_r is not None:
                    self._y_r[...] = y_r[k]
                compare()
                for batch in batches:
                    batch.update()
        return [batch.records for batch in batches], [batch.states() for batch in batches]

    def _build(self) -> None:
        fleet, groups = self._fleet, self._fleet.groups
        order, sizes = np.concatenate([group.columns for group in groups]), groups[0].controllers[0]
        exchange = self._exchange = Exchange(fleet.graph.coupling(fleet.degree_base), order, sizes.message)
        ends = np.cumsum([len(group.ids) for group in groups])
        messages, delta = np.split(exchange.messages, ends), np.split(exchange.delta, ends)
        self._batches = list(map(_Batch, groups, messages, delta))
        self._membership, self._y_r = fleet.membership, exchange.messages[-1, : sizes.outputs]


class _Batch:
    """One group's plants and controllers, with its rows of the exchange."""

    def __init__(self, group: Group, messages: Array, delta: Array) -> None:
        self._group, self._messages, self._delta = group, messages, delta
        self._simulated = LinearPlant(group.plants, np.asarray)
        self._controller = RunningController(group.controllers, np.asarray)

    def load(self, tick: int, w: Array, measured: Mapping[str, Array]) -> None:
        group, sizes = self._group, self._group.plants[0]
        given = {group.ids.index(name): m for name, m in measured.items() if name in group.ids}
        self._plant: RunningPlant = RecordedPlant(self._simulated, given, tick) if given else self._simulated
        self._plant.x[...], self._controller.state[...] = np.hsplit(group.state, [sizes.states])
        self._tick, self._w = tick, w.swapaxes(1, 2).copy().swapaxes(1, 2)
        self.records = np.empty((len(w) - 1, group.record_size, len(group.ids))).swapaxes(1, 2)
        self._recorded_m, self._recorded_u = np.dsplit(self.records, [sizes.measured])

    def measure(self, k: int) -> None:
        u = self._recorded_u[k] = self._controller.u
        m = self._recorded_m[k] = self._plant.step(self._tick + k, self._w[k], u)
        self._messages[...] = self._controller.measure(m)

    def update(self) -> None:
        self._controller.delta[...] = self._delta
        self._controller.advance()

    def states(self) -> Array:
        return np.hstack([self._plant.x, self._controller.state])
