"""Who listens to whom, and the rule that every change must keep: nobody is stranded."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from flockstep.protocol.errors import Fault, RefusedError, listed
from flockstep.protocol.events import Disturb, Event, Heard, Join, Leave, Link, Links, Unlink


@dataclass(frozen=True)
class Graph:
    """A fleet's links. `changed` returns a new graph, so a refusal leaves nothing half done.

    sources: listener → source → weight, with an entry for every member, in the fleet's order
    roots:   the members that receive y_r; None where there is no reference
    bounds:  in-degree bounds that the user gave
    held:    the (source, listener) links that a warm-up still holds back
    """

    sources: dict[str, dict[str, float]]
    roots: frozenset[str] | None = None
    bounds: dict[str, float] = field(default_factory=dict)
    held: frozenset[tuple[str, str]] = frozenset()

    def edges(self) -> Iterator[tuple[str, str, float]]:
        """Every (source, listener, weight), held or not."""
        for listener, sources in self.sources.items():
            for source, weight in sources.items():
                yield source, listener, weight

    def weighted(self, listener: str, degree_base: float) -> tuple[list[tuple[str, float]], float]:
        """The scaled weights of the links in use, in the order of summing; and that of the reference."""
        links = sorted(
            link for link in self.sources[listener].items() if (link[0], listener) not in self.held
        )
        scale = degree_base + max(math.fsum(a for _, a in links), self.bounds.get(listener, 0.0))
        return [(source, a / scale) for source, a in links], self.is_root(listener) / scale

    def listeners(self, source: str) -> Links:
        return tuple((name, links[source]) for name, links in self.sources.items() if source in links)

    def is_root(self, name: str) -> bool:
        return self.roots is not None and name in self.roots

    def adjacency(self) -> sparse.csr_array:
        """The sparse matrix of a_ij, in the fleet's order: row i listens to column j."""
        index = {name: i for i, name in enumerate(self.sources)}
        links = self.sources.values()
        starts = np.cumsum([0, *map(len, links)])
        columns = np.fromiter((index[name] for row in links for name in row), np.int32)
        weights = np.fromiter((weight for row in links for weight in row.values()), float)
        return sparse.csr_array((weights, columns, starts.astype(np.int32)), shape=(len(index), len(index)))

    def stranded(self) -> list[str]:
        """The members that no root reaches or, without a reference, that the best leader does not."""
        names = list(self.sources)
        flow = self.adjacency().T.tocsr()
        if self.roots is not None:
            reached = _reached(flow, [i for i, name in enumerate(names) if name in self.roots])
        else:
            reached = max((_reached(flow, [leader]) for leader in _leaders(flow)), key=np.count_nonzero)
        return [names[i] for i in np.flatnonzero(~reached)]

    def changed(self, event: Event) -> "Graph":
        """The graph after an event. Raises RefusedError where the event cannot or may not happen."""
        match event:
            case Join():
                return self._unless_stranding(self._joined(event), event)
            case Leave():
                return self._unless_stranding(self._left(event), event)
            case Link(source, listener, weight):
                self._require(source, listener)
                if source == listener:
                    raise _refusal(f"agent {source} cannot listen to itself", "Name two different agents.")
                return self._relinked(source, listener, weight)
            case Unlink(source, listener):
                self._require(source, listener)
                if source not in self.sources[listener]:
                    raise _refusal(
                        f"agent {listener} does not listen to {source}",
                        f"A link is FROM TO, and {listener} listens to "
                        f"{listed(self.sources[listener]) or 'nobody'}.",
                    )
                return self._unless_stranding(self._relinked(source, listener, None), event)
            case Heard(name):
                return replace(self, held=frozenset(link for link in self.held if link[0] != name))
            case Disturb(name):
                self._require(name)
        return self

    def _require(self, *names: str) -> None:
        if unknown := [name for name in dict.fromkeys(names) if name not in self.sources]:
            raise _refusal(f"there is no agent {listed(unknown)}", f"The members are {listed(self.sources)}.")

    def _unless_stranding(self, after: "Graph", event: Join | Leave | Unlink) -> "Graph":
        stranded = [] if event.force else after.stranded()
        # After a forced change, only stranding still more agents is refused.
        if not stranded or set(stranded) <= set(self.stranded()):
            return after
        loss = "every root" if self.roots is not None else "the rest of the fleet"
        remedy = {
            "join": "Give it a member to listen to",
            "leave": "Bridge its links, or add a link first",
            "unlink": "Add another link first",
        }[event.kind]
        raise _refusal(
            f"this {event.kind} would strand {listed(stranded, 40)}, cut off from {loss}",
            f"{remedy}; or force the change.",
        )

    def _relinked(self, source: str, listener: str, weight: float | None) -> "Graph":
        links = {name: a for name, a in self.sources[listener].items() if name != source}
        if weight is not None:
            links[source] = weight
        return replace(self, sources={**self.sources, listener: links}, held=self.held - {(source, listener)})

    def _joined(self, join: Join) -> "Graph":
        if join.id in self.sources:
            raise _refusal(f"the id {join.id} is in use", "Choose another id.")
        self._require(*(name for name, _ in join.listens_to + join.heard_by))
        if join.root and self.roots is None:
            raise _refusal(f"agent {join.id} cannot be a root without a reference", "Leave out `root`.")
        sources = {**self.sources, join.id: dict(join.listens_to)}
        for listener, weight in join.heard_by:
            sources[listener] = {**sources[listener], join.id: weight}
        # A newcomer that hears nothing has nothing to catch up with.
        warms = join.warmup != 0 if join.listens_to or join.root else bool(join.warmup)
        return Graph(
            sources,
            self.roots | {join.id} if self.roots is not None and join.root else self.roots,
            self.bounds if join.degree_bound is None else {**self.bounds, join.id: join.degree_bound},
            self.held | {(join.id, listener) for listener, _ in join.heard_by if warms},
        )

    def _left(self, leave: Leave) -> "Graph":
        gone = leave.id
        self._require(gone)
        if len(self.sources) == 1:
            raise _refusal(f"agent {gone} is the last member", "Stop the run instead.")
        listeners = self.listeners(gone)
        sources = {name: links for name, links in self.sources.items() if name != gone}
        held = {link for link in self.held if gone not in link}
        for listener, weight in listeners:
            links = sources[listener] = {name: a for name, a in sources[listener].items() if name != gone}
            taken = {name: a for name, a in self.sources[gone].items() if name != listener and leave.bridge}
            for name, a in taken.items():
                if name not in links and (name, gone) in self.held:
                    held.add((name, listener))
                # The lost link's weight is shared out, so the listener's in-degree stays as it was.
                links[name] = links.get(name, 0.0) + weight * a / sum(taken.values())
        roots = None if self.roots is None else self.roots - {gone}
        if roots is not None and leave.bridge and self.is_root(gone):
            roots |= {listener for listener, _ in listeners}
        bounds = {name: bound for name, bound in self.bounds.items() if name != gone}
        after = Graph(sources, roots, bounds, frozenset(held))
        if leave.bridge and roots is None and not self.sources[gone] and after.stranded():
            # A leader has no sources to hand over, so its first listener takes its place.
            for listener, weight in listeners[1:]:
                sources[listener].setdefault(listeners[0][0], weight)
        return after


def _refusal(problem: str, remedy: str) -> RefusedError:
    return RefusedError(Fault("", problem, remedy))


def _reached(flow: sparse.csr_array, starts: list[int]) -> np.ndarray[Any, np.dtype[np.bool_]]:
    if not starts:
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
