"""The laws for links that are late or lose messages."""

import random

import numpy as np
import pytest
from fleets import CAR, CART, TANK, assert_same, chain, followers, kinds, prepared, ring, verified
from hypothesis import given, settings
from hypothesis import strategies as st

import flockstep
from flockstep.fleet.draws import uniform
from flockstep.protocol.channels import channels_of
from flockstep.simulation import lifecycle, simulator
from flockstep.simulation.fleet import Fleet

RAMP = {"ramp": 0.5, "constant": 1}
METHODS = {
    "match": TANK | {"design": {"method": "match"}},
    "track": CAR | {"design": {"method": "track"}},
    "robust": TANK | {"u_min": -9, "u_max": 9, "actual": {"gain": 0.8}},
}


def random_edges(draw, count, longest, worst):
    """Agent 1 reaches all, and the other links run any way."""
    pairs = {(draw.randint(1, b - 1), b) for b in range(2, count + 1)}
    pairs |= {tuple(draw.sample(range(1, count + 1), 2)) for _ in range(draw.randint(0, count))}
    return [
        {"from": a, "to": b, "weight": draw.uniform(0.5, 2)}
        | {"delay": draw.randint(0, longest) / 10, "loss": draw.choice([0, draw.uniform(0, worst)])}
        for a, b in sorted(pairs)
    ]


def arrivals(spec, ticks):
    """For each link, at each tick, the tick of the newest message that has arrived, or None."""
    found = {}
    for source, listener, link in spec.graph.edges():
        key = channels_of(spec.seed, [(source, listener, link)])["key"]
        delivered, newest = uniform(key, 0, ticks)[:, 0] >= link.loss, None
        found[source, listener] = [
            (newest := k - link.delay if k >= link.delay and delivered[k - link.delay] else newest)
            for k in range(ticks)
        ]
    return found


def ends_synchronized(seed, method, reference):
    draw = random.Random(seed)
    count = draw.randint(2, 6)
    graph = {"edges": random_edges(draw, count, draw.choice([1, 5, 20]), 0.8)}
    scenario = chain(METHODS[method], count, reference, graph=graph, seed=seed)
    needed = prepared(scenario).review["predicted_ticks"]
    result = flockstep.simulate(scenario, ticks=int(1.5 * needed) + 300, record_every=100)
    assert result.synchronized
    if method != "robust":
        assert result.settled_at == pytest.approx(needed, rel=0.15)


FLEETS = (
    st.integers(0, 10**6),
    st.sampled_from(sorted(METHODS)),
    st.sampled_from([RAMP, {"sinusoid": {"hz": 0.05}}]),
)


@settings(max_examples=10)
@given(*FLEETS)
def test_a_fleet_with_a_reference_synchronizes_over_any_links(seed, method, reference):
    ends_synchronized(seed, method, reference)


@pytest.mark.slow
@settings(max_examples=100)
@given(*FLEETS)
def test_many_more_fleets_do(seed, method, reference):
    ends_synchronized(seed, method, reference)


