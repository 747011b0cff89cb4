"""What a table's corner, labels and headings say is honoured, or else named in a message."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flockstep import Scenario, ScenarioError

CASES = Path(__file__).parents[1] / "data" / "cases"
TANK = {"tank": {"A": 1, "B": 1, "C": 1}}
AGENTS = ["lead", "van", "tail"]
CHAIN = {("lead", "van"), ("van", "tail")}
BY_SOURCE = pd.DataFrame(np.eye(3, k=1, dtype=int), AGENTS, AGENTS)


def read(agents=None, **graph):
    scenario = Scenario(models=TANK, agents=agents, graph=graph)
    return {edge[:2] for edge in scenario._spec.graph.edges()}, scenario.warnings


@pytest.fixture
def matrix(write):
    return lambda text, agents=None, key="adjacency": read(agents, **{key: {"file": write("g.csv", text)}})


@pytest.fixture
def edges(write):
    return lambda text, agents=None: read(agents, file=write("g.csv", text))


def test_the_cases_from_trackers():
    for name in ("from_to_reversed", "blank_zeros"):
        assert read(adjacency={"file": CASES / f"adjacency_{name}.csv"}) == (CHAIN, ())
    for agents in (None, AGENTS):
        with pytest.raises(ScenarioError, match="row 1 is labelled leed, but column 1 is labelled lead"):
            read(agents, adjacency={"file": CASES / "adjacency_labels_differ.csv"})
    assert read(file=CASES / "edges_leader_follower.csv") == ({("a", "b"), ("b", "c")}, ())


@pytest.mark.parametrize(
    ("corner", "rows_are_sources"),
    [
        *(
            (text, True)
            for text in ("From / To", "source\\target", "from→to", "from_to", "Sender", "parent/child")
        ),
        *(
            (text, True)
            for text in ("to → from ↓", "agent\\follower", "row sends to column", "agent/heard by")
        ),
        *((text, False) for text in ("to\\from", "listener/source", "follower", "agent", "agent\\leader")),
        *((text, False) for text in ("row listens to column", "columns: from; rows: to", "agent/listens to")),
    ],
)
def test_the_corner_gives_the_direction(matrix, corner, rows_are_sources):
    frame = BY_SOURCE if rows_are_sources else BY_SOURCE.T
    assert matrix(frame.to_csv(index_label=corner)) == (CHAIN, ())


def test_a_corner_that_is_not_understood_is_named(matrix):
    links, (warning,) = matrix(BY_SOURCE.T.to_csv(index_label="nach\\von"))
    assert links == CHAIN and "nach\\von is not understood" in warning


def test_the_names_of_a_data_frames_sides_are_its_corner(matrix):
    for names in (("source", "target"), ("from", None), (None, "to")):
        assert read(adjacency=BY_SOURCE.rename_axis(index=names[0], columns=names[1])) == (CHAIN, ())
    rows = BY_SOURCE.to_csv().split("\n", 1)[1]
    assert matrix(f"to,lead,van,tail\nfrom,,,\n{rows}") == (CHAIN, ())
    assert matrix(f",to,,\n,lead,van,tail\n{rows}") == (CHAIN, ())


@pytest.mark.parametrize("axis", [0, 1])
def test_a_laplacian_by_source_may_balance_either_side(matrix, axis):
    laplacian = np.diag(BY_SOURCE.sum(axis=axis)) - BY_SOURCE
    assert matrix(laplacian.to_csv(index_label="from\\to"), key="laplacian") == (CHAIN, ())


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("from\\to;lead;van;tail\nlead;-;0,5;\nvan;;-;2\ntail;;;-\n", CHAIN),
        ("Who hears whom\n\n,,lead,van,tail\n,lead\n,van,1\n,tail,,1\n", CHAIN),
        ("from\\to,7,3,5\n7,,1,\n3,,,1\n5,,,\n", {("7", "3"), ("3", "5")}),
        (",1,2,3\n1,,,\n2,1,,\n3,,1,\n", {("1", "2"), ("2", "3")}),
        (",LEAD,VAN\nlead,,\nvan,1,\n", {("lead", "van")}),
        (",car2,car1\ncar2,,\ncar1,1,\n", {("car2", "car1")}),
        (",lead,Max\nlead,0,0\nMax,1,0\n", {("lead", "Max")}),
        (",lead.car,Van\nlead car,0,0\nvan,1,0\n", {("lead car", "van")}),
    ],
)
def test_between_labels_a_blank_is_no_link(matrix, text, links):
    assert matrix(text) == (links, ())


def test_without_labels_a_blank_is_refused(matrix):
    with pytest.raises(ScenarioError, match="Fill every cell"):
        matrix(",5,7\n5,,3\n7,3,\n")


def test_labels_that_differ(matrix):
    typo = BY_SOURCE.T.rename(columns={"tail": "tial"}).to_csv()
    links, (warning,) = matrix(typo, AGENTS)
    assert links == CHAIN and "labelled tail, but column 3 is labelled tial" in warning
    with pytest.raises(ScenarioError, match="labelled van, but column 1 is labelled lead"):
        matrix(",lead,van\nvan,1,\ntail,,1\n")
    assert read(AGENTS[::-1], adjacency=BY_SOURCE.T.reset_index(drop=True)) == (CHAIN, ())


@pytest.mark.parametrize("agents", [None, AGENTS])
@pytest.mark.parametrize(
    "text",
    [
        "Parent,Child\nlead,van\nvan,tail\n",
        "follower,leader\nvan,lead\ntail,van\n",
        "FollowerID;LeaderID;weight\nvan;lead;2\ntail;van;1\n",
        "leader,wingman,weight\nlead,van,2\nvan,tail,1\n",
        "successors,predecessors\nvan,lead\ntail,van\n",
        "agent,listens to\nlead,\nvan,lead\ntail,van\n",
        "id,parent\nlead\nvan,lead\ntail,van\n",
        "vehicle,heard_by\nlead,van\nvan,tail\ntail,\n",
        "# each leader and its follower\nlead van\nvan tail\n",
    ],
)
def test_a_heading_gives_the_direction(edges, text, agents):
    assert edges(text, agents) == (CHAIN, ())


def test_a_plain_heading_wins_over_another_word_for_an_end(edges):
    links, (warning,) = edges("to from leader\nvan lead yes\ntail van\n")
    assert links == CHAIN and "the column leader is not used" in warning


def test_a_data_frames_columns_give_the_direction():
    frame = pd.DataFrame({"follower": ["van", "tail"], "leader": ["lead", "van"], "delay": [2, 3]})
    graph = Scenario(models=TANK, graph={"edges": frame})._spec.graph
    assert {(a, b, link.weight, link.delay) for a, b, link in graph.edges()} == {
        ("lead", "van", 1, 2),
        ("van", "tail", 1, 3),
    }


def test_agents_may_be_called_leader_and_follower(edges):
    link = ("leader", "follower")
    assert edges("leader,follower\n") == ({link}, ())
    assert edges("leader,follower\nleader,wing\n", [*link, "wing"]) == ({link, ("leader", "wing")}, ())
    assert edges("leader,follower\nleader,wing\n", ["leader", "wing"]) == ({("leader", "wing")}, ())
    chain = "".join(f"a{i},a{i + 1}\n" for i in range(30))
    links, (warning,) = edges(f"leader,follower\n{chain}follower,a0\n")
    assert link in links and "may be a heading, but was read as a link" in warning


def test_an_unknown_heading_is_named(edges):
    with pytest.raises(ScenarioError, match="If the row vorn, hinten is a heading"):
        edges("vorn,hinten\na,b\nb,c\n")


@pytest.fixture
def model(write):
    def read_model(**given):
        files = {
            key: {"file": write(f"{key}.csv", text)} for key, text in given.items() if isinstance(text, str)
        }
        keys = {"A": np.eye(2), "B": np.eye(2), "C": np.eye(2)} | given | files
        scenario = Scenario(models={"m": keys}, agents=2, graph="chain")
        return scenario._spec.models["m"], scenario.warnings

    return read_model


@pytest.mark.parametrize(
    ("text", "C", "named"),
    [
        (",x1,x2\ny,1,0\nTotal,1,0\n", [[1, 0]], ["row Total"]),
        (",x1,x2\nSum:,1,3\ny1,1,0\ny2,0,3\n", [[1, 0], [0, 3]], ["row Sum:"]),
        (",x1,x2\ny1,1,0\ny2,0,0.667\nMean,0.5,0.33\n", [[1, 0], [0, 0.667]], ["row Mean"]),
        (",x1,x2,All\ny1,1,0,1\ny2,0,3,3\nAll,1,3,4\n", [[1, 0], [0, 3]], ["row All", "column All"]),
        ("x1,x2,Grand Total\n1,2,3\n", [[1, 2]], ["column Grand Total"]),
        (
            ",x1,x2\nlevel,1,0\ntotal,1,1\n",
            [[1, 0], [1, 1]],
            ["row total is labelled like a total, but was read"],
        ),
        (",x1,x2\ntotal,1,1\n", [[1, 1]], []),
        (",x1,x2\ny1,,\ny2,0,1\n", [[0, 1]], ["row y1 was taken for a heading"]),
        (",x1,x2\ny1,about 1,0\ny2,0,1\n", [[0, 1]], ["row y1, about 1, 0 was taken for a heading"]),
    ],
)
def test_totals_are_no_outputs(model, text, C, named):
    system, warnings = model(C=text)
    assert system.C.tolist() == C
    assert all(words in warning for words, warning in zip(named, warnings, strict=True))


def test_a_state_may_be_called_total(model):
    system, warnings = model(B=",u1,u2\nflow,1,0\ntotal,1,0\n")
    assert (system.B.tolist(), warnings) == ([[1, 0], [1, 0]], ())


def test_the_margins_of_a_pivot_table_are_no_agents(matrix):
    links = pd.DataFrame([*CHAIN, ("tail", "lead")], columns=["source", "target"])
    table = pd.crosstab(links["source"], links["target"], margins=True)
    for found, warnings in (
        read(adjacency=table),
        matrix(table.to_csv()),
        matrix(table.where(table > 0).to_csv()),
    ):
        assert found == CHAIN | {("tail", "lead")}
        assert "the row All" in warnings[0] and "the column All" in warnings[1]
