"""Which members of a fleet are stepped together, and where each one's state lies."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.coupling import Indices
from flockstep.fleet.draws import noise_streams
from flockstep.fleet.plant import CompiledPlant
from flockstep.fleet.system import Actual, System
from flockstep.law.designed import DesignedModel
from flockstep.recording.format import Membership
from flockstep.scenario.models.actual import actual_plant
from flockstep.simulation.group import Group

_FEW_MEMBERS = 12
"""A model with more members is quicker in a group of its own, where one matrix serves them all."""

Models = dict[str, DesignedModel]
_Key = tuple[str, str | None]
"""A model's name, and the text of a member's own `actual`."""


@dataclass(eq=False)
class _Label:
    """A number for something that members may have in common, by which numpy can sort them."""

    number: int


@dataclass(eq=False)
class _SimulatedPlant:
    """The plant of all members that have one model and one `actual`.

    kind:   what members share whose states lie side by side: a model, and in their plants S and the sizes
    shapes: what must be equal in kinds that share a group
    """

    compiled: CompiledPlant
    actual: Actual
    kind: _Label
    shapes: _Label


class _Members(NamedTuple):
    """What groups need of each member, in the fleet's order."""

    kinds: Indices
    shapes: Indices
    ids: NDArray[Any]
    plants: NDArray[Any]
    compiled: NDArray[Any]
    laws: NDArray[Any]
    S: NDArray[Any]
    noise_keys: NDArray[Any]


