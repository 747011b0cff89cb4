"""What `check` predicts from the whole script, against the run itself."""

import re

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from fleets import CAR, DATA, chain

import flockstep
from flockstep.analysis import dry_run
from flockstep.console.commands.check import check

PUCK = {
    "time": "continuous",
    "A": "0 0 1 0; 0 0 0 1; 0 0 0 0; 0 0 0 0",
    "B": "0 0; 0 0; 1 0; 0 1",
    "C": "1 0 0 0; 0 1 0 0",
    "start": "rest",
    "design": {"method": "robust", "settling_time": 4},
}
CART = {"time": "continuous", "A": "0 1; 0 -0.5", "B": [0, 1], "C": [1, 0]}


@pytest.fixture
def case(write):
    def changed(name, *replacements):
        text = (DATA / "cases" / f"{name}.yaml").read_text(encoding="utf-8")
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        return write(f"{name}.yaml", text)

    return changed


def said(review, pattern):
    """The groups of the one warning that matches."""
    (found,) = filter(None, (re.search(pattern, text) for text in review["warnings"]))
    return [yaml.safe_load(group) for group in found.groups()]


@pytest.mark.parametrize(
    ("name", "peak"), [("stop_order", 133), ("braking_reference", 71.2), ("lift", 0.0349)]
)
def test_the_figures_are_those_of_the_run(case, name, peak):
    design = flockstep.design(case(name))
    review, result = design.review, flockstep.simulate(design)
    assert review["peak"] == pytest.approx(peak, rel=0.01) and review["predicted"]["whole"]
    for key in ("peak", "spread", "closest", "verdict", "settled_at", "ticks"):
        assert review["predicted"][key] == result.summary[key]
    assert next(iter(review["models"].values()))["peak_input"] == [abs(result.u).max()]
    seconds, agent, speed, past = said(
        review, r"at (\S+) s, agent (\S+) reverses at (\S+) per s, after an overshoot of (\S+)\. "
    )
    y = result.y[:, result.agents.index(str(agent)), 0]
    speeds = np.diff(result.y[:, :, 0], axis=0) / review["dt"]
    assert speed == pytest.approx(-speeds.min(), rel=0.01)
    assert seconds == pytest.approx(result.time[speeds.min(axis=1).argmin() + 1], rel=0.01)
    assert past == pytest.approx(y.max() - y[-1], rel=0.01)


def test_the_table_has_the_figures(case):
    shown = CliRunner().invoke(check, [str(case("stop_order"))]).stdout
    for row in (
        "peak error +133",
        "spread +6.12",
        "approach +4.97, of c and d",
        "events +synchronized at tick 52",
    ):
        assert re.search(row, shown)


def test_an_overshoot_is_given_in_the_outputs_unit(case):
    review = flockstep.design(case("stop_order", ("dt:", "outputs: [{name: position, unit: m}]\ndt:"))).review
    assert said(review, r"at (\S+) s, agent (\w) overshoots its goal by (\S+) m, where it had (\S+) m") == [
        pytest.approx(30.6, abs=0.2),
        "d",
        133,
        80,
    ]
    assert said(review, r"reverses at (\S+) m/s") == [pytest.approx(12.8, abs=0.11)]


@pytest.mark.parametrize(
    ("name", "replacements"),
    [
        ("stop_order", [("[640, 0]", "[900, 0]")]),
        ("braking_reference", [("25, -5]", "25, -1]"), ("150, reference: [312.5", "350, reference: [562.5")]),
    ],
)
def test_the_remedy_of_ordering_earlier_or_more_gently_works(case, name, replacements):
    assert flockstep.design(case(name, *replacements)).review["warnings"] == []


