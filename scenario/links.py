"""The `graph` key: from a kind, a list, a file or a networkx graph to who listens to whom."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from flockstep.protocol.events import Link
from flockstep.scenario import limits, values
from flockstep.scenario.formats.edge_files import Edge, edges_in
from flockstep.scenario.formats.tables import read_table
from flockstep.scenario.graph_kinds import pairs_of_kind
from flockstep.scenario.reading import Invalid, Reading, child, choices, format_value, place
from flockstep.scenario.schema import GraphKeys, LinkKeys, as_list, validated

Sources = dict[str, dict[str, Link]]

_ONLY_FOR = {"columns": "grid", "degree": "random", "seed": "random"}


@dataclass(frozen=True)
class NodesAndEdges:
    """A graph that also lists its nodes, so that they keep their order and none goes unnoticed."""

    nodes: list[Any]
    edges: list[Any]
    undirected: bool


def read_links(data: Any, agents: Collection[str] | None, seed: int, reading: Reading) -> Sources | None:
    """Every agent's sources, or None after a fault.

    `agents` is empty where the graph is to name them, and None where their list is at fault.
    """
    before = len(reading.faults)
    nodes = None
    if isinstance(data, NodesAndEdges):
        nodes, data = data.nodes, {"edges": data.edges, "undirected": data.undirected}
    if isinstance(data, str | list):
        data = {"kind" if isinstance(data, str) else "edges": data}
    if (keys := validated(GraphKeys, data, "graph", reading)) is None:
        return None
    sources: Sources = {name: {} for name in agents or ()}
    with reading.at("graph"):
        _check_form(keys, reading)
        if nodes is not None:
            _add_nodes(sources, nodes)
        if keys.kind is not None:
            if agents is not None:
                _add_kind(sources, keys, seed)
        elif keys.file is not None:
            with reading.at("graph.file"):
                table = read_table(reading.file(keys.file), reading)
                # A title and a heading take a few lines.
                if table.text.count("\n") - table.text.count("\n\n") > limits.LINKS + 20:
                    raise _too_many("links", limits.LINKS)
                edges = edges_in(table, agents or (), reading)
                _add_edges(sources, edges, keys, lambda line: place(table.file, line), reading)
        else:
            edges = _listed_edges(keys.edges, reading)
            _add_edges(sources, edges, keys, lambda i: reading.origin.locate(f"graph.edges[{i}]"), reading)
        if agents is not None and not sources and len(reading.faults) == before:
            raise Invalid("the graph has no links, so it names no agents", "Add links, or list `agents`.")
    return sources if agents is not None and len(reading.faults) == before else None


def read_link(data: Any, path: str, reading: Reading) -> tuple[str, str, float | None] | None:
    """[from, to], [from, to, weight] or the same as a mapping."""
    if isinstance(data, list | tuple) and len(data) in (2, 3):
        try:
            weight = values.weight(data[2]) if len(data) == 3 else None
            return values.label(data[0]), values.label(data[1]), weight
        except Invalid as error:
            reading.reject(path, error)
    elif not isinstance(data, Mapping):
        reading.fault(path, f"{format_value(data)} is not a link", "Write [from, to] or [from, to, weight].")
    elif keys := validated(LinkKeys, data, path, reading):
        return keys.source, keys.listener, keys.weight
    return None


def _check_form(keys: GraphKeys, reading: Reading) -> None:
    for key, kind in _ONLY_FOR.items():
        if getattr(keys, key) is not None and keys.kind != kind:
            reading.fault(child("graph", key), f"`{key}` is only for the kind {kind}", "Leave it out.")
    given = [key for key in ("kind", "edges", "file") if getattr(keys, key) is not None]
    if len(given) != 1:
        problem = f"the graph is given by both {' and '.join(given)}" if given else "the graph has no links"
        raise Invalid(problem, "Give exactly one of `kind`, `edges` and `file`.")


def _add_nodes(sources: Sources, nodes: list[Any]) -> None:
    names = [values.label(node) for node in nodes]
    if len(set(names)) < len(names):
        raise Invalid("two nodes have the same id once they are written as text", "Relabel one of them.")
    if len(names) > limits.AGENTS:
        raise _too_many("agents", limits.AGENTS)
    if not sources:
        sources.update((name, {}) for name in names)
    elif (stranger := next((name for name in names if name not in sources), None)) is not None:
        raise Invalid(f"the node {stranger} is no agent", choices(stranger, sources, "agents"))


def _add_kind(sources: Sources, keys: GraphKeys, seed: int) -> None:
    if not sources:
        raise Invalid(f"a {keys.kind} graph does not say who the agents are", "Add agents: [{count: 6}].")
    names, rows, link = list(sources), list(sources.values()), Link(keys.weight)
    for source, listener in pairs_of_kind(keys, len(names), seed):
        rows[listener][names[source]] = link
        if keys.undirected:
            rows[source][names[listener]] = link


def _listed_edges(data: Any, reading: Reading) -> Iterator[Edge]:
    entries = as_list(data, "graph.edges", reading, "[[1, 2], [2, 3, 0.5]]")
    if len(entries) > limits.LINKS:
        raise _too_many("links", limits.LINKS)
    for i, entry in enumerate(entries):
        if link := read_link(entry, f"graph.edges[{i}]", reading):
            yield i, *link


def _add_edges(
    sources: Sources, edges: Iterable[Edge], keys: GraphKeys, locate: Callable[[int], str], reading: Reading
) -> None:
    closed, undirected, default = bool(sources), keys.undirected, keys.weight
    strangers: set[str] = set()
    # A million links of one weight share one value.
    repeats, link_of = False, cache(Link)
    for count, (where, source, listener, given) in enumerate(edges, 1):
        if count * (1 + undirected) > limits.LINKS:
            raise _too_many("links", limits.LINKS)
        for name in (source, listener):
            if name not in sources:
                if closed:
                    strangers.add(name)
                    known = [agent for agent in sources if agent not in strangers]
                    reading.add(locate(where), f"there is no agent {name}", choices(name, known, "agents"))
                elif len(sources) == limits.AGENTS:
                    raise _too_many("agents", limits.AGENTS)
                sources[name] = {}
        weight = default if given is None else given
        if source == listener:
            reading.add(locate(where), f"agent {source} cannot listen to itself", "Remove this link.")
        elif (earlier := sources[listener].get(source)) is None:
            sources[listener][source] = link_of(weight)
            if undirected:
                sources[source][listener] = link_of(weight)
        elif (first := earlier.weight) != weight:
            problem = f"duplicate link from {source} to {listener}, with weights {first:g} and {weight:g}"
            reading.add(locate(where), problem, "Keep one of the two.")
        elif not undirected and not repeats:
            repeats = True
            problem = f"the link from {source} to {listener} is repeated; a repeated link counts once"
            reading.warn(locate(where), problem, "For a stronger link, give it a weight.")


def _too_many(what: str, limit: int) -> Invalid:
    return Invalid(f"the graph has more than {limit:,} {what}, which is the limit", "Use a smaller one.")
