"""The run in one process: the expected outputs, the verdict, the warm-up and the graph rules."""

import numpy as np
import pytest
from fleets import assert_expected, followers, kinds, ring
from hypothesis import given, settings
from hypothesis import strategies as st

import flockstep
from flockstep.fleet.events import Leave, Link
from flockstep.fleet.graph import Graph


@pytest.mark.parametrize("name", ["homogeneous-6", "membership"])
def test_the_expected_outputs(name):
    result = flockstep.simulate(name)
    assert result.synchronized
    assert_expected(result, name)


def test_the_verdict_follows_its_definition():
    result = flockstep.simulate("homogeneous-6")
    error = np.ptp(result.y, axis=1).max(axis=1)
    outside = error > 1e-6 + 1e-10 * np.abs(result.y).max(axis=(1, 2))
    np.testing.assert_array_equal(result.error, error)
    assert (result.peak, result.settled_at) == (error.max(), np.flatnonzero(outside)[-1] + 1)
    assert not flockstep.simulate("homogeneous-6", ticks=result.settled_at + 19).synchronized
    assert flockstep.simulate("homogeneous-6", ticks=result.settled_at + 20).synchronized


@pytest.mark.parametrize(
    ("name", "model"), [("homogeneous-6", "triple_integrator"), ("heterogeneous-6", "group3")]
)
def test_a_warm_up_spares_the_fleet_the_kick_of_a_join(name, model):
    def kick(warmup):
        join = {"id": 7, "model": model, "listens_to": [6], "heard_by": [1], "warmup": warmup}
        result = flockstep.simulate(
            flockstep.load(name).replace(ticks=4000, events=[{"at": 1200, "join": join}])
        )
        assert result.synchronized
        assert kinds(result) == [("join", "7")] + [("heard", "7")] * (warmup != 0)
        return np.ptp(result.y[1200:, :6], axis=1).max()

    assert kick("auto") < 1e-3
    assert kick(0) > 1


def test_a_fixed_warm_up_holds_links_back_for_exactly_that_long():
    held = {"at": 10, "join": {"id": 5, "listens_to": [1], "heard_by": [2], "warmup": 7}}
    by_hand = [{"at": 10, "join": {"id": 5, "listens_to": [1]}}, {"at": 17, "link": [5, 2]}]
    one, other = (flockstep.simulate(ring(ticks=40, events=events)) for events in ([held], by_hand))
    np.testing.assert_array_equal(one.y, other.y)


def test_an_agents_initial_state_depends_on_the_seed_and_its_id_alone():
    few, many, reseeded = (flockstep.simulate(s, ticks=1).y[0] for s in (ring(3), ring(9), ring(3, seed=1)))
    np.testing.assert_array_equal(few, many[:3])
    assert (few != reseeded).all()
    assert len(np.unique(many)) == 9
    assert np.abs(many).max() <= 1


def test_a_growing_disturbance_ends_the_run_early_as_diverged():
    model = {"A": 0.5, "B": 1, "C": 1, "E": [[1, 0]], "G": [[1, 0]], "S": [[0, 2], [-2, 0]]}
    result = flockstep.simulate(followers(models={"tank": model, "cart": model}, ticks=100_000))
    assert result.verdict == "diverged"
    assert result.ticks < 1000


def test_thinning_keeps_every_nth_tick_and_hides_no_peak():
    scenario = ring(ticks=1000, events=[{"at": 603, "disturb": {"id": 1, "w": [50, 0]}}])
    whole, thin = flockstep.simulate(scenario), flockstep.simulate(scenario, record_every=7)
    np.testing.assert_array_equal(thin.y, whole.y[::7])
    np.testing.assert_array_equal(thin.error, [whole.error[max(0, k - 6) : k + 1].max() for k in thin.tick])
    assert (thin.peak, thin.settled_at, thin.ticks) == (whole.peak, whole.settled_at, 1000)


@settings(max_examples=200)
@given(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 5))), st.integers(0, 5), st.booleans())
def test_stranding_agrees_with_networkx_and_a_bridge_strands_nobody(pairs, leaver, rooted):
    import networkx as nx

    names, edges = list("012345"), [(str(a), str(b)) for a, b in pairs if a != b]
    graph = Graph(
        {n: {a: Link() for a, b in edges if b == n} for n in names}, frozenset("0") if rooted else None
    )
    network = nx.DiGraph(edges)
    network.add_nodes_from(names)
    reach = max(len(nx.descendants(network, name)) + 1 for name in (["0"] if rooted else names))
    assert len(graph.stranded()) == 6 - reach
    if reach == 6:
        assert graph.changed(Leave(str(leaver), bridge=True)).stranded() == []