@pytest.mark.parametrize(
    ("reference", "events"),
    [
        ({"sinusoid": {"hz": 0.05, "amplitude": 5}}, []),
        ({"constant": 10}, [{"at": 300, "reference": [-10]}]),
        ({"constant": 10}, [{"at": 300, "formation": {1: -20, 2: -30}}]),
    ],
)
def test_an_agent_that_is_told_to_go_back_has_not_reversed(reference, events):
    cart = CART | {"start": "rest", "design": {"method": "robust", "settling_time": 5}}
    assert flockstep.design(chain(cart, 2, reference, events=events)).review["warnings"] == []


@pytest.mark.parametrize(
    ("agent", "reference", "events"),
    [
        ({"x0": [0, 28, 0]}, {"constant": 0}, []),
        ({"x0": [0, -28, 0]}, {"ramp": -28}, [{"at": 20, "reference": [-60, 0]}]),
        ({}, {"ramp": 20}, [{"at": 600, "reference": [1230, 0]}]),
        ({"x0": [0, 28, 0]}, {"ramp": 28}, [{"at": at, "reference": [56, 0]} for at in (20, 30, 90)]),
        ({"x0": [0, 10, 0]}, {"ramp": 10}, [{"at": 20, "formation": {1: -200}}]),
    ],
)
def test_other_ways_to_reverse(agent, reference, events):
    car = CAR | {"u_min": -8, "u_max": 2.5, "design": {"settling_time": 6}}
    design = flockstep.design(chain(car, [agent], reference, events=events))
    speeds = np.diff(flockstep.simulate(design).y[:, 0, 0]) * 10 * np.sign(reference.get("ramp", 1))
    assert said(design.review, r"reverses at (\S+) per s") == [pytest.approx(-speeds.min(), rel=0.01)]


def test_an_overshoot_after_catching_up_with_a_ramp():
    design = flockstep.design(DATA / "cases" / "cruise.yaml")
    result = flockstep.simulate(design)
    agent, *sizes = said(design.review, r"agent (\d) overshoots its goal by (\S+), where it had (\S+) to go")
    ahead = result.y[:, agent - 1, 0] - result.yr[:, 0]
    assert sizes == pytest.approx([ahead.max(), -ahead.min()], rel=0.01)


def test_a_reference_that_brakes_a_little_too_long_has_not_turned(case):
    review = flockstep.design(case("braking_reference", ("at: 150", "at: 153"))).review
    assert said(review, r"reverses at (\S+) per s") == [pytest.approx(15, abs=1)]


def test_noise_is_not_taken_for_speed(case):
    noisy = case("lift", ("{id: 3}", "{id: 3, actual: {noise: 0.002}}"))
    assert said(flockstep.design(noisy).review, r"reverses by (\S+),") == [pytest.approx(0.04, abs=0.015)]


def test_a_lift_that_racks_names_its_weak_post(case):
    design = flockstep.design(case("lift", ("{id: 3}", "{id: 3, actual: {u_min: 0, u_max: 5.05}}")))
    spread = np.ptp(flockstep.simulate(design).y, axis=1).max()
    assert spread > 0.2
    assert said(design.review, r"come apart: agent (\d) is (\S+) below") == [
        3,
        pytest.approx(spread, rel=0.01),
    ]


@pytest.mark.parametrize("stages", [1, 10])
@pytest.mark.parametrize(("turn", "warned"), [(np.pi, True), (np.pi / 2, False)])
def test_a_near_pass_in_a_change_of_formation(turn, warned, stages):
    def places(share):
        a = (1 - share) * np.array([1, 0]) + share * np.array([np.cos(turn), np.sin(turn)])
        return {"a": a.tolist(), "b": (-a).tolist()}

    events = [{"at": 200 + 30 * k, "formation": places((k + 1) / stages)} for k in range(stages)]
    agents = [{"id": name, "offset": place} for name, place in places(0).items()]
    review = flockstep.design(chain(PUCK, agents, {"constant": 0}, events=events)).review
    assert len(review["warnings"]) == warned
    if warned:
        seconds, distance = said(review, r"at (\S+) s, agents a and b pass within (\S+) of")
        assert 20 < seconds < 40 and distance < 0.1