def test_the_law_is_the_one_on_the_method_page():
    """Under `match`, y of a plant that starts at rest is Ch x_h."""
    edges = random_edges(random.Random(3), 5, 4, 0.6)
    model = {"A": 0.5, "B": 1, "C": 1, "design": {"method": "match"}}
    scenario = chain(model, [{"count": 5, "x0": [0]}], RAMP, graph={"edges": edges}, ticks=80)
    fleet = prepared(scenario)
    target, sources, result = fleet.target, fleet.spec.graph.sources, flockstep.simulate(scenario)
    Ah, BK, Ch, H = target.Ah, target.Bh @ target.K, target.Ch, target.H
    xh, xhat, chi = ({name: np.zeros(len(Ah)) for name in sources} for _ in range(3))
    sent, newest = [], arrivals(fleet.spec, 80)
    for k in range(80):
        np.testing.assert_allclose(result.y[k], [Ch @ xh[name] for name in sources], atol=1e-9)
        sent.append({name: xh[name] - chi[name] for name in sources})
        for i, links in sources.items():
            s, root = 2 + sum(link.weight for link in links.values()), i == "1"
            zeta, zeta_hat = root * (Ch @ xh[i] - result.yr[k]) / s, root * chi[i] / s
            stale = sum(
                link.weight * (sent[k][i] - np.linalg.matrix_power(Ah, k - then) @ sent[then][j]) / s
                for j, link in links.items()
                if (then := newest[j, i][k]) is not None
            )
            xh[i], xhat[i], chi[i] = (
                Ah @ xh[i] - BK @ chi[i],
                Ah @ xhat[i] - BK @ zeta_hat + H @ (zeta - Ch @ xhat[i]),
                (Ah - BK) @ chi[i] + Ah @ (xhat[i] - zeta_hat + stale),
            )
    assert abs(result.y[-1]).min() > 1


@pytest.mark.parametrize("method", [*METHODS, "agree"])
def test_controllers_stepped_by_hand_with_ages_give_the_run(method):
    model = {key: value for key, value in METHODS.get(method, TANK).items() if key != "actual"}
    size, reference = (3 if method == "track" else 1), None if method == "agree" else RAMP
    agents = [
        {"x0": [i] * size, "w0": [] if method == "track" else [1, i], "degree_bound": 9} for i in range(4)
    ]
    edges = random_edges(random.Random(1), 4, 2, 0.5)
    scenario = chain(model, agents, reference, graph={"edges": edges}, ticks=120)
    designed, result, spec = flockstep.design(scenario), flockstep.simulate(scenario), scenario._spec
    controllers = {name: designed.controller(degree_bound=9) for name in result.agents}
    sent, newest = [], arrivals(spec, 120)
    for k, outputs in enumerate(result.y):
        y = dict(zip(result.agents, outputs, strict=True))
        sent.append({name: each.message(y[name]) for name, each in controllers.items()})
        for column, (i, links) in enumerate(spec.graph.sources.items()):
            made = {j: newest[j, i][k] for j in links}
            u = controllers[i].step(
                y[i],
                [None if then is None else sent[then][j] for j, then in made.items()],
                weights=[link.weight for link in links.values()],
                reference=result.yr[k] if reference and i == "1" else None,
                ages=[k - (then or 0) for then in made.values()],
            )
            np.testing.assert_allclose(u, result.u[k, column], atol=1e-8)


@pytest.mark.parametrize(
    ("links", "ages", "words"),
    [
        ({}, [1], "for perfect links.*`delay`"),
        ({"delay": 0.1}, [-1], "whole numbers"),
        ({"delay": 0.1}, [0.5], "whole numbers"),
        ({"delay": 0.1}, [1, 2], "ages"),
    ],
)
def test_ages_that_will_not_do_are_refused_and_change_nothing(links, ages, words):
    controller = flockstep.design(chain(TANK, 2, RAMP, graph={"kind": "chain", **links})).controller()
    before, state = controller.message(1.0), controller.state
    with pytest.raises(flockstep.InputError, match=words):
        controller.step(1.0, [before], ages=ages)
    np.testing.assert_array_equal(controller.message(1.0), before)
    # One step would not yet show in the message.
    np.testing.assert_equal(controller.state, state)


def test_links_that_are_written_as_perfect_change_nothing():
    stated = followers(graph={"kind": "chain", "delay": 0, "loss": 0})
    assert_same(flockstep.simulate(stated), flockstep.simulate(followers()))
    assert len(flockstep.design(stated).controller("tank").message(0)) == 2


