"""All agents in one process: their arithmetic, vectorized over each model's members."""

from collections.abc import Mapping

import numpy as np

from flockstep.protocol.product import product
from flockstep.protocol.system import Array
from flockstep.simulation.fleet import ExogenousInputs, Fleet, Group


class Engine:
    """Steps one membership. It follows `Stepper` operation for operation, so it rounds as the processes do.

    That matters: an integrator chain turns one differing last bit into a visible drift.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.membership = fleet.membership
        self._fleet = fleet
        blueprint = fleet.groups[0].blueprint
        names = [name for group in fleet.groups for name in group.ids]
        row_of = {name: row for row, name in enumerate(names)}
        listeners, sources, weights = [], [], []
        for row, name in enumerate(names):
            links, root = fleet.graph.weighted(name, blueprint.degree_base)
            # The last row of the messages is (y_r, 0).
            for source, weight in [
                *((row_of[s], a) for s, a in links),
                *([(len(names), root)] if root else []),
            ]:
                listeners.append(row)
                sources.append(source)
                weights.append(weight)
        width = blueprint.message
        # Arrays are stored signal by signal, and the links index the messages' flat storage.
        self._flat = np.zeros(width * (len(names) + 1))
        self._messages = self._flat.reshape(width, -1).T
        starts = (len(names) + 1) * np.arange(width)[:, None]
        self._delta = np.zeros_like(self._flat)
        self._disagree = self._from_many_sources
        if len(set(listeners)) == len(listeners):
            # In rings, chains and trees nothing has to be summed. One who hears nobody hears itself.
            source_of, weight_of = (
                dict(zip(listeners, sources, strict=True)),
                dict(zip(listeners, weights, strict=True)),
            )
            listeners = list(range(len(names) + 1))
            sources, weights = (
                [source_of.get(i, i) for i in listeners],
                [weight_of.get(i, 0.0) for i in listeners],
            )
            self._disagree = self._from_one_source
        self._listeners, self._sources = ((starts + np.array(rows)).ravel() for rows in (listeners, sources))
        self._weights = np.tile(weights, width)
        splits = np.cumsum([len(group.ids) for group in fleet.groups])
        rows = (np.split(signals, splits) for signals in (self._messages, self._delta.reshape(width, -1).T))
        self._batches = [_Batch(*parts) for parts in zip(fleet.groups, *rows, strict=False)]

    def run(
        self, exogenous: ExogenousInputs, measured: Mapping[str, Array] | None = None
    ) -> tuple[list[Array], list[Array]]:
        """Each group's records and final states. `measured` stands in for plants that were users' own."""
        batches, messages, disagree = self._batches, self._messages, self._disagree
        for batch, group, w in zip(batches, self._fleet.groups, exogenous.w, strict=True):
            batch.load(group, w, exogenous.ticks, measured or {})
        y_r = messages[-1, : self._fleet.groups[0].blueprint.outputs]
        with np.errstate(all="ignore"):
            for k in range(exogenous.ticks):
                for batch in batches:
                    batch.measure(k)
                if exogenous.y_r is not None:
                    y_r[...] = exogenous.y_r[k]
                disagree()
                for batch in batches:
                    batch.update()
        return [batch.records for batch in batches], [batch.states() for batch in batches]

    def _from_many_sources(self) -> None:
        terms = self._flat.take(self._listeners)
        terms -= self._flat.take(self._sources)
        terms *= self._weights
        # bincount adds in the order given, as an agent does.
        self._delta[...] = np.bincount(self._listeners, terms, len(self._flat))

    def _from_one_source(self) -> None:
        np.subtract(self._flat, self._flat[self._sources], self._delta)
        self._delta *= self._weights


class _Batch:
    """One group's plants and controllers, a row for each member."""

    def __init__(self, group: Group, messages: Array, disagreement: Array) -> None:
        b, count = group.blueprint, len(group.ids)
        self._messages, self._disagreement = messages, disagreement
        self._published_y = self._messages[:, : b.outputs]
        plant_in, plant_out, self._step_plants = product(b.plant, count)
        control_in, self._state, self._step_controllers = product(b.control, count)
        self._x, self._w, self._plant_u = np.split(plant_in, [b.states, b.states + b.disturbances], axis=1)
        self._m, self._next_x = np.split(plant_out, [b.measured], axis=1)
        self._y = self._m[:, : b.outputs]
        self._u, self._own_part, self._next_c = np.split(
            self._state, [b.inputs, b.inputs + b.message], axis=1
        )
        self._c, self._control_m, self._delta = np.split(
            control_in, [-b.measured - b.message, -b.message], axis=1
        )

    def load(self, group: Group, w: Array, ticks: int, measured: Mapping[str, Array]) -> None:
        b = group.blueprint
        self._x[...], self._state[...] = np.split(group.state, [b.states], axis=1)
        self._orbit = w.swapaxes(1, 2).copy().swapaxes(1, 2)
        self.records = np.empty((ticks, b.record_size, len(group.ids))).swapaxes(1, 2)
        self._recorded_m, self._recorded_u = np.split(self.records, [b.measured], axis=2)
        self._given = [(group.ids.index(name), m) for name, m in measured.items() if name in group.ids]

    def measure(self, k: int) -> None:
        self._w[...] = self._orbit[k]
        self._plant_u[...] = self._recorded_u[k] = self._u
        self._step_plants()
        self._x[...] = self._next_x
        for row, m in self._given:
            self._m[row], self._x[row] = m[k], 0.0
        self._control_m[...] = self._recorded_m[k] = self._m
        self._messages[...] = self._own_part
        self._published_y += self._y

    def update(self) -> None:
        self._c[...] = self._next_c
        self._delta[...] = self._disagreement
        self._step_controllers()

    def states(self) -> Array:
        return np.hstack([self._x, self._state])
