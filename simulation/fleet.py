"""The committed truth about a fleet between two ticks: members, links, states, ω and the reference."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flockstep.common.errors import Fault, RefusedError
from flockstep.fleet.criterion import fleet_error
from flockstep.fleet.events import Disturb, Event, Formation, Join, Leave, Vector
from flockstep.fleet.graph import Graph, without
from flockstep.fleet.system import Array
from flockstep.law.interface import Carry, Law
from flockstep.recording.format import Block, Membership
from flockstep.scenario.spec import AgentSpec, Spec
from flockstep.simulation.group import Group
from flockstep.simulation.grouping import Grouping, Models
from flockstep.simulation.in_flight import InFlight
from flockstep.simulation.references import ExosystemReference, ReferenceSource
from flockstep.synthesis import TargetModel
from flockstep.synthesis.formation import Shifts

_MOST_PLANNED_VALUES = 2**18
"""Bounds the numbers held at once, so that memory does not grow with the length of a run."""


@dataclass(frozen=True, eq=False)
class ExogenousInputs:
    """The signals that enter a fleet from outside.

    ω with the noise (one array per group) and the reference's state x_r, over the coming ticks and one more;
    and y_r.
    """

    ticks: int
    w: list[Array]
    x_r: Array
    y_r: Array | None

    def first(self, ticks: int) -> "ExogenousInputs":
        y_r = None if self.y_r is None else self.y_r[:ticks]
        return ExogenousInputs(ticks, [w[: ticks + 1] for w in self.w], self.x_r[: ticks + 1], y_r)

    def after(self, ticks: int) -> "ExogenousInputs":
        y_r = None if self.y_r is None else self.y_r[ticks:]
        return ExogenousInputs(self.ticks - ticks, [w[ticks:] for w in self.w], self.x_r[ticks:], y_r)


class Fleet:
    """The members, their links and their states at one tick.

    target:    with a reference, the target model and its gains
    own:       the members that have a user's own plant
    in_flight: with imperfect links, the messages that have been sent and may still be used
    """

    def __init__(
        self, spec: Spec, models: Models, target: TargetModel | None, membership: Membership, tick: int
    ) -> None:
        self.spec = spec
        self.models = models
        self.target = target
        self.tick = tick
        self.own: set[str] = set()
        self.membership: Membership = membership
        self.reference: ReferenceSource = ExosystemReference(spec.reference)
        self._shifts: dict[str, Shifts] = {}
        self._grouping = Grouping(membership, models, spec.seed)
        self._set_shifts(self._shifts_of(membership.offsets))
        self.in_flight = self._messages(None) if membership.graph.imperfect else None

    @classmethod
    def at_start(cls, spec: Spec, models: Models, target: TargetModel | None) -> "Fleet":
        actuals = {agent.id: agent.actual for agent in spec.agents if agent.actual}
        offsets = _not_zero({agent.id: agent.offset for agent in spec.agents})
        membership = Membership(0, spec.graph, tuple(agent.model for agent in spec.agents), actuals, offsets)
        fleet = cls(spec, models, target, membership, 0)
        for group in fleet.groups:
            for row, column in enumerate(group.columns.tolist()):
                fleet._place(group, row, spec.agents[column])
        return fleet

    @property
    def graph(self) -> Graph:
        return self.membership.graph

    @property
    def groups(self) -> list[Group]:
        return self._grouping.groups

    @property
    def outputs(self) -> int:
        return self.groups[0].laws[0].outputs

    @property
    def degree_base(self) -> float:
        return self.groups[0].laws[0].degree_base

    @property
    def is_noisy(self) -> bool:
        return any(group.noise is not None for group in self.groups)

    @property
    def carry(self) -> Carry | None:
        return None if self.target is None else self.target.carry()

    def in_use(self, law: Law) -> Law:
        """What a model's law is over the fleet's present links."""
        return law.over_imperfect_links(self.carry) if self.graph.imperfect else law

    def find(self, name: str) -> tuple[Group, int]:
        return self._grouping.find(self.graph.places[name])

    def apply(self, event: Event) -> None:
        """Raises RefusedError. After that, or any other exception, the fleet is as it was."""
        before, self._grouping = vars(self).copy(), copy.copy(self._grouping)
        try:
            self._apply(event)
        except BaseException:
            vars(self).update(before)
            raise

    def _apply(self, event: Event) -> None:
        graph = self.graph.changed(event)
        if isinstance(event, Join):
            self._add(event, graph)
        elif isinstance(event, Leave):
            self._remove(event.id, graph)
        elif isinstance(event, Formation):
            self._move(dict(event.offsets))
        elif graph is not self.graph:
            self.membership = replace(self.membership, tick=self.tick, graph=graph)
        elif isinstance(event, Disturb):
            group, row = self.find(event.id)
            if len(event.w) != group.w.shape[1]:
                raise RefusedError(Fault("", f"the ω of agent {event.id} has {group.w.shape[1]} entries"))
            group.w[row] = event.w
        self.reference.apply(event)
        if graph.imperfect and (self.in_flight is None or self.in_flight.graph is not graph):
            self._relink()

    def plan(self, most: int) -> ExogenousInputs:
        """Run the exosystems ahead. Each tick is the same product however time is cut up."""
        per_tick = sum(group.w.size + len(group.ids) * group.record_size for group in self.groups)
        ticks = max(1, min(most, _MOST_PLANNED_VALUES // per_tick))
        w = [group.exogenous(self.tick, ticks) for group in self.groups]
        return ExogenousInputs(ticks, w, *self.reference.ahead(self.tick, ticks))

    def advance(self, exogenous: ExogenousInputs, records: Sequence[Array], states: Sequence[Array]) -> Block:
        """Take each group's records, (ticks, members, m and u), of the first ticks that were planned.

        `states` has each group's state after them and then, with imperfect links, the messages in flight.
        """
        if self.in_flight:
            *states, self.in_flight.state = states
        ticks, members = len(records[0]), len(self.membership.models)
        outputs = self.outputs
        y = np.empty((ticks, members, outputs))
        u = np.full((ticks, members, max(group.plants[0].inputs for group in self.groups)), np.nan)
        z = {}
        for group, record, state, w in zip(self.groups, records, states, exogenous.w, strict=True):
            measured, inputs = group.plants[0].measured, group.plants[0].inputs
            columns = slice(None) if len(self.groups) == len(group.S) == 1 else group.columns
            y[:, columns] = record[:, :, :outputs]
            u[:, columns, :inputs] = record[:, :, measured:]
            for name in sorted(self.own.intersection(group.ids)) if self.own else ():
                z[name] = record[:, self.find(name)[1], outputs:measured]
            group.state, group.w = state, w[ticks, :, : group.w.shape[1]].copy()
        self.reference.state = exogenous.x_r[ticks]
        y_r = None if exogenous.y_r is None else exogenous.y_r[:ticks]
        error = fleet_error(self.membership.in_place(y), y_r)
        first, self.tick = self.tick, self.tick + ticks
        return Block(self.membership, np.arange(first, self.tick), error, y, u, y_r, z)

    def snapshot(self) -> Array:
        """x_r, the states and the ω of each kind's members, and any messages in flight, as one vector."""
        return np.concatenate([part.ravel() for part in self.parts()])

    def restore(self, snapshot: Array) -> None:
        parts = self.parts()
        pieces = np.split(snapshot, np.cumsum([part.size for part in parts[:-1]]))
        for part, piece in zip(parts, pieces, strict=True):
            part[...] = piece.reshape(part.shape)

    def parts(self) -> list[Array]:
        kinds = self._grouping.kinds()
        of_kinds = (part[rows] for group, rows in kinds for part in (group.state, group.w))
        return [self.reference.state, *of_kinds, *([self.in_flight.state] if self.in_flight else [])]

    def inspect(self, name: str) -> dict[str, Any]:
        group, row = self.find(name)
        parts = group.laws[row].named(group.state[row, group.plants[row].states :])
        return {key: values.tolist() for key, values in parts.items()}

    def given_state(self, name: str) -> Array:
        """The x of a member's simulated plant, or nothing while it is only the start that the seed drew."""
        group, row = self.find(name)
        model, system = self.membership.models[group.columns[row]], self._grouping.system(group.columns[row])
        x = group.state[row, : len(system.A)]
        is_drawn = np.array_equal(x, self.spec.initial(name, system, None, None)[0])
        return x[: 0 if is_drawn or system.own_states != self.models[model].system.own_states else None]

    def _messages(self, before: InFlight | None) -> InFlight:
        comparison = before.comparison if before else self.in_use(self.groups[0].laws[0]).comparison
        return InFlight(self.graph, self.degree_base, self.spec.seed, comparison, before)

    def _relink(self) -> None:
        before, self.in_flight = self.in_flight, self._messages(self.in_flight)
        if before is not None:
            return
        for group in self.groups:
            group.state = group.state.copy()
            states = group.state.T[group.plants[0].states :]
            self.in_use(group.laws[0]).adopt(states, self.in_flight.roots[group.columns])

    def _add(self, join: Join, graph: Graph) -> None:
        known, name, offset = self.membership, join.id, _not_zero({join.id: join.offset})
        shifts = {name: self._shift(name, join.model, offset[name])} if offset else {}
        actuals = known.actuals | {name: join.actual} if join.actual else known.actuals
        offsets = known.offsets | offset if offset else known.offsets
        self._grouping.add(name, join.model, join.actual or None)
        self.membership = Membership(self.tick, graph, (*known.models, join.model), actuals, offsets)
        group, row = self._grouping.find(len(known.models))
        if shifts:
            group.shift(row, shifts[name])
        self._place(group, row, join)
        self.own.discard(name)

    def _remove(self, name: str, graph: Graph) -> None:
        known, column = self.membership, self.graph.places[name]
        self._grouping.remove(column)
        models = known.models[:column] + known.models[column + 1 :]
        actuals, offsets = without(known.actuals, name), without(known.offsets, name)
        self.membership = Membership(self.tick, graph, models, actuals, offsets)
        self.own.discard(name)

    def _move(self, moved: dict[str, Vector]) -> None:
        self._set_shifts(self._shifts_of(moved))
        offsets = self.membership.offsets | moved
        for name in moved.keys() - _not_zero(moved).keys():
            del offsets[name]
        self.membership = replace(self.membership, tick=self.tick, offsets=offsets)

    def _shift(self, name: str, model: str, offset: Vector) -> Array:
        if model not in self._shifts:
            self._shifts[model] = Shifts(model, self.models[model])
        return self._shifts[model].of(name, offset)

    def _shifts_of(self, offsets: Mapping[str, Vector]) -> dict[str, Array]:
        models, graph = self.membership.models, self.graph
        return {name: self._shift(name, models[graph.places[name]], each) for name, each in offsets.items()}

    def _set_shifts(self, shifts: Mapping[str, Array]) -> None:
        for name, shift in shifts.items():
            group, row = self.find(name)
            group.shift(row, shift)

    def _place(self, group: Group, row: int, agent: AgentSpec | Join) -> None:
        system = self._grouping.system(group.columns[row])
        x, group.w[row] = self.spec.initial(agent.id, system, agent.x0, agent.w0)
        group.state[row, : len(x)] = x
        shift = None if group.shifts is None else group.shifts[row]
        group.state[row, group.plants[row].states :] = group.laws[row].first_state(shift)


def _not_zero(offsets: Mapping[str, Vector | None]) -> dict[str, Vector]:
    return {name: offset for name, offset in offsets.items() if offset and any(offset)}