class Grouping:
    """The groups of a fleet's members. A member's state is zero at first.

    A join or a leave makes new groups with the others' states, and runs no Python for each member or kind.
    """

    def __init__(self, membership: Membership, models: Models, seed: int) -> None:
        self._models, self._seed, self._numbers = models, seed, count()
        # What has left is forgotten, so that memory does not grow with the joins.
        self._plants: WeakValueDictionary[_Key, _SimulatedPlant] = WeakValueDictionary()
        self._labels: WeakValueDictionary[Hashable, _Label] = WeakValueDictionary()
        names = membership.members
        keys = zip(membership.models, map(membership.actuals.get, names), strict=True)
        self._members = self._described(names, list(keys))
        self._arrange()

    def kinds(self) -> list[tuple[Group, slice]]:
        """Each kind's group and rows, in the order of their first members, as a snapshot has them."""
        found = []
        for group in self.groups:
            each = len(group.ids) // len(group.S)
            found += [(group, slice(row, row + each)) for row in range(0, len(group.ids), each)]
        return sorted(found, key=lambda kind: kind[0].columns[kind[1].start])

    def system(self, column: int) -> System:
        """What is simulated for the member at this place."""
        plant: _SimulatedPlant = self._members.plants[column]
        return plant.actual.system

    def find(self, column: int) -> tuple[Group, int]:
        """The group of the member at this place, and its row there."""
        return self.groups[self._group_of[column]], int(self._row_of[column])

    def add(self, name: str, model: str, actual: str | None) -> None:
        stayed, joiner = np.arange(len(self._members.ids)), self._described([name], [(model, actual)])
        self._members = _Members(*map(np.concatenate, zip(self._members, joiner, strict=True)))
        self._rearrange(stayed)

    def remove(self, column: int) -> None:
        stayed = np.flatnonzero(np.arange(len(self._members.ids)) != column)
        self._members = _Members(*(each[stayed] for each in self._members))
        self._rearrange(stayed)

    def _described(self, names: list[str], keys: list[_Key]) -> _Members:
        rows = {key: row for row, key in enumerate(dict.fromkeys(keys))}
        which = np.fromiter(map(rows.__getitem__, keys), int)
        plants, laws = [self._plant(*key) for key in rows], [self._models[model].law for model, _ in rows]
        kinds, shapes = np.array([(plant.kind.number, plant.shapes.number) for plant in plants]).T
        shared = (
            plants,
            [plant.compiled for plant in plants],
            laws,
            [plant.actual.system.S for plant in plants],
        )
        objects = [np.fromiter(each, object)[which] for each in shared]
        noise_keys = np.full(len(names), b"", object)
        for i in np.flatnonzero(np.array([plant.actual.noise is not None for plant in plants])[which]):
            noise_keys[i] = noise_streams(self._seed, [names[i]], laws[which[i]].measured).tobytes()
        return _Members._make([kinds[which], shapes[which], np.array(names, object), *objects, noise_keys])

    def _plant(self, model: str, text: str | None) -> _SimulatedPlant:
        if known := self._plants.get((model, text)):
            return known
        system, plant, law = self._models[model]
        actual = actual_plant(system, text)
        if actual.system is not system:
            plant = CompiledPlant.of(actual, law.measured, individual=text is not None)
        S, stepping = actual.system.S, (plant.states, actual.noise is not None, plant.entrywise)
        steps_with = law.steps_with if system.operation.output_limits is None else model
        kind = self._label(model, stepping, S.tobytes())
        shapes = self._label(steps_with, stepping, S.shape, plant.inputs, plant.matrix.shape)
        return self._plants.setdefault((model, text), _SimulatedPlant(plant, actual, kind, shapes))

    def _label(self, *common: Hashable) -> _Label:
        return self._labels.setdefault(common, _Label(next(self._numbers)))

    def _arrange(self) -> None:
        """Groups, and the kinds within each, are in the order of their first members."""
        members = self._members
        first, size = _firsts(members.kinds)
        few = members.shapes * (_FEW_MEMBERS + 1) + size
        leader = _firsts(np.where(size <= _FEW_MEMBERS, few, -1 - first))[0]
        order = np.argsort(leader * len(first) + first, kind="stable")
        self._group_of, self._row_of = np.empty((2, len(order)), int)
        self.groups: list[Group] = []
        for columns in np.split(order, np.flatnonzero(np.diff(leader[order])) + 1):
            self._group_of[columns], self._row_of[columns] = len(self.groups), np.arange(len(columns))
            self.groups.append(self._group(columns, size[columns[0]]))

    def _rearrange(self, stayed: Indices) -> None:
        """`stayed` has the earlier place of each member but a joiner."""
        before, group_of, row_of = self.groups, self._group_of[stayed], self._row_of[stayed]
        self._arrange()
        moves = group_of * len(self.groups) + self._group_of[: len(stayed)]
        for move in np.flatnonzero(np.bincount(moves)).tolist():
            old, new = before[move // len(self.groups)], self.groups[move % len(self.groups)]
            columns = np.flatnonzero(moves == move)
            old_rows, rows = row_of[columns], self._row_of[columns]
            new.state[rows], new.w[rows] = old.state[old_rows], old.w[old_rows]
            if old.shifts is not None:
                new.shift(rows, old.shifts[old_rows])

    def _group(self, columns: Indices, of_each_kind: int) -> Group:
        members = self._members
        ids, plants, laws = (each[columns].tolist() for each in (members.ids, members.compiled, members.laws))
        S = np.array(members.S[columns[::of_each_kind]].tolist())
        state = np.zeros((len(columns), plants[0].states + laws[0].states))
        w = np.zeros((len(columns), S.shape[1]))
        noise = None
        if members.noise_keys[columns[0]]:
            noise = np.frombuffer(b"".join(members.noise_keys[columns]), np.uint64).reshape(len(columns), -1)
        limits = self.system(columns[0]).operation.output_limits
        return Group(ids, columns, plants, laws, S, state, w, noise, limits)


def _firsts(numbers: Indices) -> tuple[Indices, Indices]:
    """For each entry, the place of the first that equals it, and how many do."""
    _, firsts, which, counts = np.unique(numbers, return_index=True, return_inverse=True, return_counts=True)
    return firsts[which], counts[which]
