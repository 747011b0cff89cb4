"""What `check` says of links that are late or lose messages."""

import re

import numpy as np
import pytest
from fleets import CAR, TANK, chain, prepared

import flockstep
from flockstep.analysis.link_stability import stability
from flockstep.scenario import limits

INTEGRATOR = {"A": 1, "B": 1, "C": 1}
RAMP = {"ramp": 1}


def rate_by_roots(kind, count, delay, bound):
    """For integrators with one delay d, each eigenvalue λ of the Laplacian gives z^d (z − 1) + λ = 0."""
    turns = np.exp(2j * np.pi * np.arange(1, count) / count) if kind == "ring" else np.zeros(1)
    return max(
        abs(np.roots(np.polyadd([1, -1, *[0] * delay], [value]))).max() for value in (1 - turns) / (1 + bound)
    )


@pytest.mark.parametrize("kind", ["chain", "ring"])
@pytest.mark.parametrize("delay", [1, 2, 3, 8])
@pytest.mark.parametrize("bound", [1, 4])
def test_the_verdict_agrees_with_the_characteristic_roots(kind, delay, bound):
    agents = [{"count": 5, "degree_bound": bound}]
    spec = chain(INTEGRATOR, agents, graph={"kind": kind, "delay": delay / 10})._spec
    designed = prepared(chain(INTEGRATOR, 2))
    found = stability(spec.graph, designed.models["m"], 0)
    # The agent's own feedback and observer keep their poles, whatever the links do.
    exact = max(rate_by_roots(kind, 5, delay, bound), *designed.design.models["m"].radii.values())
    assert found.stable == (exact < 1)
    assert found.rate == pytest.approx(exact, abs=0.01)


def test_an_unstable_fleet_is_refused_with_remedies_that_work():
    scenario = chain(TANK, 4, graph={"kind": "chain", "delay": 0.6}, ticks=4000)
    with pytest.raises(flockstep.DesignError, match="unstable with its links' delay") as caught:
        flockstep.simulate(scenario)
    delay, bound = map(float, re.search(r"within (\S+) s.*degree_bound: (\d+)", str(caught.value)).groups())
    for mended in (
        scenario.replace(graph={"kind": "chain", "delay": delay}),
        scenario.replace(agents=[{"count": 4, "degree_bound": bound}]),
        scenario.replace(reference=RAMP),
    ):
        assert flockstep.simulate(mended).synchronized
    with pytest.raises(flockstep.DesignError, match="unstable with its links' delay"):
        flockstep.design(scenario.replace(graph={"kind": "chain", "delay": delay + 0.1}))


def test_a_script_that_makes_the_fleet_unstable_draws_a_warning_that_comes_true():
    events = [{"at": 30, "link": {"from": 1, "to": 2, "delay": 0.8}}]
    scenario = chain(TANK, 3, events=events, ticks=3000)
    assert any(
        "from tick 30, the fleet is unstable" in text for text in prepared(scenario).review["warnings"]
    )
    assert flockstep.simulate(scenario).verdict == "diverged"


def test_a_fleet_too_slow_to_judge_is_not_called_stable():
    agents = [{"count": 3, "degree_bound": 1e7}]
    spec = chain(INTEGRATOR, agents, graph={"kind": "ring", "delay": 0.1})._spec
    assert stability(spec.graph, prepared(chain(INTEGRATOR, 2)).models["m"], 0, 1e5).stable is None


def test_a_long_chain_of_ringing_links_is_stable_but_not_expected_to_settle():
    review = prepared(chain(INTEGRATOR, 400, graph={"kind": "chain", "delay": 0.1})).review
    assert review["links"] == {"imperfect": 399, "delay": 0.1, "loss": 0, "stable": True}
    assert review["predicted_ticks"] is None
    assert any("amplified" in text for text in review["warnings"])


@pytest.mark.parametrize(
    ("count", "graph", "estimate"),
    [
        (6, {"kind": "ring", "delay": 1, "loss": 0.5}, False),
        (4, {"kind": "ring", "delay": 12}, True),
        (400, {"kind": "chain", "delay": 0.3, "loss": 0.4}, True),
        (400, {"kind": "star", "delay": 20}, True),
    ],
)
def test_the_ticks_are_predicted_with_the_delays(count, graph, estimate):
    scenario = chain(CAR, count, RAMP, graph=graph)
    review = prepared(scenario).review
    result = flockstep.simulate(scenario, ticks=int(1.2 * review["predicted_ticks"]) + 50, record_every=100)
    assert review["estimate"] == estimate
    assert result.settled_at == pytest.approx(review["predicted_ticks"], rel=0.1 * estimate)


def test_the_gain_margin_is_that_of_the_carried_forward_law():
    def fleet(gain):
        return chain(CAR | {"actual": {"gain": gain}}, 4, RAMP, graph={"kind": "ring", "delay": 0.2})

    high = flockstep.design(fleet(1)).review["margins"]["gain"][1]
    inside, outside = (flockstep.simulate(fleet(share * high), ticks=3000) for share in (0.95, 1.05))
    assert inside.error[-1] < 100 < 1e6 < outside.error[-1]


def test_no_fleet_margin_is_given_where_the_delays_are_inside_the_plants_loops():
    assert flockstep.design(chain(TANK, 3, graph={"kind": "chain", "delay": 0.1})).review["margins"] is None


@pytest.mark.parametrize(
    ("kind", "count", "words"), [("complete", 150, "in this fleet"), ("in", 1500, "to agent 1")]
)
def test_too_many_messages_in_flight_are_refused(kind, count, words):
    others = range(2, count + 1)
    graph = {"edges": [[a, 1] for a in others] + [[1, b] for b in others]} if kind == "in" else {"kind": kind}
    with pytest.raises(flockstep.DesignError, match=f"in flight {words} take .* MiB.*shorter delays"):
        flockstep.simulate(chain(TANK, count, RAMP, graph=graph | {"delay": limits.LINK_TICKS / 10}))