def test_a_tone_that_is_off_is_named_and_nothing_is_promised(case):
    review = flockstep.design(case("tone_off")).review
    assert review["predicted_ticks"] is None
    assert said(review, r"at agent \d, a tone of (\S+) Hz.* Declare `\{hz: (\S+)\}`") == [10.1, 10.1]
    mended = case("tone_off", ("disturbances: [{hz: 10}]", "disturbances: [{hz: 10.1}]"))
    assert flockstep.design(mended).review["warnings"] == []


def test_a_run_that_ends_in_a_transient_is_not_said_to_keep_its_error(case):
    short = case("lift", ("ticks: 3000", "ticks: 2040"), ("{id: 3}", "{id: 3, actual: {gain: 1.01}}"))
    review = flockstep.design(short).review
    assert review["predicted_ticks"] is not None
    assert said(review, r"too few to get over the event at tick (\d+)") == [2000]


def test_a_leaderless_fleet_that_is_dragged_along(case):
    review = flockstep.design(case("leaderless_load")).review
    pattern = (
        r"drifts, dragged by the load on agent (\d): by (\d+) s it has moved (\S+), and goes on at (\S+)"
    )
    assert said(review, pattern) == [1, 300, pytest.approx(30, rel=0.01), 0.1]
    assert flockstep.design(case("leaderless_load", ("[0.2]", "[0]"))).review["warnings"] == []


def test_a_fleet_that_agrees_on_a_speed_that_it_had_does_not_drift():
    mass = CART | {"A": "0 1; 0 0", "design": {"settling_time": 10}}
    review = flockstep.design(chain(mass, [{"x0": [0, 2]}, {"x0": [1, 3]}])).review
    assert not [text for text in review["warnings"] if "drifts" in text]


@pytest.mark.parametrize("dt", [0.01, 0.001])
def test_inputs_that_are_absurd_for_a_fine_dt_and_their_remedy(dt):
    agents = [{"x0": [1, 0, 0]}, {"x0": [0, 0, 0]}]
    design = flockstep.design(chain(CAR, agents, {"constant": 0}, dt=dt))
    size, asked = said(
        design.review, r"input 1 of agent \d is (\S+), which is absurd.*settling_time: (\S+)\}"
    )
    assert float(size) == pytest.approx(abs(flockstep.simulate(design).u).max(), rel=0.01)
    calm = chain(CAR | {"design": {"settling_time": asked}}, agents, {"constant": 0}, dt=dt, ticks=2000)
    assert not [text for text in flockstep.design(calm).review["warnings"] if "absurd" in text]


def test_a_run_that_will_diverge(case):
    design = flockstep.design(case("units_slip"))
    assert design.review["predicted"]["verdict"] == flockstep.simulate(design).verdict == "diverged"
    assert design.review["predicted_ticks"] is None


def test_a_prediction_that_stops_early_says_so(case, monkeypatch):
    monkeypatch.setattr(dry_run, "_MICROSECONDS", 1)
    review = flockstep.design(path := case("lift")).review
    assert (review["predicted"]["whole"], review["predicted"]["ticks"]) == (False, 1500)
    assert said(review, r"stopped early, at tick (\d+) of 3000.* 1 event from tick (\d+)") == [1500, 2000]
    assert re.search(
        r"stopped early +these figures cover 1500 of", CliRunner().invoke(check, [str(path)]).stdout
    )


def test_the_part_of_a_large_fleet_that_is_played_gets_its_events(case, monkeypatch):
    monkeypatch.setattr(dry_run, "_MOST_AGENTS", 2)
    events = "events:\n  - {at: 1, formation: {b: -10, d: -31}}\n  - {at: 2, leave: d}\n"
    predicted = flockstep.design(case("stop_order", ("events:\n", events))).review["predicted"]
    assert (predicted["agents"], predicted["whole"]) == (2, False)
    assert predicted["peak"] == pytest.approx(130, abs=2)
