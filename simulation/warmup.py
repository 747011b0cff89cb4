"""When a newcomer may be heard. The answer depends on the outputs alone, never on the window."""

import numpy as np

from flockstep.fleet.criterion import allowed_error, fleet_error, magnitude
from flockstep.fleet.events import Event, Heard, Join, Leave
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array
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
        elif isinstance(event, Join) and any(
            graph.sources[name][event.id].held for name, _ in event.heard_by
        ):
            if event.warmup is None:
                self.auto[event.id] = [tick, tick]
            else:
                self.due[event.id] = tick + event.warmup

    def see(self, block: Block, tolerance: float, *, noisy: bool) -> None:
        """In a fleet with stated noise, nobody can come closer than the tolerance."""
        if not self.auto:
            return
        graph, y = block.membership.graph, block.membership.in_place(block.y)
        is_settled = np.ones(len(graph.sources), bool)
        is_settled[[graph.places[name] for name in (*self.due, *self.auto)]] = False
        # Nobody can come closer to a fleet than its members are to each other.
        spread = fleet_error(y[:, is_settled], block.yr) if is_settled.any() else 0.0
        allowed = allowed_error(spread, magnitude(block.y))[:, None]
        spells = list(self.auto.values())
        is_early = block.ticks[:, None] - [joined for joined, _ in spells] < _LOOSEN_AFTER * (not noisy)
        bound = np.where(is_early, min(tolerance, _CAUGHT_UP), tolerance)
        is_behind = _gaps(list(self.auto), graph, y, block.yr) > allowed + bound
        since = ((block.ticks[:, None] + 1) * is_behind).max(axis=0)
        for spell, tick in zip(spells, since.tolist(), strict=True):
            spell[1] = tick or spell[1]

    def finished(self, tick: int) -> list[str]:
        return [name for name, due in self.due.items() if due <= tick] + [
            name
            for name, (joined, since) in self.auto.items()
            if (tick - joined) % _LOOK_EVERY == 0 and tick - since >= _LOOK_EVERY
        ]

    def next_look(self, tick: int) -> list[int]:
        looks = [tick + _LOOK_EVERY - (tick - joined) % _LOOK_EVERY for joined, _ in self.auto.values()]
        return [*self.due.values(), *looks]


def _gaps(names: list[str], graph: Graph, y: Array, y_r: Array | None) -> Array:
    """As (ticks, newcomers): how far each is from the reference, or else from the farthest of its sources."""
    own = y[:, [graph.places[name] for name in names]]
    with np.errstate(all="ignore"):
        if y_r is not None:
            return np.asarray(np.abs(y_r[:, None] - own).max(axis=2))
        links = [(i, graph.places[source]) for i, name in enumerate(names) for source in graph.sources[name]]
        listeners, sources = np.array(links, int).reshape(-1, 2).T
        gaps = np.zeros((len(names), len(y)))
        np.maximum.at(gaps, listeners, np.abs(y[:, sources] - own[:, listeners]).max(axis=2).T)
    return gaps.T
