"""The `graph` key: from a kind, a list, a file, a matrix or a networkx graph to who listens to whom."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from flockstep.fleet.events import Link
from flockstep.scenario import limits, values
from flockstep.scenario.formats.archives import ARCHIVES
from flockstep.scenario.formats.edge_files import (
    AS_A_MATRIX,
    Edge,
    column_roles,
    edges_in,
    with_blanks_noticed,
)
from flockstep.scenario.formats.files import read_text
from flockstep.scenario.formats.networkx_files import graph_in_text, nodes_and_edges, read_graph_file
from flockstep.scenario.formats.tables import table_of
from flockstep.scenario.graphs.adjacency import matrix_links
from flockstep.scenario.graphs.kinds import pairs_of_kind
from flockstep.scenario.graphs.link_maker import LinkMaker, Written
from flockstep.scenario.matrices import LabelledRows
from flockstep.scenario.reading import Invalid, Reading, child, choices, format_value, place, printable
from flockstep.scenario.schema import GraphKeys, LinkKeys, as_list, validated
from flockstep.scenario.values import check_graph_size, too_many

Sources = dict[str, dict[str, Link]]

_ONLY_FOR = {"columns": "grid", "degree": "random", "seed": "random"}


@dataclass(frozen=True)
class NodesAndEdges:
    """A graph that also lists its nodes, so that they keep their order and none goes unnoticed."""

    nodes: list[Any]
    edges: list[Any]
    undirected: bool


def read_links(
    data: Any, agents: Collection[str] | None, seed: int, dt: float, reading: Reading
) -> tuple[Sources, Link] | None:
    """Every agent's sources, and the link that has what the graph says of all links. None after a fault.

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
    maker = LinkMaker(dt, reading)
    written = (keys.weight, keys.delay, keys.loss)
    usual = maker.make(written, Link(), partial(reading.origin.locate, "graph.delay"))

    def add(edges: Iterable[Edge], locate: Callable[[int], str]) -> None:
        _add_edges(sources, edges, keys.undirected, maker, usual, locate, reading)

    with reading.at("graph"):
        _check_form(keys, reading)
        if nodes is not None:
            _add_nodes(sources, nodes)
        if keys.kind is not None:
            if agents is not None:
                _add_kind(sources, keys, usual, seed)
        elif keys.file is not None:
            with reading.at("graph.file"):
                file = reading.origin.resolve(keys.file)
                add(_file_edges(sources, file, keys, reading), partial(place, str(file)))
        elif keys.edges is None:
            key = "laplacian" if keys.adjacency is None else "adjacency"
            with reading.at(path := child("graph", key)):
                add(_matrix_edges(sources, key, keys, reading), lambda _: reading.origin.locate(path))
        else:
            listed = _listed_edges(keys.edges, keys.undirected, reading)
            add(listed, lambda i: reading.origin.locate(f"graph.edges[{i}]"))
        if agents is not None and not sources and len(reading.faults) == before:
            raise Invalid("the graph has no links, so it names no agents", "Add links, or list `agents`.")
    return (sources, usual) if agents is not None and len(reading.faults) == before else None


def read_link(data: Any, path: str, reading: Reading) -> tuple[str, str, Written] | None:
    """[from, to], [from, to, weight], or a mapping, which may also have a delay and a loss."""
    if isinstance(data, list | tuple) and len(data) in (2, 3):
        try:
            weight = values.weight(data[2]) if len(data) == 3 else None
            return values.label(data[0]), values.label(data[1]), (weight, None, None)
        except Invalid as error:
            reading.reject(path, error)
    elif not isinstance(data, Mapping):
        remedy = "Write [from, to] or [from, to, weight], or as in {from: 1, to: 2, delay: 0.3, loss: 0.1}."
        reading.fault(path, f"{format_value(data)} is not a link", remedy)
    elif keys := validated(LinkKeys, data, path, reading):
        return keys.source, keys.listener, keys.written
    return None


def _check_form(keys: GraphKeys, reading: Reading) -> None:
    for key, kind in _ONLY_FOR.items():
        if getattr(keys, key) is not None and keys.kind != kind:
            reading.fault(child("graph", key), f"`{key}` is only for the kind {kind}", "Leave it out.")
    forms = ("kind", "edges", "file", "adjacency", "laplacian")
    given = [key for key in forms if getattr(keys, key) is not None]
    if len(given) != 1:
        problem = f"the graph is given by both {' and '.join(given)}" if given else "the graph has no links"
        raise Invalid(problem, "Give exactly one of `kind`, `edges`, `file`, `adjacency` and `laplacian`.")


def _add_nodes(sources: Sources, nodes: list[Any]) -> None:
    names = [values.label(node) for node in nodes]
    if len(set(names)) < len(names):
        raise Invalid("two nodes have the same id once they are written as text", "Relabel one of them.")
    check_graph_size(len(names), 0)
    if not sources:
        sources.update((name, {}) for name in names)
    elif (stranger := next((name for name in names if name not in sources), None)) is not None:
        raise Invalid(f"the node {stranger} is no agent", choices(stranger, sources, "agents"))


