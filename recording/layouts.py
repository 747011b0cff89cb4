"""The rows of `layouts`. One holds a whole membership, or the members that differ from the row before."""

from collections.abc import Collection
from typing import Any

from flockstep.fleet.difference import differing
from flockstep.fleet.events import Link
from flockstep.fleet.graph import Graph
from flockstep.recording.encoding import Json, decode_membership, encode_membership
from flockstep.recording.format import Membership

CHANGE_BEGINS = '{"left"'
"""How the text of a row begins that is not whole."""


def encode_layout(membership: Membership, before: Membership | None) -> Json:
    if before is None:
        return encode_membership(membership)
    old, new = before.graph, membership.graph
    left, changed = ([], []) if old is new else new.since(old)[:2]
    names = differing(before.offsets, membership.offsets).union(changed, differing(old.bounds, new.bounds))
    names |= differing(before.actuals, membership.actuals)
    if old.roots is not new.roots:
        names |= (old.roots or frozenset()) ^ (new.roots or frozenset())
    members = sorted(filter(new.sources.__contains__, names), key=new.places.__getitem__)
    return {"left": left, **encode_membership(_part(membership, members))}


def _part(whole: Membership, names: list[str]) -> Membership:
    graph = whole.graph
    roots = None if graph.roots is None else graph.roots.intersection(names)
    links = Graph(_of(graph.sources, names), roots, _of(graph.bounds, names), graph.imperfect)
    models = tuple(whole.models[graph.places[name]] for name in names)
    return Membership(whole.tick, links, models, _of(whole.actuals, names), _of(whole.offsets, names))


def _of(entries: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: entries[name] for name in names if name in entries}


class Layout:
    """The membership that the rows so far come to. Reading a row takes no longer than that row is long."""

    def __init__(self) -> None:
        self._sources: dict[str, dict[str, Link]] = {}
        self._models: dict[str, str] = {}
        self._roots: set[str] = set()
        self._bounds: dict[str, Any] = {}
        self._actuals: dict[str, Any] = {}
        self._offsets: dict[str, Any] = {}

    def read(self, tick: int, data: Json) -> None:
        part = self._last = decode_membership(tick, data)
        left = data["left"] if "left" in data else list(self._sources)
        for name in left:
            del self._sources[name], self._models[name]
        self._sources |= part.graph.sources
        self._models |= part.by_member()
        restated = [*left, *part.graph.sources]
        self._roots.difference_update(restated)
        self._roots.update(part.graph.roots or ())
        for known in filter(None, (self._bounds, self._actuals, self._offsets)):
            for name in restated:
                known.pop(name, None)
        self._bounds |= part.graph.bounds
        self._actuals |= part.actuals
        self._offsets |= part.offsets

    def membership(self) -> Membership:
        last = self._last
        roots = None if last.graph.roots is None else frozenset(self._roots)
        graph = Graph(self._sources.copy(), roots, self._bounds.copy(), last.graph.imperfect)
        models = tuple(self._models.values())
        return Membership(last.tick, graph, models, self._actuals.copy(), self._offsets.copy())