def test_losses_have_their_rate_and_depend_on_the_seed_and_the_link_alone():
    def drawn(seed, count):
        return arrivals(ring(count, seed=seed, graph={"kind": "chain", "loss": 0.3})._spec, 5000)

    few, many, reseeded = drawn(0, 3), drawn(0, 9), drawn(1, 3)
    assert few["1", "2"] == many["1", "2"] != reseeded["1", "2"]
    lost = np.array([[then != k for k, then in enumerate(link)] for link in many.values()])
    np.testing.assert_allclose(lost.mean(axis=1), 0.3, atol=0.03)
    assert abs(np.corrcoef(lost) - np.eye(8)).max() < 0.06


@pytest.mark.parametrize("reference", [None, RAMP])
def test_a_new_link_is_silent_until_its_first_message_arrives(reference):
    def listener(offset):
        agents = [{"id": 1}, {"id": 2, "degree_bound": 9}, {"id": 3, "offset": offset}]
        events = [{"at": 5, "link": {"from": 3, "to": 2, "delay": 0.7}}]
        graph = {"edges": [[1, 2], [1, 3]]}
        return flockstep.simulate(chain(TANK, agents, reference, graph=graph, events=events, ticks=20)).u[
            :, 1, 0
        ]

    # The message of tick 5 arrives at tick 12, and takes at most two more to reach u.
    assert 12 < np.flatnonzero(listener(0) != listener(4))[0] <= 14 + 2 * bool(reference)


@pytest.mark.parametrize("method", METHODS)
def test_a_settled_fleet_does_not_notice_a_link_that_turns_imperfect(method):
    events = [{"at": 900, "link": {"from": 2, "to": 3, "delay": 1.5, "loss": 0.5}}]
    result = flockstep.simulate(chain(METHODS[method], 4, RAMP, events=events, ticks=1200))
    assert result.settled_at < 900


@pytest.mark.parametrize("reference", [None, RAMP])
def test_a_warm_up_spares_the_fleet_the_kick_of_a_join(reference):
    def kick(warmup):
        join = {"id": 9, "listens_to": [3], "heard_by": [2], "x0": [50], "warmup": warmup}
        graph = {"kind": "chain", "delay": 1 if reference else 0.1, "loss": 0.2}
        agents, model = [{"count": 3, "degree_bound": 3}], TANK | {"disturbances": [{"hz": 0}]}
        result = flockstep.simulate(
            chain(model, agents, reference, graph=graph, events=[{"at": 800, "join": join}], ticks=2500)
        )
        assert result.synchronized
        assert kinds(result) == [("join", "9")] + [("heard", "9")] * (warmup != 0)
        return np.ptp(result.y[800:, :3], axis=1).max()

    assert kick("auto") < 1e-4
    assert kick(0) > 1


@pytest.mark.parametrize("build", [ring, followers])
def test_messages_in_flight_survive_a_resume(build, tmp_path):
    graph = {"kind": "chain", "delay": 1 if build is ring else 7, "loss": 0.1}
    scenario = build(graph=graph, ticks=600, events=[{"at": 20, "link": [1, 3, 0.1]}])
    flockstep.simulate(scenario, ticks=33, out=tmp_path / "run.flock")
    with lifecycle.resume(tmp_path / "run.flock", ticks=600) as run:
        simulator.simulate(run, 0.0)
    assert_same(flockstep.open_recording(tmp_path / "run.flock"), flockstep.simulate(scenario))
    assert verified(tmp_path / "run.flock")["largest"] == 0


def test_memory_grows_with_each_links_own_delay():
    def kept(*delays):
        edges = [{"from": 1, "to": to, "delay": delay} for to, delay in enumerate(delays, 2)]
        fleet = prepared(followers(models={"tank": CART, "cart": CART}, graph={"edges": edges}))
        return Fleet.at_start(fleet.spec, fleet.models, fleet.target).snapshot().size

    row = kept(2, 0, 0) - kept(1, 0, 0)
    assert row > 0
    assert kept(1000, 0, 0) - kept(1, 0, 0) == 999 * row
    assert kept(100, 200, 300) - kept(1, 0, 0) == 599 * row
