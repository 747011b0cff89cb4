import json

import pytest

from flockstep.common.errors import RefusedError
from flockstep.fleet.events import Link
from flockstep.scenario import load_spec, spec_from_dict, spec_to_dict
from flockstep.scenario.values import check_id

KINDS = ["ring", "chain", "star", "grid", "complete", "random"]


def pairs(spec):
    return " ".join(sorted(source + listener for source, listener, _ in spec.graph.edges()))


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        ({"kind": "ring"}, "12 23 34 41"),
        ({"kind": "chain"}, "12 23 34"),
        ({"kind": "chain", "undirected": True}, "12 21 23 32 34 43"),
        ({"kind": "star"}, "12 13 14"),
        ({"kind": "grid"}, "12 13 24 34"),
        ({"kind": "grid", "columns": 3}, "12 14 23"),
        ({"kind": "complete"}, "12 13 14 21 23 24 31 32 34 41 42 43"),
        # Pinned: a seed must give this graph in every release.
        ({"kind": "random", "seed": 5}, "12 13 23 34 41"),
    ],
)
def test_kinds(spec_of, graph, expected):
    assert pairs(spec_of(agents=4, graph=graph)) == expected


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [1, 2, 3, 7, 40])
def test_the_first_agent_of_every_kind_reaches_all(spec_of, kind, count):
    graph = spec_of(
        agents=count, seed=count, graph={"kind": kind, "weight": 0.5}, reference={"ramp": 1}
    ).graph
    assert len(graph.sources) == count and graph.stranded() == []
    assert all(source != listener and link == Link(0.5) for source, listener, link in graph.edges())


def test_a_random_graph_is_sparse_and_follows_the_seed(spec_of):
    one, other = (spec_of(agents=200, seed=seed, graph={"kind": "random", "degree": 3}) for seed in (1, 2))
    assert max(map(len, one.graph.sources.values())) == 3 and pairs(one) != pairs(other)


def test_agents_are_numbered_by_place(spec_of):
    spec = spec_of(agents=[{"id": "lead"}, {"count": 2, "x0": [1, 2], "degree_bound": 4}, {}, "tail"])
    assert [agent.id for agent in spec.agents] == list(spec.graph.sources) == ["lead", "2", "3", "4", "tail"]
    assert spec.agents[2] == ("3", "car", (1, 2), None, None, None)
    assert spec.graph.bounds == {"2": 4, "3": 4}


def test_the_graph_may_name_the_agents(spec_of):
    spec = spec_of(agents=None, graph={"edges": [["b", 1, 2], {"from": "1", "to": "a"}]})
    assert list(spec.graph.sources.items()) == [("b", {}), ("1", {"b": Link(2)}), ("a", {"1": Link(1)})]


def test_a_repeated_link_counts_once(spec_of):
    spec = spec_of(graph=[[1, 2], [1, 2], [2, 3]])
    assert spec.graph.sources["2"] == {"1": Link(1)} and "counts once" in spec.warnings[0]


@pytest.mark.parametrize(
    ("keys", "place", "expected"),
    [
        ({"graph": [[1, 2]]}, "graph", "no spanning tree"),
        ({"graph": [[1, 2], [3, 2]]}, "graph", "misses 1 agent (3)"),
        ({"graph": [[1, 2], [2, 4]]}, "graph.edges[1]", "there is no agent 4"),
        ({"graph": [[1, 1]]}, "graph.edges[0]", "cannot listen to itself"),
        ({"graph": [[1, 2, 0]]}, "graph.edges[0]", "not positive"),
        ({"graph": [[1, 2], [1, 2, 3]]}, "graph.edges[1]", "duplicate link"),
        ({"graph": [[1]]}, "graph.edges[0]", "not a link"),
        ({"graph": {"kind": "ring", "edges": []}}, "graph", "exactly one"),
        ({"graph": {"kind": "ring", "columns": 2}}, "graph.columns", "only for the kind grid"),
        ({"graph": "rign"}, "graph.kind", "'ring'"),
        ({"graph": None}, "graph", "missing"),
        ({"agents": None}, "graph", "does not say who the agents are"),
        ({"agents": []}, "agents", "no agents"),
        ({"agents": [2, {"count": 1}]}, "agents[1]", "duplicate id 2"),
        ({"agents": [{"id": "a", "count": 2}]}, "agents[0]", "cannot share one id"),
        ({"agents": [{"count": 2.5}]}, "agents[0].count", "not a whole number"),
        ({"agents": [{"x0": [1]}]}, "agents[0].x0", "the model car has 2 states"),
        ({"agents": [{"w0": [1]}]}, "agents[0].w0", "has no disturbance"),
        (
            {"agents": [1, {"degree_bound": 0.5}]},
            "agents[1].degree_bound",
            "in-degree of agent 2, which is 1",
        ),
    ],
)
def test_bad_fleets(fault_of, keys, place, expected):
    fault = fault_of(**keys)
    assert fault.place == place and expected in str(fault)


