"""When a newcomer may be heard. The answer depends on the outputs alone, never on the window."""

import numpy as np

from flockstep.fleet.criterion import allowed_error, fleet_error, magnitude
from flockstep.fleet.events import Event, Heard, Join, Leave
from flockstep.fleet.graph import Graph
from flockstep.recording.format import Block, WarmupRecord

_LOOK_EVERY = 25
_CAUGHT_UP = 1e-6
_LOOSEN_AFTER = 5000
"""Ticks after which a looser tolerance of the scenario's is good enough."""


class Warmups(WarmupRecord):
    """The warm-ups that are under way. It decides when each one ends."""

    def __contains__(self, name: str) -> bool:
        return name in self.due or name in self.auto

    def note(self, event: Event, tick: int, graph: Graph) -> None:
        if isinstance(event, Leave | Heard):
            self.due.pop(event.id, None)
            self.auto.pop(event.id, None)
        elif isinstance(event, Join) and any(link.held for _, link in graph.listeners(event.id)):
            if event.warmup is None:
                self.auto[event.id] = [tick, tick]
            else:
                self.due[event.id] = tick + event.warmup

    def see(self, block: Block, tolerance: float, *, noisy: bool) -> None:
        """In a fleet with stated noise, nobody can come closer than the tolerance."""
        if not self.auto:
            return
        column = {name: i for i, name in enumerate(block.membership.members)}
        settled = [i for name, i in column.items() if name not in self]
        y = block.membership.in_place(block.y)
        # Nobody can come closer to a fleet than its members are to each other.
        spread = fleet_error(y[:, settled], block.yr) if settled else 0.0
        allowed = allowed_error(spread, magnitude(block.y))
        for name, spell in self.auto.items():
            if block.yr is None:
                leads = y[:, [column[source] for source in block.membership.graph.sources[name]]]
            else:
                leads = block.yr[:, None]
            gap = fleet_error(leads, y[:, column[name]])
            is_early = block.ticks - spell[0] < _LOOSEN_AFTER * (not noisy)
            bound = np.where(is_early, min(tolerance, _CAUGHT_UP), tolerance)
            if len(behind := np.flatnonzero(gap > allowed + bound)):
                spell[1] = int(block.ticks[behind[-1]]) + 1

    def finished(self, tick: int) -> list[str]:
        return [name for name, due in self.due.items() if due <= tick] + [
            name
            for name, (joined, since) in self.auto.items()
            if (tick - joined) % _LOOK_EVERY == 0 and tick - since >= _LOOK_EVERY
        ]

    def next_look(self, tick: int) -> list[int]:
        looks = [tick + _LOOK_EVERY - (tick - joined) % _LOOK_EVERY for joined, _ in self.auto.values()]
        return [*self.due.values(), *looks]
