"""All agents in one process: the plants and controllers that a node steps, a group at a time."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from flockstep.agent.arrivals import PerfectArrivals
from flockstep.agent.exchange import Exchange
from flockstep.agent.plants import RunningPlant
from flockstep.agent.plants.linear import LinearPlant
from flockstep.agent.plants.recorded import RecordedPlant
from flockstep.fleet.system import Array
from flockstep.law.interface import Law
from flockstep.law.product import as_bytes, as_rows, lanes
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
        fleet, batches = self._fleet, self._batches
        publishing = [
            each.load(fleet.tick, w, measured or {}) for each, w in zip(batches, exogenous.w, strict=True)
        ]
        if fleet.in_flight:
            self._arrivals.state[...] = fleet.in_flight.state
        deliver, reference = self._exchange.deliver, self._exchange.reference
        inboxes = zip(batches, self._exchange.inboxes, strict=True)
        advances = [(batch.controller.advance, inbox) for batch, inbox in inboxes]
        told = [None] * exogenous.ticks if exogenous.y_r is None else exogenous.y_r
        with np.errstate(all="ignore"):
            for tick, y_r in enumerate(told, fleet.tick):
                for publish in publishing:
                    publish()
                if y_r is not None:
                    reference[...] = y_r
                deliver(tick)
                for advance, inbox in advances:
                    advance(inbox, reference)
        states = [batch.states() for batch in batches]
        if fleet.in_flight:
            states.append(self._arrivals.state.copy())
        return [batch.records() for batch in batches], states

    def _build(self) -> None:
        fleet = self._fleet
        self._membership = fleet.membership
        in_use = {model.law: fleet.in_use(model.law) for model in fleet.models.values()}
        law, places = in_use[fleet.groups[0].laws[0]], [group.columns for group in fleet.groups]
        self._arrivals = fleet.in_flight.arrivals() if fleet.in_flight else PerfectArrivals()
        self._exchange = Exchange(law, places, fleet.graph.coupling(law.degree_base), self._arrivals)
        groups = zip(fleet.groups, self._exchange.posted, strict=True)
        self._batches = [
            _Batch(group, [in_use[each] for each in group.laws], posted) for group, posted in groups
        ]


class _Batch:
    """One group's plants and controllers, whose messages go to `posted`."""

    def __init__(self, group: Group, laws: list[Law], posted: memoryview) -> None:
        self._group, self._count, self._posted = group, len(group.ids), posted
        self._simulated = LinearPlant(group.plants)
        self.controller = laws[0].running(laws)
        self.controller.set_shifts(group.shifts)
        self._state = [as_rows(part, self._count) for part in (self._simulated.x, self.controller.state)]

    def load(self, first: int, w: Array, measured: Mapping[str, Array]) -> Callable[[], None]:
        """Take the group's state. Each call of the result steps the plants, and posts the messages."""
        group, count, simulated = self._group, self._count, self._simulated
        given = {group.ids.index(name): m for name, m in measured.items() if name in group.ids}
        plant: RunningPlant = RecordedPlant(simulated, count, given, first) if given else simulated
        self._state[0][...], self._state[1][...] = np.hsplit(group.state, [group.plants[0].states])
        padded = np.zeros((len(w), w.shape[2], lanes(count)))
        padded[:, :, :count] = w.swapaxes(1, 2)
        self._records = bytearray()
        return self._ticks(plant, first, as_bytes(padded), padded[0].nbytes).__next__

    def _ticks(self, plant: RunningPlant, tick: int, w: memoryview, size: int) -> Iterator[None]:
        """A generator, since local variables make a small fleet's tick quicker than attributes do."""
        step, publish, u = plant.step, self.controller.publish, self.controller.u
        posted, records, at = self._posted, self._records, 0
        while True:
            m = step(tick, w[at : (at := at + size)], u)
            posted[:] = publish(m)
            records += m
            records += u
            tick += 1
            yield

    def records(self) -> Array:
        records = np.frombuffer(self._records).reshape(-1, self._group.record_size, lanes(self._count))
        return records[:, :, : self._count].swapaxes(1, 2)

    def states(self) -> Array:
        # Left in the order in which it is stepped, so that neither this copy nor the one back transposes.
        return np.vstack([part.T for part in self._state]).T
