"""All agents in one process: the plants and controllers that a node steps, a group at a time."""

from collections.abc import Mapping

import numpy as np

from flockstep.agent.controller import RunningController
from flockstep.agent.plants import RunningPlant
from flockstep.agent.plants.linear import LinearPlant
from flockstep.agent.plants.recorded import RecordedPlant
from flockstep.fleet.system import Array
from flockstep.law.product import as_bytes, as_rows, lanes
from flockstep.simulation.exchange import Exchange, ImperfectExchange
from flockstep.simulation.fleet import ExogenousInputs, Fleet
from flockstep.simulation.group import Group


class Engine:
    """The vectorized stepper of a fleet. It gives the bits that the processes give."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._build()

    def run(
        self, exogenous: ExogenousInputs, measured: Mapping[str, Array] | None = None
    ) -> tuple[list[Array], list[Array]]:
        """The records and final states, as `Fleet.advance` takes them. `measured` replaces own plants."""
        if self._membership is not self._fleet.membership:
            self._build()
        fleet, batches, exchange = self._fleet, self._batches, self._exchange
        for batch, w in zip(batches, exogenous.w, strict=True):
            batch.load(fleet.tick, w, measured or {})
        if fleet.in_flight:
            self._in_flight[0][...] = fleet.in_flight.state
        with np.errstate(all="ignore"):
            for k, y_r in enumerate([None] * exogenous.ticks if exogenous.y_r is None else exogenous.y_r):
                for batch in batches:
                    batch.measure(k)
                exchange.finish(fleet.tick + k, y_r)
        states = [*(batch.states() for batch in batches), *map(np.copy, self._in_flight)]
        return [batch.records() for batch in batches], states

    def _build(self) -> None:
        fleet, self._membership = self._fleet, self._fleet.membership
        self._batches = list(map(_Batch, fleet.groups))
        controllers = [batch.controller for batch in self._batches]
        self._exchange: Exchange | ImperfectExchange
        self._in_flight: list[Array] = []
        if fleet.in_flight:
            self._exchange = ImperfectExchange(fleet.in_flight, fleet.groups, controllers)
            self._in_flight.append(self._exchange.state)
        else:
            self._exchange = Exchange(fleet.graph.coupling(fleet.degree_base), fleet.groups, controllers)


class _Batch:
    """One group's plants and controllers."""

    def __init__(self, group: Group) -> None:
        self._group, self._count = group, len(group.ids)
        self._simulated, self.controller = LinearPlant(group.plants), RunningController(group.controllers)
        self.controller.set_shifts(group.shifts)
        self._state = [as_rows(part, self._count) for part in (self._simulated.x, self.controller.state)]

    def load(self, tick: int, w: Array, measured: Mapping[str, Array]) -> None:
        group, count, plant = self._group, self._count, self._simulated
        given = {group.ids.index(name): m for name, m in measured.items() if name in group.ids}
        self._plant: RunningPlant = RecordedPlant(plant, count, given, tick) if given else plant
        self._state[0][...], self._state[1][...] = np.hsplit(group.state, [group.plants[0].states])
        padded = np.zeros((len(w), w.shape[2], lanes(count)))
        padded[:, :, :count] = w.swapaxes(1, 2)
        self._w, self._w_size = as_bytes(padded), padded[0].nbytes
        self._tick, self._records = tick, bytearray()

    def measure(self, k: int) -> None:
        controller, size = self.controller, self._w_size
        m = self._plant.step(self._tick + k, self._w[k * size : (k + 1) * size], controller.u)
        controller.measure(m)
        self._records += m
        self._records += controller.u

    def records(self) -> Array:
        records = np.frombuffer(self._records).reshape(-1, self._group.record_size, lanes(self._count))
        return records[:, :, : self._count].swapaxes(1, 2)

    def states(self) -> Array:
        # Left in the order in which it is stepped, so that neither this copy nor the one back transposes.
        return np.vstack([part.T for part in self._state]).T