@pytest.mark.parametrize("text", ["<b>", "=1+1", "$x_{", "Zoë's car", "车 1", "x" * 63])
def test_allowed_ids(text):
    assert check_id(text) == text


def test_ids_that_look_alike_are_alike():
    assert [check_id(text) for text in (7, 7.0, " 7 ", "Zoe\u0308", "a\xa0b")] == [
        "7",
        "7",
        "7",
        "Zoë",
        "a b",
    ]


@pytest.mark.parametrize("text", ["", "  ", "a\n", "\x1b[0m", "\u202ea", "\udc80", "x" * 64, None, True, [1]])
def test_refused_ids(text):
    with pytest.raises(RefusedError, match="id"):
        check_id(text)


@pytest.fixture
def edge_file(write, document):
    def scenario(text, agents=None):
        write("edges.csv", text)
        return write("s.json", json.dumps(document(agents=agents, graph={"file": "edges.csv"})))

    return scenario


@pytest.mark.parametrize(
    "text",
    [
        "from,to,weight\nZoë,car 2,0.125\ncar 2,3,1\n",
        "Zoë,car 2,0.125\ncar 2,3",
        "Links;;\r\n;;\r\nFrom;TO;Weight\r\nZoë;car 2;0,125\r\n\r\ncar 2;3;\r\n".encode("cp1252"),
        "Source\tTarget\tweight\nZoë\tcar 2\t0,125\ncar 2\t3\t1\n".encode("utf-16"),
        '\ufeff"Links, May 2024"\n Zoë , car\xa02 ,"0,125"\ncar 2, 3.0\n',
        "note,weight,to_node,from_node\nx,0.125,car 2,Zoë\n,1,3,car 2\n",
        "# to,from,weight\ncar 2,Zoë,1.25e-01\n# a comment\n3.000000e+00,car 2,1\n",
        "\n,Zoë,car 2,0.125\n,car 2,3,1\n",
        "von;nach;Gewicht\nZoë;car 2;0,125\ncar 2;3;1\n",
    ],
    ids=range(9),
)
def test_edge_file_forms(edge_file, text):
    assert list(load_spec(edge_file(text)).graph.edges()) == [
        ("Zoë", "car 2", Link(0.125)),
        ("car 2", "3", Link(1)),
    ]


def test_a_first_link_is_not_taken_for_a_heading(edge_file, refusal):
    assert pairs(load_spec(edge_file("source,target\ntarget,x\n"))) == "sourcetarget targetx"
    assert "no spanning tree" in refusal(edge_file("a,b\nc,d\nd,e\n"))


def test_a_column_that_may_hold_the_weights_is_not_dropped_silently(edge_file):
    (warning,) = load_spec(edge_file("from,to,strength\n1,2,5\n")).warnings
    assert "the column strength is not used" in warning


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2\n2\n", "edges.csv, line 2: this row has 1 cell"),
        ("1,2\n2,9\n", "edges.csv, line 2: there is no agent 9"),
        ("from,to,weight\n1,2,0,5\n", "line 2: this row has 4 cells"),
        ("from,to\n1,2,5\n", "line 2: this row has 3 cells"),
        ("1;2;1.500\n", "ambiguous"),
        ("1,2,nan\n", "not a finite number"),
        ("from,weight\n1,2\n", "lacks a `from` or a `to`"),
    ],
)
def test_bad_edge_files(edge_file, refusal, text, expected):
    assert expected in refusal(edge_file(text, agents=3))


def test_published_networks(shared_data, edge_file, refusal):
    sizes = {"ieee14": 14, "ieee118": 118, "karate": 34, "sampson_directed": 18}
    for name, size in sizes.items():
        spec = load_spec(edge_file((shared_data / "graphs" / f"{name}.csv").read_bytes()))
        assert (len(spec.agents), spec.warnings) == (size, ())
    hartford = (shared_data / "graphs" / "hartford_directed.csv").read_bytes()
    assert "no spanning tree" in refusal(edge_file(hartford))


def test_a_big_fleet_from_a_file_is_that_of_its_kind(edge_file, spec_of):
    n = 5_000
    spec = load_spec(edge_file("".join(f"{i},{i % n + 1}\n" for i in range(1, n + 1))))
    assert spec_from_dict(spec_to_dict(spec)).graph == spec.graph == spec_of(agents=n, graph="ring").graph
