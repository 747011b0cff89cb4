"""All agents in one process: the plants and controllers that a node steps, a group at a time."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache

import numpy as np

from flockstep.agent.arrivals import PerfectArrivals
from flockstep.agent.exchange import Exchange
from flockstep.agent.plants import RunningPlant
from flockstep.agent.plants.linear import LinearPlant
from flockstep.agent.plants.recorded import RecordedPlant
from flockstep.fleet.plant import CompiledPlant
from flockstep.fleet.system import Array
from flockstep.law.interface import Law
from flockstep.law.product import as_bytes, as_rows, lanes
from flockstep.recording.format import Membership
from flockstep.simulation.fleet import ExogenousInputs, Fleet
from flockstep.simulation.group import Group


class Engine:
    """The vectorized stepper of a fleet. It gives the bits that the processes give."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._membership: Membership | None = None
        self._batches: list[_Batch] = []

    def run(
        self,
        exogenous: ExogenousInputs,
        measured: Mapping[str, Array] | None = None,
        before_tick: Callable[[int], bool] | None = None,
    ) -> tuple[list[Array], list[Array]]:
        """The records and final states, as `Fleet.advance` takes them. `measured` replaces own plants.

        `before_tick` may still fill in that tick's row of `measured`, or return False to end before it.
        """
        if self._membership is not self._fleet.membership:
            self._build()
        fleet, batches = self._fleet, self._batches
        given: dict[Group, dict[int, Array]] = {group: {} for group in fleet.groups}
        for name, m in (measured or {}).items():
            group, row = fleet.find(name)
            given[group][row] = m
        loads = zip(batches, exogenous.w, self._exchange.posted, given.values(), strict=True)
        publishing = [batch.load(fleet.tick, w, posted, rows) for batch, w, posted, rows in loads]
        if fleet.in_flight:
            self._arrivals.state[...] = fleet.in_flight.state
        deliver, reference = self._exchange.deliver, self._exchange.reference
        inboxes = zip(batches, self._exchange.inboxes, strict=True)
        advances = [(batch.controller.advance, inbox) for batch, inbox in inboxes]
        told = [None] * exogenous.ticks if exogenous.y_r is None else exogenous.y_r
        with np.errstate(all="ignore"):
            for tick, y_r in enumerate(told, fleet.tick):
                if before_tick is not None and not before_tick(tick):
                    break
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

    def input_of(self, name: str) -> Array:
        """Within `run`, a view of a member's input for the coming tick."""
        group, row = self._fleet.find(name)
        return self._batches[self._fleet.groups.index(group)].u[row, :]

    def last_records(self) -> list[Array]:
        """Within `run`, each group's record of the latest tick."""
        return [batch.records(last=True) for batch in self._batches]

    def _build(self) -> None:
        """Whatever the events since the last time have left as it was is used again."""
        fleet, before = self._fleet, self._membership.graph if self._membership else None
        self._membership = fleet.membership
        if before is None or before.imperfect != fleet.graph.imperfect:
            self._in_use, self._batches = cache(fleet.in_use), []
        known = {(batch.group.plants[0], batch.group.laws[0]): batch for batch in self._batches}
        self._batches = [self._batch(group, known) for group in fleet.groups]
        if before is not fleet.graph:
            law, places = self._in_use(fleet.groups[0].laws[0]), [group.columns for group in fleet.groups]
            self._arrivals = fleet.in_flight.arrivals() if fleet.in_flight else PerfectArrivals()
            coupling = fleet.graph.coupling(law.degree_base, before)
            self._exchange = Exchange(law, places, coupling, self._arrivals)

    def _batch(self, group: Group, known: dict[tuple[CompiledPlant, Law], "_Batch"]) -> "_Batch":
        batch = known.pop((group.plants[0], group.laws[0]), None)
        if batch is None or (batch.group.plants, batch.group.laws) != (group.plants, group.laws):
            batch = _Batch(
                group, list(map(self._in_use, group.laws)) if self._fleet.in_flight else group.laws
            )
        batch.group = group
        batch.controller.set_shifts(group.shifts)
        return batch


class _Batch:
    """One group's plants and controllers."""

    def __init__(self, group: Group, laws: list[Law]) -> None:
        self.group, self._count = group, len(group.ids)
        self._simulated = LinearPlant(group.plants)
        self.controller = laws[0].running(laws)
        self.u = as_rows(self.controller.u, self._count)
        self._state = [as_rows(part, self._count) for part in (self._simulated.x, self.controller.state)]

    def load(self, first: int, w: Array, posted: memoryview, given: dict[int, Array]) -> Callable[[], None]:
        """Take the group's state. Each call of the result steps the plants, and posts the messages."""
        group, count, simulated = self.group, self._count, self._simulated
        plant: RunningPlant = RecordedPlant(simulated, count, given, first) if given else simulated
        self._state[0][...], self._state[1][...] = np.hsplit(group.state, [group.plants[0].states])
        padded = np.zeros((len(w), w.shape[2], lanes(count)))
        padded[:, :, :count] = w.swapaxes(1, 2)
        self._records = bytearray()
        return self._ticks(plant, first, as_bytes(padded), padded[0].nbytes, posted).__next__

    def _ticks(
        self, plant: RunningPlant, tick: int, w: memoryview, size: int, posted: memoryview
    ) -> Iterator[None]:
        """A generator, since local variables make a small fleet's tick quicker than attributes do."""
        step, publish, u = plant.step, self.controller.publish, self.controller.u
        records, at = self._records, 0
        while True:
            m = step(tick, w[at : (at := at + size)], u)
            posted[:] = publish(m)
            records += m
            records += u
            tick += 1
            yield

    def records(self, *, last: bool = False) -> Array:
        shape = self.group.record_size, lanes(self._count)
        # A slice is a copy, which leaves the records free to grow.
        raw = self._records[-8 * math.prod(shape) :] if last else self._records
        records = np.frombuffer(raw).reshape(-1, *shape)
        return records[:, :, : self._count].swapaxes(1, 2)

    def states(self) -> Array:
        # Left in the order in which it is stepped, so that neither this copy nor the one back transposes.
        return np.vstack([part.T for part in self._state]).T
