"""Who listens to whom, and the rule that every change must keep: nobody is stranded."""

import weakref
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, repeat
from operator import contains
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from flockstep.common.errors import Fault, RefusedError, listed
from flockstep.fleet import events
from flockstep.fleet.coupling import Coupling, divisor
from flockstep.fleet.difference import GraphDifference

_Stranding = events.Join | events.Leave | events.Unlink


@dataclass(frozen=True)
class Graph:
    """A fleet's links. `changed` returns a new graph, so a refusal leaves nothing half done.

    sources: listener → source → link, with an entry for every member, in the fleet's order
    roots:   the members that receive y_r; None where there is no reference
    bounds:  in-degree bounds that the user gave
    imperfect: some link delays or loses messages, or once did. The fleet then uses the law for such links

    A new graph shares the links of the members that its event does not touch, so none may change in place.
    """

    sources: dict[str, dict[str, events.Link]]
    roots: frozenset[str] | None = None
    bounds: dict[str, float] = field(default_factory=dict)
    imperfect: bool = False
    _couplings: dict[float, Coupling] = field(default_factory=dict, init=False, repr=False, compare=False)
    _listeners: dict[str, events.Links] = field(default_factory=dict, init=False, repr=False, compare=False)
    _since: list[Any] = field(default_factory=list, init=False, repr=False, compare=False)
    _reaching: set[str] = field(default_factory=set, init=False, repr=False, compare=False)
    """Empty until it is known that nobody is stranded. Then it has a root, or a member that reaches all."""

    @cached_property
    def places(self) -> dict[str, int]:
        """Each member's index in the fleet's order."""
        return dict(zip(self.sources, range(len(self.sources)), strict=True))

    def since(self, before: "Graph") -> GraphDifference:
        """From a graph that events have turned into this one. The engine and the recording both ask."""
        if not self._since or self._since[0]() is not before:
            self._since[:] = weakref.ref(before), GraphDifference.between(before.sources, self.sources)
        return self._since[1]  # type: ignore[no-any-return]

    def edges(self) -> Iterator[tuple[str, str, events.Link]]:
        """Every (source, listener, link), held or not."""
        for listener, sources in self.sources.items():
            for source, link in sources.items():
                yield source, listener, link

    @cached_property
    def held(self) -> list[tuple[str, str]]:
        """The (source, listener) of each link that is held back, sorted."""
        return sorted((source, listener) for source, listener, link in self.edges() if link.held)

    def weighted(self, listener: str, degree_base: float) -> tuple[list[tuple[str, float]], float]:
        """The scaled weights of the links in use, in the order of summing; and that of the reference."""
        links = sorted((name, link.weight) for name, link in self.sources[listener].items() if not link.held)
        scale = divisor(degree_base, [a for _, a in links], self.bounds.get(listener, 0.0))
        return [(source, a / scale) for source, a in links], self.is_root(listener) / scale

    def coupling(self, degree_base: float, before: "Graph | None" = None) -> Coupling:
        """`weighted` for the whole fleet. It is kept, since the review and the engine both ask.

        With a graph that events have turned into this one, only the members that they touched are weighed.
        """
        if degree_base in self._couplings:
            return self._couplings[degree_base]
        if before is None:
            coupling = self._coupling_of(self.sources, degree_base)
        else:
            difference = self.since(before)
            kept = before.coupling(degree_base).of_listeners(difference.was_kept, difference.moved)
            coupling = kept.merged(self._coupling_of(difference.changed, degree_base))
        return self._couplings.setdefault(degree_base, coupling)

    def listeners(self, source: str) -> events.Links:
        if source not in self._listeners:
            names = compress(self.sources, map(contains, self.sources.values(), repeat(source)))
            self._listeners[source] = tuple((name, self.sources[name][source]) for name in names)
        return self._listeners[source]

    def is_root(self, name: str) -> bool:
        return self.roots is not None and name in self.roots

    def adjacency(self) -> sparse.csr_array:
        """The sparse matrix of a_ij, in the fleet's order: row i listens to column j."""
        index, links = self.places, self.sources.values()
        starts = np.cumsum([0, *map(len, links)])
        columns = np.fromiter((index[name] for row in links for name in row), np.int32)
        weights = np.fromiter((link.weight for row in links for link in row.values()), float)
        return sparse.csr_array((weights, columns, starts.astype(np.int32)), shape=(len(index), len(index)))

    def stranded(self) -> list[str]:
        """The members that no root reaches or, without a reference, that the best leader does not."""
        names = list(self.sources)
        flow = self.adjacency().T.tocsr()
        if self.roots is not None:
            choices = [[i for i, name in enumerate(names) if name in self.roots]]
        else:
            choices = [[leader] for leader in _leaders(flow)]
        tried = ((reached_from(flow, starts), starts) for starts in choices)
        reached, starts = max(tried, key=lambda each: np.count_nonzero(each[0]))
        if reached.all() and not self._reaching:
            self._reaching.add(names[starts[0]])
        return [names[i] for i in np.flatnonzero(~reached)]

    def changed(self, event: events.Event) -> "Graph":
        """The graph after an event. Raises RefusedError where the event cannot or may not happen."""
        match event:
            case events.Join():
                return self._unless_stranding(self._joined(event), event)
            case events.Leave():
                return self._unless_stranding(self._left(event), event)
            case events.SetLink(source, listener, link):
                self._require(source, listener)
                if source == listener:
                    raise _refusal(f"agent {source} cannot listen to itself", "Name two different agents.")
                return self._as_connected(self._relinked(source, listener, link))
            case events.Unlink(source, listener):
                self._require(source, listener)
                if source not in self.sources[listener]:
                    known = listed(self.sources[listener]) or "nobody"
                    remedy = f"A link is FROM TO, and {listener} listens to {known}."
                    raise _refusal(f"agent {listener} does not listen to {source}", remedy)
                return self._unless_stranding(self._relinked(source, listener, None), event)
            case events.Heard(name):
                heard = {
                    listener: self.sources[listener] | {name: link._replace(held=False)}
                    for listener, link in self.listeners(name)
                }
                return self._as_connected(replace(self, sources=self.sources | heard))
            case events.Disturb(name):
                self._require(name)
            case events.Formation(offsets):
                self._require(*dict(offsets))
        return self

    def _coupling_of(self, names: Iterable[str], degree_base: float) -> Coupling:
        place = self.places
        terms: list[float] = []
        for name in names:
            listener, (links, root) = place[name], self.weighted(name, degree_base)
            for source, weight in links:
                terms += listener, place[source], weight
            terms += (listener, len(place), root) if root else ()
        listeners, sources, weights = np.reshape(terms, (-1, 3)).T
        return Coupling(listeners.astype(int), sources.astype(int), weights)

    def _as_connected(self, after: "Graph") -> "Graph":
        """For a graph that has this one's members, and all of its links."""
        if "places" in vars(self):
            vars(after)["places"] = self.places
        after._reaching.update(self._reaching)
        return after

    def _still_reaching(self, after: "Graph", event: _Stranding) -> set[str]:
        """`_reaching` after an event, as far as a search near that event can tell."""
        if not (reaching := self._reaching):
            return reaching
        starts = reaching if after.roots is None else after.roots
        match event:
            case events.Join():
                holds = bool(event.listens_to or event.root)
            case events.Unlink(_, listener):
                holds = after._are_reached([listener], starts)
            case events.Leave(gone, bridge):
                listeners = [name for name, _ in self.listeners(gone)]
                if after.roots is None and gone in reaching:
                    starts = reaching = set(listeners[:1])
                    bridge = False
                holds = bridge or after._are_reached(listeners, starts)
        return reaching if holds else set()

    def _are_reached(self, names: list[str], starts: Collection[str]) -> bool:
        """By a search upstream from each. It says no where that would take longer than searching all."""
        visits = 2 * len(self.sources)
        for name in names:
            seen, queue = {name}, deque([name])
            while queue and queue[0] not in starts:
                if (visits := visits - 1) < 0:
                    return False
                fresh = [source for source in self.sources[queue.popleft()] if source not in seen]
                seen.update(fresh)
                queue.extend(fresh)
            if not queue:
                return False
        return True

    def _require(self, *names: str) -> None:
        if unknown := [name for name in dict.fromkeys(names) if name not in self.sources]:
            raise _refusal(f"there is no agent {listed(unknown)}", f"The members are {listed(self.sources)}.")

    def _unless_stranding(self, after: "Graph", event: _Stranding) -> "Graph":
        after._reaching.update(self._still_reaching(after, event))
        stranded = [] if event.force or after._reaching else after.stranded()
        # After a forced change, only stranding still more agents is refused.
        if not stranded or set(stranded) <= set(self.stranded()):
            return after
        loss = "every root" if self.roots is not None else "the rest of the fleet"
        remedy = {
            "join": "Give it a member to listen to",
            "leave": "Bridge its links, or add a link first",
            "unlink": "Add another link first",
        }[event.kind]
        problem = f"this {event.kind} would strand {listed(stranded, 40)}, cut off from {loss}"
        raise _refusal(problem, f"{remedy}; or force the change.")

    def _relinked(self, source: str, listener: str, link: events.Link | None) -> "Graph":
        links = without(self.sources[listener], source) | ({} if link is None else {source: link})
        imperfect = self.imperfect or (link is not None and link.imperfect)
        return replace(self, sources=self.sources | {listener: links}, imperfect=imperfect)

    def _joined(self, join: events.Join) -> "Graph":
        if join.id in self.sources:
            raise _refusal(f"the id {join.id} is in use", "Choose another id.")
        self._require(*(name for name, _ in join.listens_to + join.heard_by))
        if join.root and self.roots is None:
            raise _refusal(f"agent {join.id} cannot be a root without a reference", "Leave out `root`.")
        # A newcomer that hears nothing has nothing to catch up with.
        warms = join.warmup != 0 if join.listens_to or join.root else bool(join.warmup)
        own = {name: link._replace(held=False) for name, link in join.listens_to}
        sources = self.sources | {join.id: own}
        for listener, link in join.heard_by:
            sources[listener] = sources[listener] | {join.id: link._replace(held=warms)}
        roots = self.roots | {join.id} if self.roots is not None and join.root else self.roots
        bounds = self.bounds if join.degree_bound is None else {**self.bounds, join.id: join.degree_bound}
        imperfect = self.imperfect or any(link.imperfect for link in events.links_made(join))
        return Graph(sources, roots, bounds, imperfect)

    def _left(self, leave: events.Leave) -> "Graph":
        gone = leave.id
        self._require(gone)
        if len(self.sources) == 1:
            raise _refusal(f"agent {gone} is the last member", "Stop the run instead.")
        listeners, sources = self.listeners(gone), without(self.sources, gone)
        for listener, lost in listeners:
            links = sources[listener] = without(sources[listener], gone)
            taken = without(self.sources[gone], listener) if leave.bridge else {}
            total = sum(link.weight for link in taken.values())
            for name, link in taken.items():
                # The lost link's weight is shared out, so the listener's in-degree stays as it was.
                worse = events.Link(0.0, link.held, max(link.delay, lost.delay), max(link.loss, lost.loss))
                had = links.get(name, worse)
                links[name] = had._replace(weight=had.weight + lost.weight * link.weight / total)
        roots = None if self.roots is None else self.roots - {gone}
        if roots is not None and leave.bridge and self.is_root(gone):
            roots |= {listener for listener, _ in listeners}
        after = Graph(sources, roots, without(self.bounds, gone), self.imperfect)
        if leave.bridge and roots is None and not self.sources[gone] and listeners[1:] and after.stranded():
            # A leader has no sources to hand over, so its first listener takes its place.
            for listener, lost in listeners[1:]:
                sources[listener].setdefault(listeners[0][0], lost._replace(held=False))
        return after


