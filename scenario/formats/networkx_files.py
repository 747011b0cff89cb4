"""The files that networkx writes, read by networkx once they are known to be within the limits."""

import io
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.parsers import expat

from flockstep.scenario import limits, values
from flockstep.scenario.formats.edge_files import Edge, warn_of_unused
from flockstep.scenario.formats.files import read_bytes, read_text
from flockstep.scenario.reading import Invalid, Reading, format_value, printable
from flockstep.scenario.values import check_graph_size

_NAMES = {".graphml": "GraphML", ".gexf": "GEXF", ".gml": "GML", ".adjlist": "an adjacency list"}
_WITH_DATA = re.compile(r"[^\s{]+(?:\s+|([,;|])\s*)[^\s{]+\s*\{.*\}\s*")
_FIRST_LINE = re.compile(r"^[^#\n].*", re.MULTILINE)
_NUMPY_NUMBER = re.compile(r"\bnp\.(?:float|u?int)\d+\(([^()]*)\)")
_NEWER_GEXF = re.compile(rb"http://(?:www\.)?gexf\.net/1\.[23](?:draft)?")
_OF_THE_FORMAT = {"id", "key", "networkx_key", "type", "graphics", "viz"}


def read_graph_file(path: Path, reading: Reading) -> Any:
    """The networkx graph in a file whose name says what it is, or None for any other name."""
    suffix = path.suffix.lower()
    if suffix not in (*_NAMES, ".xml"):
        return None
    import networkx as nx

    if suffix in (".gml", ".adjlist"):
        text = read_text(path, limits.DATA_BYTES, reading)
        return _gml(text, path) if suffix == ".gml" else _adjacency_list(text, path)
    raw = read_bytes(path, limits.DATA_BYTES)
    is_gexf = _checked_xml(raw, path) == "gexf"
    with _parsing(path, _NAMES[".gexf" if is_gexf else ".graphml"]):
        if is_gexf:
            # Gephi writes 1.3, which most releases of networkx do not know. Its nodes and edges are the same.
            return nx.read_gexf(io.BytesIO(_NEWER_GEXF.sub(b"http://www.gexf.net/1.2draft", raw)))
        return nx.read_graphml(io.BytesIO(raw))


def graph_in_text(text: str, path: Path) -> Any:
    """The networkx graph in text that shows itself to be one of networkx's lists, or None."""
    if re.match(r"#.*\n# GMT ", text):
        return _adjacency_list(text, path)
    first = _FIRST_LINE.search(text)
    form = first and _WITH_DATA.fullmatch(first[0][:10_000])
    return _edge_list(text, form[1], path) if form else None


def nodes_and_edges(
    graph: Any, path: Path, agents: Collection[str], reading: Reading
) -> tuple[list[str], list[Edge]]:
    """An undirected edge gives a link each way. Nodes go by their labels where only those are the agents."""
    ids = {node: values.label(node) for node in graph}
    labels = {node: str(label) for node, label in graph.nodes(data="label")}
    if not all(name in agents for name in ids.values()) and all(name in agents for name in labels.values()):
        ids = labels
    default = graph.graph.get("edge_default")
    default = default if isinstance(default, dict) else {}
    edges: list[Edge] = []
    unused: dict[str, Any] = {}
    for source, listener, data in graph.edges(data=True):
        unused |= data
        try:
            weight, delay, loss = (
                None if (given := data.get(key, default.get(key))) is None else read(given)
                for key, read in values.OF_A_LINK.items()
            )
        except Invalid as error:
            problem = f"{error.problem} (on the link from {ids[source]} to {ids[listener]})"
            raise Invalid(problem, error.remedy, file=str(path)) from None
        edges.append((0, ids[source], ids[listener], (weight, delay, loss)))
        if not graph.is_directed() and source != listener:
            edges.append((0, ids[listener], ids[source], (weight, delay, loss)))
    names = [str(name) for name in unused if name not in (*_OF_THE_FORMAT, *values.OF_A_LINK)]
    warn_of_unused(names, "edge attribute", "weight" in unused, printable(str(path)), reading)
    return list(ids.values()), edges


