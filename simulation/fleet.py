"""The committed truth about a fleet between two ticks: members, links, states, ω and the reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flockstep.common.errors import Fault, RefusedError
from flockstep.fleet.criterion import fleet_error
from flockstep.fleet.events import Disturb, Event, Formation, Join, Leave, Vector
from flockstep.fleet.graph import Graph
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
        self._arrange(membership)
        self.in_flight = self._no_messages() if membership.graph.imperfect else None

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
        group = next(group for group in self.groups if name in group.ids)
        return group, group.ids.index(name)

    def apply(self, event: Event) -> None:
        """Raises RefusedError before anything has changed."""
        graph = self.graph.changed(event)
        if isinstance(event, Join | Leave):
            self._change_members(event, graph)
        elif isinstance(event, Formation):
            models, offsets = self.membership.by_member(), self.membership.offsets | dict(event.offsets)
            for name, offset in event.offsets:
                self._shift(name, models[name], offset)
            self.membership = replace(self.membership, tick=self.tick, offsets=_not_zero(offsets))
            self._set_shifts()
        elif graph is not self.graph:
            self.membership = replace(self.membership, tick=self.tick, graph=graph)
        if isinstance(event, Join):
            self._place(*self.find(event.id), event)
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
            columns = group.columns if len(self._grouping.rows) > 1 else slice(None)
            y[:, columns] = record[:, :, :outputs]
            u[:, columns, :inputs] = record[:, :, measured:]
            for name in sorted(self.own.intersection(group.ids)) if self.own else ():
                z[name] = record[:, group.ids.index(name), outputs:measured]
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
        kinds = self._grouping.rows.values()
        of_kinds = (part[rows] for group, rows in kinds for part in (group.state, group.w))
        return [self.reference.state, *of_kinds, *([self.in_flight.state] if self.in_flight else [])]

    def inspect(self, name: str) -> dict[str, Any]:
        group, row = self.find(name)
        parts = group.laws[row].named(group.state[row, group.plants[row].states :])
        return {key: values.tolist() for key, values in parts.items()}

    def given_state(self, name: str) -> Array:
        """The x of a member's simulated plant, or nothing while it is only the start that the seed drew."""
        group, row = self.find(name)
        model = self.membership.models[group.columns[row]]
        system = self._grouping.system(model, self.membership.actuals.get(name))
        x = group.state[row, : len(system.A)]
        is_drawn = np.array_equal(x, self.spec.initial(name, system, None, None)[0])
        return x[: 0 if is_drawn or system.own_states != self.models[model].system.own_states else None]

    def _no_messages(self) -> InFlight:
        comparison = self.in_use(self.groups[0].laws[0]).comparison
        return InFlight(self.graph, self.degree_base, self.spec.seed, comparison)

    def _relink(self) -> None:
        before, self.in_flight = self.in_flight, self._no_messages()
        if before is not None:
            self.in_flight.take_over(before)
            return
        for group in self.groups:
            group.state = group.state.copy()
            states = group.state.T[group.plants[0].states :]
            self.in_use(group.laws[0]).adopt(states, self.in_flight.roots[group.columns])

    def _change_members(self, event: Join | Leave, graph: Graph) -> None:
        known, name = self.membership, event.id
        models, actuals, offsets = known.by_member(), dict(known.actuals), dict(known.offsets)
        actuals.pop(name, None)
        offsets.pop(name, None)
        if isinstance(event, Join):
            models[name] = event.model
            if event.actual:
                actuals[name] = event.actual
            if event.offset and any(event.offset):
                self._shift(name, event.model, event.offset)
                offsets[name] = event.offset
        before = self._grouping
        members = tuple(map(models.__getitem__, graph.sources))
        self._arrange(Membership(self.tick, graph, members, actuals, offsets), before)
        self._grouping.take_states(before, but=name)
        self.own.discard(name)

    def _shift(self, name: str, model: str, offset: Vector) -> Array:
        if model not in self._shifts:
            self._shifts[model] = Shifts(model, self.models[model])
        return self._shifts[model].of(name, offset)

    def _set_shifts(self) -> None:
        models, offsets = self.membership.models, self.membership.offsets
        for group in self.groups:
            rows = [row for row, name in enumerate(group.ids) if name in offsets] if offsets else []
            group.shifts = None
            if rows:
                group.shifts = np.zeros((len(group.ids), group.record_size))
                for row in rows:
                    name = group.ids[row]
                    group.shifts[row] = self._shift(name, models[group.columns[row]], offsets[name])

    def _arrange(self, membership: Membership, before: Grouping | None = None) -> None:
        self.membership = membership
        self._grouping = Grouping(membership, self.models, self.spec.seed, before)
        self.groups = self._grouping.groups
        self._set_shifts()

    def _place(self, group: Group, row: int, agent: AgentSpec | Join) -> None:
        system = self._grouping.system(agent.model, agent.actual)
        x, group.w[row] = self.spec.initial(agent.id, system, agent.x0, agent.w0)
        group.state[row, : len(x)] = x
        shift = None if group.shifts is None else group.shifts[row]
        group.state[row, group.plants[row].states :] = group.laws[row].first_state(shift)


def _not_zero(offsets: Mapping[str, Vector | None]) -> dict[str, Vector]:
    return {name: offset for name, offset in offsets.items() if offset and any(offset)}
