"""Agents that come too near each other or too far apart, in a dry run."""

from collections.abc import Iterator

import numpy as np

from flockstep.analysis.starts import is_drawn
from flockstep.common.errors import Fault
from flockstep.fleet.events import Event, Formation, Join, Leave, SetReference, Vector
from flockstep.fleet.nearest import AXES, PairSearch
from flockstep.fleet.outputs import in_common, output_at
from flockstep.recording.format import Block
from flockstep.scenario.spec import Spec

_NEAR = 0.5
"""A pass is near below this share of the spacing."""
_APART = 0.05
"""A fleet comes apart at this share of the way that its reference travels."""


class NearPasses:
    """The closest approach below a share of the spacing: the least distance of two places in the formation.

    A fleet that starts closer than that is held to the spacing that it has reached. One whose starts
    were drawn is judged only once it is in formation.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec, self._search = spec, PairSearch()
        self._wanted, self._reached = _spacing(spec), 0.0
        self._is_drawn = any(is_drawn(spec, agent, loads_too=False) for agent in spec.agents)
        self._is_moved = False
        self._worst: tuple[float, str, str] | None = None

    def note(self, event: Event) -> None:
        if isinstance(event, Formation | Join | SetReference):
            self._is_moved = not isinstance(event, SetReference)

    def see(self, block: Block) -> None:
        if self._is_drawn:
            self._is_drawn = np.ptp(block.membership.in_place(block.y[0]), axis=0).max() > self._wanted / 4
        if self._is_drawn or not block.membership.offsets:
            return
        if self._reached < self._wanted and (now := self._search.nearest(block.y[:1])):
            self._reached = max(self._reached, min(now.distance, self._wanted))
        below = self._worst[0] if self._worst else _NEAR * self._reached
        if found := self._search.nearest(block.y, below):
            spec, names = self._spec, block.membership.members
            unit = in_common(spec.outputs[:AXES])
            problem = (
                f"at {block.ticks[found.row] * spec.dt:.4g} s, agents {names[found.one]} and "
                f"{names[found.other]} pass within {unit.amount(found.distance)} of each other, where the "
                f"formation's spacing is {unit.amount(self._wanted)}"
            )
            remedy = "Widen the offsets, change the reference more gently, or make the plants more alike."
            if self._is_moved or not spec.events:
                remedy = "Give starts and places whose paths do not cross, or change the formation in stages."
            self._worst = found.distance, problem, f"No controller avoids collisions. {remedy}"

    def warnings(self) -> Iterator[Fault]:
        if self._worst:
            yield Fault(self._spec.locate("agents"), *self._worst[1:])


def _spacing(spec: Spec) -> float:
    """The lesser of the first formation's and the last one's, since those between may be steps of a move."""
    places = {agent.id: agent.offset for agent in spec.agents}
    first = _least_distance(places) or np.inf
    for at, event in spec.events:
        if at >= spec.ticks:
            break
        if isinstance(event, Formation):
            places |= dict(event.offsets)
        elif isinstance(event, Join):
            places[event.id] = event.offset
        elif isinstance(event, Leave):
            places.pop(event.id, None)
    return min(first, _least_distance(places))


def _least_distance(places: dict[str, Vector | None]) -> float:
    """Zero where agents are meant to meet: those with no offset, or on a line those with the same."""
    given = [place[:AXES] for place in places.values() if place and any(place[:AXES])]
    if not given or len(given) < len(places) - 1:
        return 0.0
    given += [(0.0,) * len(given[0])] * (len(places) - len(given))
    points = np.array(given if len(given[0]) == 1 else sorted(set(given)))
    found = PairSearch().nearest(points[None])
    return found.distance if found else 0.0


class Separations:
    """The largest spread of a fleet that was together, while its reference moves on without a jump."""

    def __init__(self, spec: Spec, least: float) -> None:
        self._spec, self._least = spec, least
        self._is_together = False
        self._next = self._slack = self._travel = np.zeros(1)
        self._worst: dict[int, tuple[float, int, str, str]] = {}

    def note(self, event: Event) -> None:
        if isinstance(event, Formation | Join):
            self._is_together = False

    def see(self, block: Block) -> None:
        if block.yr is None:
            return
        steps = abs(np.diff(block.yr, axis=0))
        if (abs(block.yr[0] - self._next) > self._slack).any():
            self._is_together = False
        self._next, self._slack = block.yr[-1], 2 * steps.max(axis=0, initial=0.0) + self._least
        self._travel = self._travel + steps.sum(axis=0)
        y = block.membership.in_place(block.y)
        spreads = np.ptp(y, axis=1)
        together = np.logical_or.accumulate((spreads <= self._least).all(axis=1)) | self._is_together
        self._is_together = bool(together[-1])
        for j, k in enumerate((spreads * together[:, None]).argmax(axis=0).tolist()):
            if together[k] and spreads[k, j] > self._worst.get(j, (self._least,))[0]:
                names, order = block.membership.members, y[k, :, j].argsort()
                self._worst[j] = spreads[k, j], int(block.ticks[k]), names[order[0]], names[order[-1]]

    def warnings(self) -> Iterator[Fault]:
        spec = self._spec
        for j, (spread, tick, low, high) in self._worst.items():
            if spread > _APART * self._travel[j] > 0:
                output = output_at(spec.outputs, j)
                yield Fault(
                    spec.locate("agents"),
                    f"at {tick * spec.dt:.4g} s the fleet has come apart: agent {low} is "
                    f"{output.amount(spread)} below agent {high} in {output.name}, where the reference "
                    f"travels {output.amount(self._travel[j])} in all",
                    "No agent waits for another. Move the reference no faster than the weakest can follow, "
                    "and make more agents roots.",
                )