def _add_kind(sources: Sources, keys: GraphKeys, link: Link, seed: int) -> None:
    if not sources:
        raise Invalid(f"a {keys.kind} graph does not say who the agents are", "Add agents: [{count: 6}].")
    names, rows = list(sources), list(sources.values())
    for source, listener in pairs_of_kind(keys, len(names), seed):
        rows[listener][names[source]] = link
        if keys.undirected:
            rows[source][names[listener]] = link


def _file_edges(sources: Sources, file: Path, keys: GraphKeys, reading: Reading) -> Iterable[Edge]:
    nodes, edges = _read_file(file, set(sources), keys.undirected, reading)
    _add_nodes(sources, nodes)
    return edges if "weight" in keys.model_fields_set else with_blanks_noticed(edges, str(file), reading)


def _read_file(
    file: Path, agents: Collection[str], undirected: bool, reading: Reading
) -> tuple[list[str], Iterable[Edge]]:
    """The nodes, where the file lists them, and the links."""
    if file.suffix.lower() in ARCHIVES:
        remedy = AS_A_MATRIX.format(f"{{file: {printable(file.name)}}}")
        raise Invalid(f"{format_value(file.name)} holds matrices, and not a list of links", remedy)
    if (graph := read_graph_file(file, reading)) is not None:
        return nodes_and_edges(graph, file, agents, reading)
    text = read_text(file, limits.DATA_BYTES, reading)
    if (graph := graph_in_text(text, file)) is not None:
        return nodes_and_edges(graph, file, agents, reading)
    return [], edges_in(table_of(text, str(file)), agents, undirected, reading)


def _matrix_edges(sources: Sources, key: str, keys: GraphKeys, reading: Reading) -> list[Edge]:
    if "weight" in keys.model_fields_set:
        problem = "`weight` is not used, since the matrix holds the weights"
        reading.warn(reading.origin.locate("graph.weight"), problem, "Scale the matrix instead.")
    names, edges = matrix_links(getattr(keys, key), key, sources, reading) or ([], [])
    _add_nodes(sources, names)
    return edges


def _listed_edges(data: Any, undirected: bool, reading: Reading) -> Iterator[Edge]:
    entries = as_list(data, "graph.edges", reading, "[[1, 2], [2, 3, 0.5]]")
    check_graph_size(0, len(entries) * (1 + undirected))
    if isinstance(data, LabelledRows):
        entries = _by_columns(data)
    if len(entries) > 3 and all(isinstance(row, list) and len(row) == len(entries) for row in entries):
        raise Invalid("this is a square matrix, and not a list of links", AS_A_MATRIX.format("MATRIX"))
    for i, entry in enumerate(entries):
        if link := read_link(entry, f"graph.edges[{i}]", reading):
            yield i, *link


def _by_columns(frame: LabelledRows) -> list[Any]:
    """A data frame's links, by the names of its columns where those say which end is which."""
    roles = column_roles(frame.columns)
    if roles.count("from") != 1 or roles.count("to") != 1:
        return frame
    keys = [
        role or ("weight" if len(roles) == 3 else name)
        for role, name in zip(roles, frame.columns, strict=True)
    ]
    return [dict(zip(keys, row, strict=True)) for row in frame]


def _add_edges(
    sources: Sources,
    edges: Iterable[Edge],
    undirected: bool,
    maker: LinkMaker,
    usual: Link,
    locate: Callable[[int], str],
    reading: Reading,
) -> None:
    closed, repeats = bool(sources), False
    strangers: set[str] = set()
    for count, (where, source, listener, written) in enumerate(edges, 1):
        if count * (1 + undirected) > limits.LINKS:
            raise too_many("links", limits.LINKS)
        for name in (source, listener):
            if name not in sources:
                if closed:
                    strangers.add(name)
                    known = [agent for agent in sources if agent not in strangers]
                    reading.add(locate(where), f"there is no agent {name}", choices(name, known, "agents"))
                elif len(sources) == limits.AGENTS:
                    raise too_many("agents", limits.AGENTS)
                sources[name] = {}
        link = maker.make(written, usual, partial(locate, where))
        if source == listener:
            reading.add(locate(where), f"agent {source} cannot listen to itself", "Remove this link.")
        elif (earlier := sources[listener].get(source)) is None:
            sources[listener][source] = link
            if undirected:
                sources[source][listener] = link
        elif earlier != link:
            weights = f"weights {earlier.weight:g} and {link.weight:g}"
            unlike = weights if earlier.weight != link.weight else "another delay or loss"
            problem = f"duplicate link from {source} to {listener}, with {unlike}"
            reading.add(locate(where), problem, "Keep one of the two.")
        elif not undirected and not repeats:
            repeats = True
            problem = f"the link from {source} to {listener} is repeated; a repeated link counts once"
            reading.warn(locate(where), problem, "For a stronger link, give it a weight.")