def _edge_list(text: str, separator: str | None, path: Path) -> Any:
    import networkx as nx

    check_graph_size(0, text.count("{"))
    where = [0]

    def lines() -> Iterator[str]:
        for where[0], line in enumerate(io.StringIO(text), 1):
            if line.strip() and not line.startswith("#"):
                # networkx would pass over a line with one name.
                if len(line.split(separator, 1)) < 2 or len(line) > 10_000:
                    raise ValueError("this line is not one link")
                # numpy 2 writes its numbers as calls, which are never evaluated.
                yield _NUMPY_NUMBER.sub(r"\1", line)

    try:
        return nx.parse_edgelist(lines(), None, separator, nx.MultiDiGraph)
    except (TypeError, ValueError):
        remedy = "Write each link as in a b {'weight': 2}, with plain values, and no spaces in an id."
        raise Invalid("this is no link of an edge list", remedy, file=str(path), line=where[0]) from None


def _adjacency_list(text: str, path: Path) -> Any:
    import networkx as nx

    lines = [kept for line in text.split("\n") if (kept := line.partition("#")[0].strip())]
    separator = "," if any("," in line for line in lines) and not any(" " in line for line in lines) else None
    check_graph_size(len(lines), sum(len(line.split(separator, limits.LINKS + 1)) - 1 for line in lines))
    with _parsing(path, _NAMES[".adjlist"]):
        return nx.parse_adjlist(lines, delimiter=separator, create_using=nx.DiGraph)


def _gml(text: str, path: Path) -> Any:
    import networkx as nx

    check_graph_size(*(sum(1 for _ in re.finditer(rf"\b{word}\s*\[", text)) for word in ("node", "edge")))
    with _parsing(path, _NAMES[".gml"]):
        graph = nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)
        labels = dict(graph.nodes(data="label"))
        is_named = None not in labels.values() and len(set(labels.values())) == len(labels)
        return nx.relabel_nodes(graph, labels) if is_named else graph


def _checked_xml(raw: bytes, path: Path) -> str:
    """The name of the outermost element. This pass builds nothing, so no file can make it costly."""
    parser = expat.ParserCreate()
    found = dict.fromkeys(("node", "edge", "graph"), 0)
    open_elements: list[str] = []
    outermost = ""

    def refuse(problem: str, remedy: str) -> Invalid:
        return Invalid(problem, remedy, file=str(path), line=parser.CurrentLineNumber)

    def on_doctype(name: str, system: str | None, public: str | None, has_definitions: int) -> None:
        if has_definitions:
            problem = "this file defines entities or the like in its DOCTYPE, which are never expanded"
            raise refuse(problem, "Remove the DOCTYPE, and write the text out.")

    def on_start(name: str, attributes: dict[str, str]) -> None:
        nonlocal outermost
        open_elements.append(name := name.rpartition(":")[2])
        outermost = open_elements[0]
        if len(open_elements) > limits.NESTING:
            raise refuse(f"this is nested more than {limits.NESTING} deep", "Save a flat graph.")
        if name in found and (name != "graph" or len(open_elements) == 2):
            found[name] += 1
            check_graph_size(found["node"], found["edge"])
            if found["graph"] > 1:
                raise refuse("this file holds more than one graph", "Save the one that is meant by itself.")

    parser.StartDoctypeDeclHandler = on_doctype
    parser.StartElementHandler = on_start
    parser.EndElementHandler = lambda name: open_elements.pop()
    try:
        parser.Parse(raw, True)
    except Invalid:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise refuse(f"this is not valid XML: {error}", "Save it again as GraphML or GEXF.") from None
    if outermost not in ("graphml", "gexf"):
        raise refuse(f"this is XML of the kind {format_value(outermost)}", "Save it as GraphML or GEXF.")
    return outermost


@contextmanager
def _parsing(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        # On damaged input these readers raise nearly every built-in exception.
        cause = printable(str(error)[:200]) or type(error).__name__
        problem = f"networkx cannot read this as {kind}: {cause}"
        remedy = "Save it again, or give the links as from,to,weight."
        raise Invalid(problem, remedy, file=str(path)) from None
