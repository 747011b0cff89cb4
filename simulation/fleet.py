"""The committed truth about a fleet between two ticks: members, links, states, ω and x_r."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flockstep.protocol.blueprint import Blueprint
from flockstep.protocol.errors import Fault, RefusedError
from flockstep.protocol.events import Disturb, Event, Join, Leave, SetReference
from flockstep.protocol.graph import Graph
from flockstep.protocol.system import Array, System
from flockstep.recording.format import Block, Membership
from flockstep.scenario.spec import AgentSpec, Spec

_MOST_PLANNED_VALUES = 2**18
"""Bounds the numbers held per stretch, so that memory does not grow with the length of a run."""

Models = dict[str, tuple[System, Blueprint]]


@dataclass(eq=False)
class Group:
    """The members of one model. Row i of `state` and `w` belongs to `ids[i]`, at place `columns[i]`."""

    system: System
    blueprint: Blueprint
    ids: list[str]
    columns: NDArray[np.intp]
    state: Array
    w: Array


@dataclass(frozen=True, eq=False)
class ExogenousInputs:
    """ω (one array per group) and x_r over the coming ticks and one more, with y_r."""

    ticks: int
    w: list[Array]
    x_r: Array
    y_r: Array | None

    def after(self, ticks: int) -> "ExogenousInputs":
        y_r = None if self.y_r is None else self.y_r[ticks:]
        return ExogenousInputs(self.ticks - ticks, [w[ticks:] for w in self.w], self.x_r[ticks:], y_r)


class Fleet:
    """`own` names the members that run a user's own plant."""

    def __init__(self, spec: Spec, models: Models, membership: Membership, tick: int) -> None:
        self.spec = spec
        self.models = models
        self.tick = tick
        self.own: set[str] = set()
        self.membership: Membership = membership
        self.groups: list[Group] = []
        self.x_r: Array = (
            np.zeros(0) if spec.reference is None else np.array(spec.reference.x0, float).ravel()
        )
        self._arrange(membership)

    @classmethod
    def at_start(cls, spec: Spec, models: Models) -> "Fleet":
        fleet = cls(spec, models, Membership(0, spec.graph, tuple(agent.model for agent in spec.agents)), 0)
        for group in fleet.groups:
            for row, column in enumerate(group.columns.tolist()):
                fleet._place(group, row, spec.agents[column])
        return fleet

    @property
    def graph(self) -> Graph:
        return self.membership.graph

    def members(self) -> dict[str, str]:
        """Each member's model."""
        return dict(zip(self.graph.sources, self.membership.models, strict=True))

    def find(self, name: str) -> tuple[Group, int]:
        group = next(group for group in self.groups if name in group.ids)
        return group, group.ids.index(name)

    def apply(self, event: Event) -> None:
        """Raises RefusedError before anything has changed."""
        graph = self.graph.changed(event)
        if isinstance(event, Join | Leave):
            models = self.members() | ({event.id: event.model} if isinstance(event, Join) else {})
            before = {group.blueprint: group for group in self.groups}
            self._arrange(Membership(self.tick, graph, tuple(models[name] for name in graph.sources)))
            for group in self.groups:
                if old := before.get(group.blueprint):
                    kept = [row for row, name in enumerate(old.ids) if name != event.id]
                    group.state[: len(kept)], group.w[: len(kept)] = old.state[kept], old.w[kept]
            self.own.discard(event.id)
        elif graph is not self.graph:
            self.membership = replace(self.membership, tick=self.tick, graph=graph)
        if isinstance(event, Join):
            self._place(*self.find(event.id), event)
        elif isinstance(event, Disturb):
            group, row = self.find(event.id)
            if len(event.w) != group.w.shape[1]:
                raise RefusedError(Fault("", f"the ω of agent {event.id} has {group.w.shape[1]} entries"))
            group.w[row] = event.w
        elif isinstance(event, SetReference):
            self.x_r = np.array(event.x, float)

    def plan(self, most: int) -> ExogenousInputs:
        """Run the exosystems ahead. Each tick is the same product however time is cut into stretches."""
        per_tick = sum(group.w.size + len(group.ids) * group.blueprint.record_size for group in self.groups)
        ticks = max(1, min(most, _MOST_PLANNED_VALUES // per_tick))
        w = [_orbit(group.w, group.system.S, ticks) for group in self.groups]
        if (reference := self.spec.reference) is None:
            return ExogenousInputs(ticks, w, np.zeros((ticks + 1, 0)), None)
        x_r = _orbit(self.x_r, reference.A, ticks)
        with np.errstate(all="ignore"):
            y_r = np.zeros((ticks, len(reference.C)))
            for column in range(len(reference.A)):
                y_r += x_r[:-1, column, None] * reference.C[:, column]
        return ExogenousInputs(ticks, w, x_r, y_r)

    def advance(self, exogenous: ExogenousInputs, records: Sequence[Array], states: Sequence[Array]) -> Block:
        """Take each group's records, (ticks, members, m and u), of the start of a stretch."""
        ticks, members = len(records[0]), len(self.membership.models)
        outputs = self.groups[0].blueprint.outputs
        y = np.empty((ticks, members, outputs))
        u = np.full((ticks, members, max(group.blueprint.inputs for group in self.groups)), np.nan)
        z = {}
        for group, record, state, w in zip(self.groups, records, states, exogenous.w, strict=True):
            measured = group.blueprint.measured
            columns = group.columns if len(self.groups) > 1 else slice(None)
            y[:, columns] = record[:, :, :outputs]
            u[:, columns, : group.blueprint.inputs] = record[:, :, measured:]
            for name in sorted(self.own.intersection(group.ids)) if self.own else ():
                z[name] = record[:, group.ids.index(name), outputs:measured]
            group.state, group.w = state, w[ticks].copy()
        self.x_r = exogenous.x_r[ticks]
        y_r = None if exogenous.y_r is None else exogenous.y_r[:ticks]
        first, self.tick = self.tick, self.tick + ticks
        return Block(self.membership, np.arange(first, self.tick), spread(y, y_r), y, u, y_r, z)

    def snapshot(self) -> Array:
        """x_r, then each group's states and ω, as one vector."""
        return np.concatenate([part.ravel() for part in self.parts()])

    def restore(self, snapshot: Array) -> None:
        parts = self.parts()
        pieces = np.split(snapshot.copy(), np.cumsum([part.size for part in parts[:-1]]))
        self.x_r, *rest = (piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True))
        for group, state, w in zip(self.groups, rest[::2], rest[1::2], strict=True):
            group.state, group.w = state, w

    def parts(self) -> list[Array]:
        return [self.x_r, *(part for group in self.groups for part in (group.state, group.w))]

    def inspect(self, name: str) -> dict[str, Any]:
        group, row = self.find(name)
        return {key: values.tolist() for key, values in group.blueprint.named(group.state[row]).items()}

    def _arrange(self, membership: Membership) -> None:
        self.membership = membership
        places: dict[str, list[int]] = {}
        for column, model in enumerate(membership.models):
            places.setdefault(model, []).append(column)
        names = membership.members
        self.groups = []
        for model, columns in places.items():
            system, blueprint = self.models[model]
            state, w = np.zeros((len(columns), blueprint.state_size)), np.zeros((len(columns), len(system.S)))
            self.groups.append(
                Group(system, blueprint, [names[i] for i in columns], np.array(columns), state, w)
            )

    def _place(self, group: Group, row: int, agent: AgentSpec | Join) -> None:
        states = group.blueprint.states
        group.state[row, :states] = self.spec.initial(agent.id, "x0", agent.x0, states)
        group.w[row] = self.spec.initial(agent.id, "w0", agent.w0, group.w.shape[1])


def spread(y: Array, y_r: Array | None) -> Array:
    """The error of each tick: the widest spread of one output or, with a reference, the farthest from it."""
    with np.errstate(all="ignore"):
        gaps = np.ptp(y, axis=1) if y_r is None else np.abs(y - y_r[:, None]).max(axis=1)
        return np.asarray(gaps.max(axis=1))


def _orbit(start: Array, matrix: Array, ticks: int) -> Array:
    orbit = np.empty((ticks + 1, *start.shape))
    orbit[0] = start
    if start.size:
        step, now = np.ascontiguousarray(matrix.T), orbit[0]
        with np.errstate(all="ignore"):
            for following in orbit[1:]:
                now = now.dot(step, following)
    return orbit
