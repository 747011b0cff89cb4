"""Graphs as matrices, and in the files of networkx and Gephi."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import savemat

from flockstep import Scenario, ScenarioError, simulate
from flockstep.scenario import limits

CASES = Path(__file__).parents[1] / "data" / "cases"
TANK = {"tank": {"A": 1, "B": 1, "C": 1}}
LINKS = {("Zoë", "b"): 0.5, ("b", "c"): 2.0}
ADJACENCY = np.array([[0, 0, 0], [0.5, 0, 0], [0, 2, 0]])
LAPLACIAN = np.diag(ADJACENCY.sum(axis=1)) - ADJACENCY
AGENTS = ["Zoë", "b", "c"]


def read(agents=None, **graph):
    scenario = Scenario(models=TANK, agents=agents, graph=graph)
    links = {(source, listener): link.weight for source, listener, link in scenario._spec.graph.edges()}
    return links, scenario.warnings


def refused(agents=None, **graph):
    with pytest.raises(ScenarioError) as caught:
        read(agents, **graph)
    return str(caught.value)


def network(kind=nx.DiGraph, number=float):
    return kind([(*ends, {"weight": number(weight)}) for ends, weight in LINKS.items()])


WRITERS = {
    "g.edgelist": nx.write_edgelist,
    "g.txt": nx.write_edgelist,
    "g.csv": lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
    "weighted.edgelist": nx.write_weighted_edgelist,
    "g.graphml": nx.write_graphml,
    "g.xml": nx.write_graphml,
    "g.gml": nx.write_gml,
    "g.gexf": nx.write_gexf,
}


@pytest.mark.parametrize("name", WRITERS)
def test_what_networkx_writes(tmp_path, name):
    WRITERS[name](network(), tmp_path / name)
    assert read(file=tmp_path / name) == read(AGENTS[::-1], file=tmp_path / name) == (LINKS, ())
    assert "no agent" in refused(["Zoë", "b"], file=tmp_path / name)


@pytest.mark.parametrize("name", ["g.graphml", "g.gml", "g.gexf"])
def test_a_file_that_says_it_is_undirected(tmp_path, name):
    graph = network(nx.Graph)
    WRITERS[name](graph, tmp_path / name)
    assert read(file=tmp_path / name) == (LINKS | {(b, a): w for (a, b), w in LINKS.items()}, ())
    graph.add_node("lonely")
    WRITERS[name](graph, tmp_path / name)
    assert "lonely" in refused(file=tmp_path / name)


def test_numpys_numbers_in_an_edge_list(write):
    assert read(file=write("g.txt", "a b {'weight': np.float64(0.5)}\n")) == ({("a", "b"): 0.5}, ())


@pytest.mark.parametrize("name", ["g.adjlist", "g.txt"])
def test_an_adjacency_list(tmp_path, name):
    nx.write_adjlist(nx.DiGraph([(1, 2), (1, 3), (3, 2)]), tmp_path / name)
    assert read(file=tmp_path / name) == (dict.fromkeys([("1", "2"), ("1", "3"), ("3", "2")], 1), ())


def test_gexf_as_gephi_writes_it(write):
    nodes = "".join(f'<node id="{i}" label="{name}"/>' for i, name in enumerate(AGENTS))
    edges = '<edge id="0" source="0" target="1" weight="0.5"/><edge id="1" source="1" target="2" weight="2"/>'
    graph = f'<graph defaultedgetype="directed"><nodes>{nodes}</nodes><edges>{edges}</edges></graph>'
    file = write("g.gexf", f'<gexf xmlns="http://gexf.net/1.3" version="1.3">{graph}</gexf>')
    assert read(AGENTS, file=file) == (LINKS, ())
    assert read(file=file) == ({("0", "1"): 0.5, ("1", "2"): 2}, ())


@pytest.mark.parametrize("name", ["g.edgelist", "g.graphml", "g.gml", "g.gexf"])
def test_an_unused_attribute_and_a_missing_weight_are_noticed(tmp_path, name):
    WRITERS[name](nx.DiGraph([("a", "b", {"weight": 2.0}), ("b", "c", {"length": 5.0})]), tmp_path / name)
    links, (unused, blank) = read(file=tmp_path / name)
    assert links == {("a", "b"): 2, ("b", "c"): 1}
    assert "the edge attribute length is not used" in unused
    assert "from b to c has a blank weight among others" in blank


def test_an_unused_column_and_a_blank_weight_are_noticed(write):
    file = write("g.csv", "from,to,weight,length,type\na,b,2,5,fibre\nb,c,,7,radio\n")
    unused, blank = read(file=file)[1]
    assert "the columns length, type are not used" in unused
    assert "g.csv, line 3: the link from b to c has a blank weight" in blank
    assert read(file=file, weight=3) == ({("a", "b"): 2, ("b", "c"): 3}, (unused,))


@pytest.mark.parametrize("columns", [None, ["V1", "V2"], ["source", "target"], ["von", "nach"]])
def test_a_data_frames_row_numbers_are_no_agents(write, columns):
    links, warnings = read(file=write("g.csv", pd.DataFrame([[5, 6], [6, 7]], columns=columns).to_csv()))
    assert links == {("5", "6"): 1, ("6", "7"): 1}
    assert bool(warnings) == (columns == ["von", "nach"])


def test_gephis_types_may_be_mixed(write):
    text = "Source,Target,Type\na,b,Directed\nb,c,Undirected\n"
    assert read(file=write("g.csv", text)) == (dict.fromkeys([("a", "b"), ("c", "b"), ("b", "c")], 1), ())
    assert "line 4: 'Both' is no type of link" in refused(file=write("g.csv", text + "c,d,Both\n"))


def test_the_cases_from_trackers(write):
    gephi = {"file": CASES / "gephi_undirected.csv"}
    assert read(**gephi) == (dict.fromkeys([("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")], 1), ())
    agents = [{"id": name, "x0": x0} for name, x0 in zip("abc", (0, 3, 6), strict=True)]
    assert_allclose(simulate(Scenario(models=TANK, agents=agents, graph=gephi)).y[-1], 3, atol=1e-6)

    assert "this is ambiguous" in (message := refused(file=CASES / "adjlist.txt")) and ".adjlist" in message
    assert len(read(file=write("g.adjlist", (CASES / "adjlist.txt").read_bytes()))[0]) == 8
    assert read(file=CASES / "nx_edgelist.txt") == ({("0", "1"): 1, ("1", "2"): 1}, ())

    scenario = Scenario(models=TANK, graph={"adjacency": {"file": CASES / "adjacency.csv"}})
    assert "6 agents of 1 model, 18 links" in repr(scenario)
    assert "graph: {adjacency: {file: adjacency.csv}}" in refused(file=CASES / "adjacency.csv")


@pytest.mark.parametrize(("key", "matrix"), [("adjacency", ADJACENCY), ("laplacian", LAPLACIAN)])
def test_a_matrix_in_every_form(tmp_path, key, matrix):
    savemat(tmp_path / "g.mat", {"W": sparse.csc_matrix(matrix)})
    pd.DataFrame(matrix).to_csv(tmp_path / "numbered.csv")
    pd.DataFrame(matrix).to_csv(tmp_path / "headed.csv", index=False)
    text = "; ".join(" ".join(map(str, row)) for row in matrix)
    files = [{"file": tmp_path / name} for name in ("g.mat", "numbered.csv", "headed.csv")]
    for value in (matrix, matrix.tolist(), text, sparse.csr_array(matrix), pd.DataFrame(matrix), *files):
        assert read(AGENTS, **{key: value}) == (LINKS, ())
        assert read(**{key: value}) == ({("1", "2"): 0.5, ("2", "3"): 2}, ())
    assert "and not a list of links" in refused(file=tmp_path / "numbered.csv")


@pytest.mark.parametrize("names", [AGENTS, [7, 3, 5]])
def test_labels_that_name_the_agents_decide_the_order(tmp_path, names):
    frame = pd.DataFrame(ADJACENCY, names, names)
    frame.to_csv(tmp_path / "g.csv")
    a, b, c = map(str, names)
    for value in (frame, {"file": tmp_path / "g.csv"}):
        assert read(adjacency=value) == read([c, a, b], adjacency=value) == ({(a, b): 0.5, (b, c): 2}, ())
        assert "is no agent" in refused([a, b, "other"], adjacency=value)
    assert "different orders" in refused(adjacency=frame[names[::-1]])


def test_a_large_sparse_matrix_stays_sparse():
    assert len(read(adjacency=sparse.eye_array(30_000, k=-1))[0]) == 29_999
    with pytest.raises(ScenarioError, match="at most 1,000 rows"):
        Scenario(models={"m": TANK["tank"] | {"A": sparse.eye_array(30_000)}}, agents=2, graph="chain")


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        ({"adjacency": LAPLACIAN}, "give it as `laplacian`"),
        ({"laplacian": ADJACENCY}, "give it as `adjacency`"),
        ({"laplacian": LAPLACIAN.T}, "transpose it"),
        ({"laplacian": LAPLACIAN + np.eye(3)}, "row 1 does not"),
        ({"laplacian": -LAPLACIAN}, "row 2, column 1 is positive"),
        ({"adjacency": ADJACENCY + np.eye(3)}, "row 1, column 1 is not 0"),
        ({"adjacency": -ADJACENCY}, "is not positive (row 2, column 1)"),
        ({"adjacency": ADJACENCY[:2]}, "must be square, but it is 2×3"),
        ({"adjacency": np.eye(4, k=-1)}, "has 4 rows, but there are 3 agents"),
        ({"adjacency": np.zeros((3, 3))}, "no spanning tree"),
        ({"adjacency": ADJACENCY, "kind": "ring"}, "by both kind and adjacency"),
        ({"edges": np.eye(4, k=-1)}, "graph: {adjacency: MATRIX}"),
    ],
    ids=range(12),
)
def test_bad_matrices(graph, expected):
    assert expected in refused(3, **graph)


def test_no_code_in_an_edge_list_is_run(write, tmp_path):
    file = write("g.txt", f"a b {{}}\nb c {{'weight': open({str(tmp_path / 'made')!r}, 'w')}}\n")
    assert "g.txt, line 2, graph.file: this is no link" in refused(file=file)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", ["g.graphml", "g.gexf"])
def test_no_entity_is_expanded(write, name, encoding):
    text = '<!DOCTYPE graphml [<!ENTITY a "aaaa">]><graphml><graph><node id="&a;"/></graph></graphml>'
    assert "never expanded" in refused(file=write(name, text.encode(encoding)))


@pytest.mark.parametrize("name", ["g.edgelist", "g.adjlist", "g.graphml", "g.gml", "g.gexf"])
def test_the_limits_hold_before_networkx_reads(tmp_path, monkeypatch, name):
    WRITERS.get(name, nx.write_adjlist)(nx.path_graph(9, nx.DiGraph), tmp_path / name)
    monkeypatch.setattr(limits, "LINKS", 7)
    for reader in ("parse_edgelist", "parse_adjlist", "read_graphml", "parse_gml", "read_gexf"):
        monkeypatch.delattr(nx, reader)
    assert "more than 7 links" in refused(file=tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("g.graphml", "<graphml><graph>", "not valid XML"),
        ("g.graphml", "<graphml><graph/><graph/></graphml>", "more than one graph"),
        ("g.graphml", "<a>" * 100, "nested more than 32 deep"),
        ("g.xml", "<mujoco/>", "XML of the kind 'mujoco'"),
        ("g.gml", "graph [" * 5000, "networkx cannot read this as GML"),
        ("g.txt", "a b {'weight': 0}", "not positive (on the link from a to b)"),
        ("g.txt", "a b {}\nc\n", "line 2"),
        ("g.mat", "", "graph: {adjacency: {file: g.mat}}"),
    ],
    ids=range(8),
)
def test_bad_files(write, name, text, expected):
    assert expected in refused(file=write(name, text))