def without(entries: dict[str, Any], name: str) -> dict[str, Any]:
    if name not in entries:
        return entries
    others = entries.copy()
    del others[name]
    return others


def _refusal(problem: str, remedy: str) -> RefusedError:
    return RefusedError(Fault("", problem, remedy))


def reached_from(flow: Any, starts: list[int] | NDArray[np.intp]) -> NDArray[np.bool_]:
    """All that these places lead to, where flow[i, j] leads from i to j. It may be sparse."""
    if not len(starts):
        return np.zeros(flow.shape[0], bool)
    steps = csgraph.dijkstra(flow, indices=starts, unweighted=True, min_only=True)
    return np.asarray(np.isfinite(steps))


def _leaders(flow: sparse.csr_array, most: int = 100) -> list[int]:
    """One member of each group that hears nobody outside itself. A spanning tree needs exactly one."""
    count, group = csgraph.connected_components(flow, connection="strong")
    source, listener = flow.nonzero()
    hears = np.zeros(count, bool)
    hears[group[listener[group[source] != group[listener]]]] = True
    first = np.sort(np.unique(group, return_index=True)[1][~hears])
    # With very many, try those in the largest pieces: the choice only affects whom a message names.
    piece = csgraph.connected_components(flow, connection="weak")[1]
    return [int(i) for i in first[np.argsort(-np.bincount(piece)[piece[first]], kind="stable")][:most]]
