"""Which members of a fleet are stepped together, and where each one's state lies."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count
from operator import itemgetter
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.coupling import Indices
from flockstep.fleet.draws import noise_streams
from flockstep.fleet.plant import CompiledPlant
from flockstep.fleet.system import Actual, System
from flockstep.law.designed import DesignedModel
from flockstep.law.interface import Law
from flockstep.recording.format import Membership
from flockstep.scenario.models.actual import actual_plant
from flockstep.simulation.group import Group

_FEW_MEMBERS = 12
"""A model with more members is quicker in a group of its own, where one matrix serves them all."""

Models = dict[str, DesignedModel]
_Key = tuple[str, str | None]
"""A model's name, and the text of a member's own `actual`."""


class _Kind(NamedTuple):
    """What members share whose states lie side by side: a model, and in their plants S and the sizes."""

    model: str
    states: int
    noisy: bool
    entrywise: bool
    S: bytes


@dataclass(eq=False)
class _SimulatedPlant:
    """The plant of all members that have one model and one `actual`."""

    kind: _Kind
    compiled: CompiledPlant
    actual: Actual


class _Members(NamedTuple):
    """What groups need of the members, in the fleet's order. `kinds` has a number for each one's kind."""

    kinds: Indices
    ids: NDArray[Any]
    plants: NDArray[Any]
    compiled: NDArray[Any]
    laws: NDArray[Any]
    noise_keys: NDArray[Any]


class Grouping:
    """The groups of a fleet's members. A join or a leave makes new groups, with the others' states.

    `rows` has the group and the rows of each kind, in the order of the kinds' first members, which is that
    of a snapshot. A member's state is zero at first.
    """

    def __init__(self, membership: Membership, models: Models, seed: int) -> None:
        self._models, self._seed = models, seed
        # Plants that have left are forgotten, so that memory does not grow with the joins.
        self._plants: WeakValueDictionary[_Key, _SimulatedPlant] = WeakValueDictionary()
        self._numbers: dict[_Kind, int] = {}
        self._next_number = count()
        names = membership.members
        self._members = self._described(
            names, zip(membership.models, map(membership.actuals.get, names), strict=True)
        )
        self._arrange()

    def system(self, column: int) -> System:
        """What is simulated for the member at this place."""
        plant: _SimulatedPlant = self._members.plants[column]
        return plant.actual.system

    def find(self, column: int) -> tuple[Group, int]:
        """The group of the member at this place, and its row there."""
        group, rows = self.rows[self._members.plants[column].kind]
        return group, rows.start + int(group.columns[rows].searchsorted(column))

    def add(self, name: str, model: str, actual: str | None) -> None:
        joiner = self._described([name], [(model, actual)])
        self._members = _Members(*map(np.concatenate, zip(self._members, joiner, strict=True)))
        self._rearrange(gone=-1)

    def remove(self, column: int) -> None:
        self._members = _Members(
            *(np.concatenate([each[:column], each[column + 1 :]]) for each in self._members)
        )
        self._rearrange(gone=column)

    def _described(self, names: list[str], keys: Iterable[_Key]) -> _Members:
        known: dict[_Key, tuple[int, _SimulatedPlant, Law]] = {}
        rows = []
        for name, key in zip(names, keys, strict=True):
            if key not in known:
                plant = self._plants[key] = self._plants.get(key) or self._compiled(*key)
                number = self._numbers.setdefault(plant.kind, next(self._next_number))
                known[key] = number, plant, self._models[key[0]].law
            number, plant, law = known[key]
            noise = noise_streams(self._seed, [name], law.measured).tobytes() if plant.kind.noisy else b""
            rows.append((number, name, plant, plant.compiled, law, noise))
        numbers, *objects = zip(*rows, strict=True)
        return _Members(np.array(numbers), *(np.fromiter(each, object) for each in objects))

    def _arrange(self) -> None:
        numbers, plants = self._members.kinds, self._members.plants
        order = np.argsort(numbers, kind="stable")
        by_kind = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
        places = {plants[columns[0]].kind: columns for columns in sorted(by_kind, key=itemgetter(0))}
        self._numbers = {kind: self._numbers[kind] for kind in places}
        alike: dict[object, list[_Kind]] = {}
        for kind, columns in places.items():
            alike.setdefault(self._shapes(columns) if len(columns) <= _FEW_MEMBERS else kind, []).append(kind)
        self.groups = [self._group([places[kind] for kind in kinds]) for kinds in alike.values()]
        rows: dict[_Kind, tuple[Group, slice]] = {}
        for group, kinds in zip(self.groups, alike.values(), strict=True):
            each = len(group.ids) // len(kinds)
            rows |= {kind: (group, slice(i * each, (i + 1) * each)) for i, kind in enumerate(kinds)}
        self.rows: dict[_Kind, tuple[Group, slice]] = {kind: rows[kind] for kind in places}

    def _rearrange(self, gone: int) -> None:
        before = self.rows
        self._arrange()
        for kind in self.rows.keys() & before.keys():
            (group, rows), (old, old_rows) = self.rows[kind], before[kind]
            kept = old_rows.start + np.flatnonzero(old.columns[old_rows] != gone)
            rows = slice(rows.start, rows.start + len(kept))
            group.state[rows], group.w[rows] = old.state[kept], old.w[kept]
            if old.shifts is not None:
                group.shift(rows, old.shifts[kept])

    def _compiled(self, model: str, text: str | None) -> _SimulatedPlant:
        system, plant, law = self._models[model]
        actual = actual_plant(system, text)
        if actual.system is not system:
            plant = CompiledPlant.of(actual, law.measured, individual=text is not None)
        is_noisy = actual.noise is not None
        kind = _Kind(model, plant.states, is_noisy, plant.entrywise, actual.system.S.tobytes())
        return _SimulatedPlant(kind, plant, actual)

    def _shapes(self, columns: Indices) -> object:
        """What must be equal in kinds that share a group."""
        first: _SimulatedPlant = self._members.plants[columns[0]]
        kind, plant = first.kind, first.compiled
        system, _, law = self._models[kind.model]
        sizes = len(columns), plant.inputs, plant.matrix.shape, kind._replace(model="", S=bytes(len(kind.S)))
        return sizes, law.steps_with if system.operation.output_limits is None else kind.model

    def _group(self, places: list[Indices]) -> Group:
        members, columns = self._members, np.concatenate(places)
        ids, plants, laws = (each[columns].tolist() for each in (members.ids, members.compiled, members.laws))
        S = np.array([self.system(each[0]).S for each in places])
        state = np.zeros((len(columns), plants[0].states + laws[0].states))
        w = np.zeros((len(columns), S.shape[1]))
        noise = None
        if keys := members.noise_keys[columns[0]] and b"".join(members.noise_keys[columns]):
            noise = np.frombuffer(keys, np.uint64).reshape(len(columns), -1)
        limits = self.system(columns[0]).operation.output_limits
        return Group(ids, columns, plants, laws, S, state, w, noise, limits)
