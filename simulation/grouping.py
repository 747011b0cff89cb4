"""Which members of a fleet are stepped together, and where each one's state lies."""

from typing import NamedTuple

import numpy as np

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


class _Kind(NamedTuple):
    """What members share whose states lie side by side: a model, and in their plants S and the sizes."""

    model: str
    states: int
    noisy: bool
    entrywise: bool
    S: bytes


class _SimulatedPlant(NamedTuple):
    """The plant of all members that have one model and one `actual`."""

    kind: _Kind
    compiled: CompiledPlant
    actual: Actual


class Grouping:
    """The groups of one membership, with all states zero.

    `rows` has the group and the rows of each kind, in the order of the kinds' first members, which is that
    of a snapshot. Plants that were compiled `before` are used again.
    """

    _plants: dict[_Key, _SimulatedPlant]

    def __init__(self, membership: Membership, models: Models, seed: int, before: "Grouping | None") -> None:
        self._models, self._seed, self._names = models, seed, membership.members
        self._keys = list(zip(membership.models, map(membership.actuals.get, self._names), strict=True))
        known = before._plants if before else {}
        # Plants that have left are forgotten, so that memory does not grow with the joins.
        self._plants = {key: known.get(key) or self._compiled(*key) for key in dict.fromkeys(self._keys)}
        places: dict[_Kind, list[int]] = {}
        for column, key in enumerate(self._keys):
            places.setdefault(self._plants[key].kind, []).append(column)
        alike: dict[object, list[_Kind]] = {}
        for kind, columns in places.items():
            alike.setdefault(self._shapes(columns) if len(columns) <= _FEW_MEMBERS else kind, []).append(kind)
        self.groups = [self._group([places[kind] for kind in kinds]) for kinds in alike.values()]
        rows: dict[_Kind, tuple[Group, slice]] = {}
        for group, kinds in zip(self.groups, alike.values(), strict=True):
            each = len(group.ids) // len(kinds)
            rows |= {kind: (group, slice(i * each, (i + 1) * each)) for i, kind in enumerate(kinds)}
        self.rows: dict[_Kind, tuple[Group, slice]] = {kind: rows[kind] for kind in places}

    def system(self, model: str, actual: str | None) -> System:
        """What is simulated for the members that have these."""
        return self._plants[model, actual].actual.system

    def take_states(self, before: "Grouping", but: str) -> None:
        """From the grouping before one member joined or left."""
        for kind in self.rows.keys() & before.rows.keys():
            (group, rows), (old, old_rows) = self.rows[kind], before.rows[kind]
            kept = [row for row in range(old_rows.start, old_rows.stop) if old.ids[row] != but]
            group.state[rows][: len(kept)], group.w[rows][: len(kept)] = old.state[kept], old.w[kept]

    def _compiled(self, model: str, text: str | None) -> _SimulatedPlant:
        system, plant, law = self._models[model]
        actual = actual_plant(system, text)
        if actual.system is not system:
            plant = CompiledPlant.of(actual, law.measured, individual=text is not None)
        is_noisy = actual.noise is not None
        kind = _Kind(model, plant.states, is_noisy, plant.entrywise, actual.system.S.tobytes())
        return _SimulatedPlant(kind, plant, actual)

    def _shapes(self, columns: list[int]) -> object:
        """What must be equal in kinds that share a group."""
        kind, plant, _ = self._plants[self._keys[columns[0]]]
        system, _, law = self._models[kind.model]
        sizes = len(columns), plant.inputs, plant.matrix.shape, kind._replace(model="", S=bytes(len(kind.S)))
        return sizes, law.steps_with if system.operation.output_limits is None else kind.model

    def _group(self, places: list[list[int]]) -> Group:
        keys, columns = self._keys, [column for columns in places for column in columns]
        ids, plants = [self._names[i] for i in columns], [self._plants[keys[i]].compiled for i in columns]
        laws = [self._models[keys[i][0]].law for i in columns]
        S = np.array([self.system(*keys[columns[0]]).S for columns in places])
        state = np.zeros((len(columns), plants[0].states + laws[0].states))
        w = np.zeros((len(columns), S.shape[1]))
        kind, _, actual = self._plants[keys[columns[0]]]
        noise = noise_streams(self._seed, ids, plants[0].measured) if kind.noisy else None
        limits = actual.system.operation.output_limits
        return Group(ids, np.array(columns), plants, laws, S, state, w, noise, limits)
