"""The committed truth about a fleet between two ticks: members, links, states, ω and x_r."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flockstep.protocol.compiled import CompiledController, CompiledPlant, DesignedModel
from flockstep.protocol.criterion import fleet_error
from flockstep.protocol.errors import Fault, RefusedError
from flockstep.protocol.events import Disturb, Event, Join, Leave, SetReference
from flockstep.protocol.graph import Graph
from flockstep.protocol.system import Array
from flockstep.recording.format import Block, Membership
from flockstep.scenario.spec import AgentSpec, Spec

_MOST_PLANNED_VALUES = 2**18
"""Bounds the numbers held at once, so that memory does not grow with the length of a run."""

_FEW_MEMBERS = 12
"""A model with more members is quicker in a group of its own, where one matrix serves them all."""

Models = dict[str, DesignedModel]


@dataclass(eq=False)
class Group:
    """Members that are stepped together: those of one model, or of several small ones of the same shapes.

    Entry i of each list, and row i of `state` and `w`, belongs to `ids[i]`, at place `columns[i]` in the
    fleet. `S` is a stack with each model's matrix. The models follow each other, with equally many rows.
    """

    ids: list[str]
    columns: NDArray[np.intp]
    plants: list[CompiledPlant]
    controllers: list[CompiledController]
    S: Array
    state: Array
    w: Array

    @property
    def record_size(self) -> int:
        return self.plants[0].measured + self.plants[0].inputs


@dataclass(frozen=True, eq=False)
class ExogenousInputs:
    """The signals that enter a fleet from outside.

    ω (one array per group) and x_r over the coming ticks and one more, with y_r.
    """

    ticks: int
    w: list[Array]
    x_r: Array
    y_r: Array | None

    def after(self, ticks: int) -> "ExogenousInputs":
        y_r = None if self.y_r is None else self.y_r[ticks:]
        return ExogenousInputs(self.ticks - ticks, [w[ticks:] for w in self.w], self.x_r[ticks:], y_r)


class Fleet:
    """The members, their links and their states at one tick. `own` names those with a user's own plant."""

    def __init__(self, spec: Spec, models: Models, membership: Membership, tick: int) -> None:
        self.spec = spec
        self.models = models
        self.tick = tick
        self.own: set[str] = set()
        self.membership: Membership = membership
        self.x_r: Array = np.array(spec.reference.x0 if spec.reference else (), float).ravel()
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

    @property
    def degree_base(self) -> float:
        return self.groups[0].controllers[0].degree_base

    def plant_of(self, name: str, model: str) -> CompiledPlant:
        """The plant that is simulated for a member. It must have the shape of its model's."""
        return self.models[model].plant

    def find(self, name: str) -> tuple[Group, int]:
        group = next(group for group in self.groups if name in group.ids)
        return group, group.ids.index(name)

    def apply(self, event: Event) -> None:
        """Raises RefusedError before anything has changed."""
        graph = self.graph.changed(event)
        if isinstance(event, Join | Leave):
            models = self.membership.by_member() | (
                {event.id: event.model} if isinstance(event, Join) else {}
            )
            before = self._rows
            self._arrange(Membership(self.tick, graph, tuple(models[name] for name in graph.sources)))
            for model in self._rows.keys() & before.keys():
                (group, rows), (old, old_rows) = self._rows[model], before[model]
                kept = [row for row in range(old_rows.start, old_rows.stop) if old.ids[row] != event.id]
                group.state[rows][: len(kept)], group.w[rows][: len(kept)] = old.state[kept], old.w[kept]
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
        """Run the exosystems ahead. Each tick is the same product however time is cut up."""
        per_tick = sum(group.w.size + len(group.ids) * group.record_size for group in self.groups)
        ticks = max(1, min(most, _MOST_PLANNED_VALUES // per_tick))
        w = [_orbit(group.w, group.S, ticks) for group in self.groups]
        if (reference := self.spec.reference) is None:
            return ExogenousInputs(ticks, w, np.zeros((ticks + 1, 0)), None)
        x_r = _orbit(self.x_r, reference.A[None], ticks)
        with np.errstate(all="ignore"):
            y_r = np.zeros((ticks, len(reference.C)))
            for column in range(len(reference.A)):
                y_r += x_r[:-1, column, None] * reference.C[:, column]
        return ExogenousInputs(ticks, w, x_r, y_r)

    def advance(self, exogenous: ExogenousInputs, records: Sequence[Array], states: Sequence[Array]) -> Block:
        """Take each group's records, (ticks, members, m and u), of the first ticks that were planned."""
        ticks, members = len(records[0]), len(self.membership.models)
        outputs = self.groups[0].controllers[0].outputs
        y = np.empty((ticks, members, outputs))
        u = np.full((ticks, members, max(group.plants[0].inputs for group in self.groups)), np.nan)
        z = {}
        for group, record, state, w in zip(self.groups, records, states, exogenous.w, strict=True):
            measured, inputs = group.plants[0].measured, group.plants[0].inputs
            columns = group.columns if len(self._rows) > 1 else slice(None)
            y[:, columns] = record[:, :, :outputs]
            u[:, columns, :inputs] = record[:, :, measured:]
            for name in sorted(self.own.intersection(group.ids)) if self.own else ():
                z[name] = record[:, group.ids.index(name), outputs:measured]
            group.state, group.w = state, w[ticks].copy()
        self.x_r = exogenous.x_r[ticks]
        y_r = None if exogenous.y_r is None else exogenous.y_r[:ticks]
        first, self.tick = self.tick, self.tick + ticks
        return Block(self.membership, np.arange(first, self.tick), fleet_error(y, y_r), y, u, y_r, z)

    def snapshot(self) -> Array:
        """x_r, then the states and the ω of each model's members, as one vector."""
        return np.concatenate([part.ravel() for part in self.parts()])

    def restore(self, snapshot: Array) -> None:
        parts = self.parts()
        pieces = np.split(snapshot, np.cumsum([part.size for part in parts[:-1]]))
        for part, piece in zip(parts, pieces, strict=True):
            part[...] = piece.reshape(part.shape)

    def parts(self) -> list[Array]:
        of_models = (part[rows] for group, rows in self._rows.values() for part in (group.state, group.w))
        return [self.x_r, *of_models]

    def inspect(self, name: str) -> dict[str, Any]:
        group, row = self.find(name)
        parts = group.controllers[row].named(group.state[row, group.plants[row].states :])
        return {key: values.tolist() for key, values in parts.items()}

    def _arrange(self, membership: Membership) -> None:
        self.membership = membership
        places: dict[str, list[int]] = {}
        for column, model in enumerate(membership.models):
            places.setdefault(model, []).append(column)
        alike: dict[object, list[str]] = {}
        for model, columns in places.items():
            _, plant, controller = self.models[model]
            shapes = len(columns), plant.states, plant.inputs, plant.matrix.shape, controller.matrix.shape
            alike.setdefault(shapes if len(columns) <= _FEW_MEMBERS else model, []).append(model)
        self.groups = [self._group({model: places[model] for model in models}) for models in alike.values()]
        rows: dict[str, tuple[Group, slice]] = {}
        for group, models in zip(self.groups, alike.values(), strict=True):
            each = len(group.ids) // len(models)
            rows |= {model: (group, slice(i * each, (i + 1) * each)) for i, model in enumerate(models)}
        # In the order of the models' first members, which is that of a snapshot.
        self._rows: dict[str, tuple[Group, slice]] = {model: rows[model] for model in places}

    def _group(self, places: dict[str, list[int]]) -> Group:
        names, models = self.membership.members, self.membership.models
        columns = [column for columns in places.values() for column in columns]
        plants = [self.plant_of(names[i], models[i]) for i in columns]
        controllers = [self.models[models[i]].controller for i in columns]
        S = np.array([self.models[model].system.S for model in places])
        state = np.zeros((len(columns), plants[0].states + len(controllers[0].matrix)))
        w = np.zeros((len(columns), S.shape[1]))
        return Group([names[i] for i in columns], np.array(columns), plants, controllers, S, state, w)

    def _place(self, group: Group, row: int, agent: AgentSpec | Join) -> None:
        x, group.w[row] = self.spec.initial(agent.id, self.models[agent.model].system, agent.x0, agent.w0)
        group.state[row, : len(x)] = x


def _orbit(start: Array, matrices: Array, ticks: int) -> Array:
    """`start` and its next `ticks` values, with its rows shared out evenly among a stack of matrices."""
    orbit = np.empty((ticks + 1, *start.shape))
    orbit[0] = start
    if start.size:
        steps = np.ascontiguousarray(matrices.swapaxes(1, 2))
        stacked = orbit.reshape(ticks + 1, len(steps), -1, steps.shape[1])
        multiply, step, values = (
            (np.matmul, steps, stacked) if len(steps) > 1 else (np.ndarray.dot, steps[0], orbit)
        )
        with np.errstate(all="ignore"):
            for now, following in pairwise(values):
                multiply(now, step, following)
    return orbit
