"""How far apart and how near the members of a fleet have been, at any tick."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from flockstep.fleet.criterion import fleet_error
from flockstep.fleet.events import Formation, Join
from flockstep.fleet.nearest import PairSearch
from flockstep.protocol.public_json import ClosestJson, ExtremesJson, finite
from flockstep.recording.format import Block
from flockstep.scenario.spec import Spec


class Extremes:
    """The largest spread and the closest approach in the blocks that it has seen, however they were cut.

    Distances count from the start if the fleet `has_places`, and otherwise from its first offset on.

    first: the error and the spread of tick 0, where it saw that tick
    """

    def __init__(self, *, has_places: bool) -> None:
        self.spread = 0.0
        self.closest: ClosestJson | None = None
        self.first = 0.0, 0.0
        self._has_places = has_places
        self._search = PairSearch()

    def see(self, block: Block) -> None:
        membership = block.membership
        spreads = fleet_error(membership.in_place(block.y), None)
        self.spread = float(np.fmax.reduce(spreads, initial=self.spread))
        if block.ticks[0] == 0:
            self.first = float(block.error[0]), float(spreads[0])
        if self._has_places or membership.offsets or self.closest:
            found = self._search.nearest(block.y, self.closest["distance"] if self.closest else np.inf)
            if found:
                names = membership.members
                ids = [names[found.one], names[found.other]]
                self.closest = {"distance": found.distance, "ids": ids, "tick": int(block.ticks[found.row])}

    def figures(self) -> ExtremesJson:
        return {"spread": finite(self.spread), "closest": self.closest}

    def restore(self, figures: Mapping[str, Any]) -> None:
        self.spread = np.inf if figures["spread"] is None else figures["spread"]
        self.closest = figures["closest"]


def has_places(spec: Spec) -> bool:
    """Whether the scenario gives some agent an offset at some time."""
    offsets = [agent.offset for agent in spec.agents]
    for _, event in spec.events:
        if isinstance(event, Join):
            offsets.append(event.offset)
        elif isinstance(event, Formation):
            offsets += (offset for _, offset in event.offsets)
    return any(offset and any(offset) for offset in offsets)


def of_samples(blocks: Iterable[Block], *, has_places: bool) -> ExtremesJson:
    """For a recording of format 1 or 2, which does not hold them."""
    extremes = Extremes(has_places=has_places)
    for block in blocks:
        extremes.see(block)
    return extremes.figures()
