import doctest
import subprocess
import sys

import control
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, sparse

from flockstep import _scenario as public
from flockstep._scenario import Model, Scenario, load
from flockstep.common.errors import ScenarioError
from flockstep.fleet.events import Link
from flockstep.scenario import spec_to_dict

TANK = {"tank": Model(1, 1, 1)}


def system_of(model, dt=0.1):
    return Scenario(models={"m": model}, agents=2, graph="ring", dt=dt)._spec.models["m"]


def assert_same_response(system, expected):
    for z in (2.0, 0.3 + 1j, -1.5j):
        response = system.C @ np.linalg.solve(z * np.eye(len(system.A)) - system.A, system.B)
        assert_allclose(response, expected(z), rtol=1e-9, atol=1e-13)


def test_the_docstrings_examples():
    assert doctest.testmod(public) == (0, 3)


def test_numpy_values_stand_anywhere(spec_of):
    scenario = Scenario(
        models={"car": Model(sparse.csr_array([[1, 1], [0, 1]]), np.array([0, 1]), np.eye(1, 2, dtype="f4"))},
        agents=[{"id": i, "x0": np.array([0.5, i])} for i in np.arange(1, 4)],
        graph={"edges": np.array([[1, 2, 0.5], [2, 3, 1]])},
        reference={"constant": np.float32(2), "roots": {np.str_("1")}},
        events=({"at": np.int64(3), "leave": {"id": np.uint8(2), "bridge": np.True_}},),
        ticks=np.int32(50),
    )
    expected = spec_of(
        agents=[{"id": i, "x0": [0.5, i]} for i in (1, 2, 3)],
        graph=[[1, 2, 0.5], [2, 3]],
        reference={"constant": 2},
        events=[{"at": 3, "leave": {"id": 2, "bridge": True}}],
        ticks=50,
    )
    assert spec_to_dict(scenario._spec) == spec_to_dict(expected)


@pytest.mark.parametrize(
    "system",
    [
        control.tf([2, 6], [1, 3, 2]),
        control.zpk([-3], [-1, -2], 2),
        control.ss(control.tf([2, 6], [1, 3, 2])),
        signal.lti([2, 6], [1, 3, 2]),
        signal.lti([-3], [-1, -2], 2),
        signal.lti([2, 6], [1, 3, 2]).to_ss(),
        control.c2d(control.tf([2, 6], [1, 3, 2]), 0.1),
        signal.lti([2, 6], [1, 3, 2]).to_ss().to_discrete(0.1),
    ],
    ids=range(8),
)
def test_every_kind_of_system_gives_the_same_plant(system):
    expected = control.c2d(control.tf([2, 6], [1, 3, 2]), 0.1)
    assert_same_response(system_of(system), expected)
    model = system_of(Model.from_system(system, disturbances=[{"hz": 1}]))
    assert_same_response(model, expected)
    assert model.S.shape == (2, 2)


@pytest.mark.parametrize(
    ("num", "den", "order"),
    [
        ([[[1], [2]]], [[[1, -1], [1, -1]]], 1),
        ([[[1], [0]], [[1, 2], [3]]], [[[1, -1], [1]], [[1, -1.5, 0.5], [1, -1]]], 3),
        ([[[1]], [[1]]], [[[1, -2, 1]], [[1, -1]]], 2),
    ],
)
def test_a_transfer_matrix_is_realized_minimally(num, den, order):
    expected = control.tf(num, den, True)
    system = system_of(expected)
    assert len(system.A) == order
    assert_same_response(system, expected)


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (control.tf([1], [1, -1], 0.5), "sampling time of 0.5 s"),
        (signal.dlti([1], [1, -1], dt=0.5), "sampling time of 0.5 s"),
        (control.tf([1], [1, 1], None), "continuous or discrete"),
        (control.tf([1, 0], [1, 1]), "feedthrough"),
        (control.tf([1, 0, 0], [1, 1]), "more zeros than poles"),
        (control.tf([2], [1], 0), "plain gain"),
        (signal.lti([], [1j], 1), "not all real"),
        ("motor", "not a linear system"),
    ],
    ids=range(8),
)
def test_unusable_systems(system, expected):
    with pytest.raises(ScenarioError, match=expected):
        system_of(Model.from_system(system))


def test_networkx_graphs():
    directed = nx.DiGraph()
    directed.add_nodes_from("cab")
    directed.add_edges_from([("a", "b", {"weight": np.float64(2)}), ("b", "c")])
    scenario = Scenario(models=TANK, graph=directed)
    assert scenario.agent_ids == ("c", "a", "b")
    assert scenario._spec.graph.sources == {"a": {}, "b": {"a": Link(2)}, "c": {"b": Link(1)}}
    grid = scenario.replace(graph=nx.grid_2d_graph(1, 2))
    assert grid._spec.graph.sources == {"(0, 0)": {"(0, 1)": Link(1)}, "(0, 1)": {"(0, 0)": Link(1)}}


@pytest.mark.parametrize(
    ("graph", "agents", "expected"),
    [
        (nx.empty_graph(2), None, "no spanning tree"),
        (nx.path_graph(3), 3, "the node 0 is no agent"),
        (nx.Graph([(1, "1")]), None, "same id"),
    ],
)
def test_bad_networkx_graphs(graph, agents, expected):
    with pytest.raises(ScenarioError, match=expected):
        Scenario(models=TANK, graph=graph, agents=agents)


def test_a_model_is_checked_at_once():
    with pytest.raises(ScenarioError) as caught:
        Model(np.eye(2), [1, 2, 3], [np.nan, 1j], time="sampled")
    assert {fault.place for fault in caught.value.faults} == {"B", "C", "time"}


def test_later_changes_to_the_arguments_do_not_reach_a_scenario():
    A, agents = np.ones((1, 1)), [{"count": 2}]
    scenario = Scenario(models={"m": {"A": A, "B": 1, "C": 1}}, agents=agents, graph="ring")
    A[0, 0], agents[0]["count"] = 9, 9
    assert spec_to_dict(scenario.replace()._spec) == spec_to_dict(scenario._spec)
    with pytest.raises(AttributeError):
        scenario.ticks = 5


def test_replace_resolves_a_file_afresh(write, tmp_path, monkeypatch):
    write("edges.csv", "a,b")
    write("s.yaml", "ticks: 7\nmodels: {m: {time: continuous, A: 0, B: 1, C: 1}}\ngraph: {file: edges.csv}")
    monkeypatch.chdir(tmp_path)
    scenario = load("s.yaml")
    monkeypatch.chdir(tmp_path.parent)
    finer = scenario.replace(dt=0.25, ticks=None)
    assert (finer.name, finer.dt, finer.ticks, finer.agent_ids) == ("s", 0.25, 1000, ("a", "b"))
    assert (scenario._spec.models["m"].B.item(), finer._spec.models["m"].B.item()) == (1, 0.25)
    with pytest.raises(ScenarioError, match="Did you mean `ticks`"):
        scenario.replace(tick=3)


def test_a_list_that_holds_itself():
    events = []
    events.append(events)
    with pytest.raises(ScenarioError, match="events: this is nested"):
        Scenario(models=TANK, agents=2, graph="ring", events=events)


def test_loading_imports_no_optional_library():
    code = (
        "import sys; from flockstep._scenario import load; load('membership');"
        "print([name for name in ('control', 'networkx', 'scipy.io', 'scipy.signal') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
