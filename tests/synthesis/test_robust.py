"""The robust method, judged by its inputs and its overshoot as well as by its last error."""

import re

import numpy as np
import pytest
from fleets import CAR, DATA, assert_same, chain

import flockstep
from flockstep.synthesis import cache

LIMITED = CAR | {"u_max": 3}
OVEN = {"time": "continuous", "num": [200], "den": [40, 1], "delay": 3, "u0": 0.4, "y0": 180}
CART = {
    "time": "continuous",
    "A": "0 1 0 0; 0 0 -0.98 0; 0 0 0 1; 0 0 21.6 0",
    "B": [0, 1, 0, -2],
    "C": [1, 0, 0, 0],
}
LOAD = {"disturbances": [{"hz": 0}]}
SLUGGISH = {"gain": 0.75, "A": "0 1 0; 0 0 1; 0 0 -1.25", "B": [0, 0, 1.25], **LOAD}


def ahead(result, speed, dt=0.1):
    return result.y[:, :, 0] - speed * dt * np.arange(result.ticks)[:, None]


def refusal(scenario):
    with pytest.raises(flockstep.DesignError) as caught:
        flockstep.design(scenario)
    (fault,) = caught.value.faults
    return fault


def test_a_cruising_platoon_is_left_where_it_is(write):
    text = (DATA / "cases" / "cruise.yaml").read_text().replace("C: [1 0 0]", "C: [1 0 0], u_max: 3")
    result = flockstep.simulate(write("cruise.yaml", text), ticks=400)
    assert result.peak < 1e-4
    assert abs(result.u).max() < 1e-4


def test_noise_does_not_throw_a_starting_platoon_far():
    cars = [{"count": 5, "x0": [0, 29, 0], "actual": {"noise": 0.01}}]
    result = flockstep.simulate(chain(LIMITED, cars, {"ramp": 29}, ticks=400))
    assert result.peak < 0.6
    assert result.u.std() < 0.4


def test_joiners_close_any_gap_within_the_limits_and_do_not_overshoot():
    plants = [{}, {"actual": SLUGGISH, "w0": [-0.3]}, {"actual": {"gain": 1.3, "delay": 0.1}}]
    joiners = [(gap, plant) for gap in (30, 500) for plant in plants]
    joins = [
        {"id": i, "listens_to": [1], "x0": [290 - gap, 29, 0], **plant}
        for i, (gap, plant) in enumerate(joiners, 2)
    ]
    model, events = LIMITED | {"design": {"settling_time": 15}}, [{"at": 100, "join": join} for join in joins]
    result = flockstep.simulate(chain(model, [{"x0": [0, 29, 0]}], {"ramp": 29}, events=events, ticks=1600))
    assert result.synchronized
    assert 2 < np.nanmax(abs(result.u)) <= 3
    assert (np.nanmax(ahead(result, 29)[:, 1:], axis=0) < 0.03 * np.array([gap for gap, _ in joiners])).all()


@pytest.mark.parametrize("speed", [0, pytest.param(29, marks=pytest.mark.slow)])
def test_the_motion_does_not_depend_on_the_sampling_time(speed):
    model, reference = CAR | {"design": {"settling_time": 10}}, {"ramp": speed} if speed else {"constant": 0}
    motions, peaks = [], []
    for dt in (0.1, 0.002):
        result = flockstep.simulate(
            chain(model, [{"x0": [1, speed, 0]}], reference, dt=dt, ticks=round(12 / dt))
        )
        gap = ahead(result, speed, dt)[:, 0]
        assert 8.5 < dt * np.flatnonzero(abs(gap) > 0.02)[-1] < 10
        assert gap.min() > -0.01
        motions.append(gap[:: round(0.1 / dt)])
        peaks.append(abs(result.u).max())
    assert abs(motions[0] - motions[1]).max() < 0.05
    assert peaks[0] == pytest.approx(peaks[1], rel=0.2)


def test_a_jump_of_a_ramp_is_not_taken_for_a_burst_of_speed():
    events = [{"at": 100, "reference": {"x": [30, 29]}}]
    cars, model = [{"count": 4, "x0": [0, 29, 0]}], CAR | {"design": {"settling_time": 10}}
    result = flockstep.simulate(chain(model, cars, {"ramp": 29}, events=events, dt=0.01, ticks=1300))
    assert 0.98 < ahead(result, 29, 0.01).max() < 1.01
    assert abs(result.u).max() < 0.25


@pytest.mark.parametrize("Cm", [None, "1 0 0; 0 1 0; 0 0 1"])
def test_tones_the_reference_and_any_load_are_exact_on_a_wrong_plant(Cm):
    tone = [{"hz": 0.4, "enters": "both"}]
    model = CAR | {"Cm": Cm, "disturbances": tone, "uncertainty": {"gain": 0.3, "delay": 0.1}}
    # A spring and a drag take both of the model's integrators away.
    plants = [{"gain": 0.7, "delay": 0.1}, {"gain": 1.3, "A": "0 1 0; -0.01 -0.05 1; 0 0 -2"}]
    agents = [{"actual": plant | {"disturbances": [*tone, {"hz": 0}]}} for plant in plants]
    result = flockstep.simulate(chain(model, agents, {"ramp": 1, "sinusoid": {"hz": 0.1}}, ticks=2500))
    assert result.error[-100:].max() < 1e-8


def test_nothing_winds_up_however_long_the_goal_is_out_of_reach():
    recoveries = []
    for wait in (600, 1800):
        events = [{"at": wait, "reference": {"x": [250]}}]
        ovens = [{"x0": [0]}, {"x0": [0], "actual": {"gain": 0.9}}]
        scenario = chain(
            OVEN | {"u_min": 0, "u_max": 1}, ovens, {"constant": 400}, dt=1, events=events, ticks=wait + 500
        )
        result = flockstep.simulate(scenario)
        assert "the limits cannot hold the reference: it needs 1.5" in result.summary["warnings"][0]
        assert result.u.min() >= 0 and (result.u[wait - 100 : wait] > 1 - 1e-6).all() and result.u.max() <= 1
        assert result.u[wait + 15].max() < 0.95 and result.y[wait:].min() > 249 and result.synchronized
        recoveries.append(result.y[wait:])
    assert recoveries[0] == pytest.approx(recoveries[1], abs=0.01)


def test_an_unstable_plant_travels_far_within_tight_limits():
    model = CART | {"Cm": [0, 0, 1, 0], "u_max": 5, "design": {"settling_time": 4}}
    carts = [{"x0": [0, 0, 0.05, 0]}, {"x0": [0, 0, 0, 0], "actual": {"gain": 0.75}}]
    result = flockstep.simulate(chain(model, carts, {"constant": 50}, dt=0.02, ticks=1500))
    assert result.synchronized
    assert abs(result.u).max() <= 5 and result.y.max() < 50.5


def test_a_load_that_takes_most_of_the_input_leaves_the_plan_its_way():
    cars = [{"x0": [-50, 0, 0], "w0": [load]} for load in (0.85, -0.85)]
    result = flockstep.simulate(chain(CAR | LOAD | {"u_max": 1}, cars, {"constant": 0}, ticks=900))
    assert result.synchronized and result.y.max() < 0.5


def test_an_unstable_plant_is_brought_back_from_near_the_edge_of_what_its_input_can_hold():
    model = {"time": "continuous", "A": 1, "B": 1, "C": 1, "u_max": 2}
    result = flockstep.simulate(
        chain(model, [{"x0": [1.7]}, {"x0": [-1.7]}], {"constant": 1}, dt=0.02, ticks=600)
    )
    assert result.synchronized and abs(result.y).max() < 1.75


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_stable_plants_reach_a_goal_that_their_limits_can_hold(seed):
    draw = np.random.default_rng(seed)
    A, B, C = (draw.normal(size=shape) for shape in ((5, 5), (5, 3), (2, 5)))
    A -= np.eye(5) * (np.linalg.eigvals(A).real.max() + 0.3)
    goal = -C @ np.linalg.solve(A, B @ draw.uniform(-0.2, 0.2, 3))
    model = {"time": "continuous", "A": A, "B": B, "C": C, "u_max": 1}
    agents = [{"x0": 20 * draw.normal(size=5), "actual": {"gain": gain}} for gain in (0.8, 1, 1.2)]
    result = flockstep.simulate(chain(model, agents, {"constant": goal}, ticks=2000))
    assert result.error[-1] < 1e-4 and abs(result.u).max() <= 1


def test_a_passing_motion_at_the_start_is_not_carried_on_as_a_ramp():
    draw = np.random.default_rng(0)
    A, B = draw.normal(size=(12, 12)) / 12**0.5 - 1.1 * np.eye(12), draw.normal(size=(12, 3))
    model = {"time": "continuous", "A": A, "B": B, "C": B.T, "design": {"method": "robust"}}
    result = flockstep.simulate(chain(model, 3, {"ramp": 0.001}, ticks=100))
    assert result.peak < 1.5 * result.error[0]


def test_a_reference_of_many_slow_tones_at_a_fine_sampling():
    reference = {"ramp": 0.1, "sinusoid": [{"hz": 0.05}, {"hz": 0.11, "amplitude": 0.5}]}
    model, cars = LIMITED | {"design": {"settling_time": 8}}, [{"x0": [0, 0, 0], "actual": {"gain": 0.8}}] * 2
    result = flockstep.simulate(chain(model, cars, reference, dt=0.005, ticks=26_000))
    assert result.synchronized and result.peak < 5


def test_what_the_plant_cannot_stand_is_refused_with_the_reason():
    fault = refusal(chain(CART | {"uncertainty": {"gain": 0.3}}, 2, {"constant": 1}, dt=0.01))
    assert fault.place == "models.m.uncertainty"
    assert re.search(r"tolerates ±\d(\.\d+)?% of gain.*unstable.*a zero at 1\.04", fault.problem)
    assert "`Cm`" in fault.remedy


def test_the_method_alone_gives_what_it_can_with_a_warning():
    scenario = chain(CART | {"design": {"method": "robust"}}, 2, {"constant": 1}, dt=0.01)
    assert "falls short of the usual ±30% of gain" in flockstep.design(scenario).review["warnings"][0]


@pytest.mark.parametrize(
    ("model", "dt", "seconds", "cause"), [(CAR, 0.1, 0.5, "a dt of 0.1 s"), (OVEN, 0.5, 3, "dead time")]
)
def test_a_settling_time_out_of_reach_is_refused_with_one_that_works(model, dt, seconds, cause):
    def asking(seconds):
        return chain(model | {"design": {"settling_time": seconds}}, 1, {"constant": 1}, dt=dt, ticks=100)

    fault = refusal(asking(seconds))
    assert fault.place == "models.m.design.settling_time" and cause in fault.problem
    offered = float(re.search(r"settling_time: ([\d.]+)", fault.remedy)[1])
    assert flockstep.design(asking(offered)).review["models"]["m"]["settling_time"] <= offered


def test_the_method_needs_a_reference():
    assert "`reference" in refusal(chain(CAR | {"design": {"method": "robust"}}, 2)).remedy


def test_it_mixes_with_the_other_methods_on_a_ring():
    models = {"a": LIMITED, "b": CAR, "c": {"A": 1, "B": 0.1, "C": 1}}
    agents = [{"model": name} for name in "abcab"]
    scenario = chain(None, agents, {"ramp": 1}, models=models, graph={"kind": "ring"}, ticks=700)
    methods = [model["method"] for model in flockstep.design(scenario).review["models"].values()]
    assert methods == ["robust", "track", "match"]
    assert flockstep.simulate(scenario).synchronized


def test_no_plant_is_in_the_networks_loop():
    cars = [{"x0": [i, 0, 0]} for i in range(6)]
    ring = chain(CAR | {"uncertainty": {"gain": 0.3}}, cars, {"ramp": 1}, graph={"kind": "ring"}, ticks=200)
    cars[2] |= {"actual": {"gain": 0.7, "noise": 0.0, "delay": 0.1}}
    one, other = flockstep.simulate(ring), flockstep.simulate(ring.replace(agents=cars))
    assert (one.y != other.y).any(axis=(0, 2)).tolist() == [False, False, True, False, False, False]


def test_a_controller_stepped_by_hand_starts_limits_and_plans_as_in_a_run():
    scenario = chain(LIMITED, [{"x0": [-200, 20, 0]}, {"x0": [0, 29, 0]}], {"ramp": 29}, ticks=300)
    design, result = flockstep.design(scenario), flockstep.simulate(scenario)
    lead, follower = design.controller(), design.controller()
    plants = [design.plant(x0=x0) for x0 in ([-200, 20, 0], [0, 29, 0])]
    assert {"plan", "goal", "eta", "e", "xh", "xhat", "chi"} <= lead.state.keys()
    for tick, expected in enumerate(result.u):
        y = [plant.measure() for plant in plants]
        heard = [lead.message(y[0])]
        u = [lead.step(y[0], reference=[2.9 * tick]), follower.step(y[1], heard)]
        assert np.array(u) == pytest.approx(expected, abs=1e-6)
        for plant, each in zip(plants, u, strict=True):
            plant.apply(each)


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("robust", {"u_max": 2}),
        ("match", {"design": {"method": "match"}}),
        ("track", {"design": {"method": "track"}}),
        ("agree", {}),
    ],
)
def test_a_design_does_not_see_the_actual_plant(method, keys, monkeypatch):
    def inputs(model, agents):
        # The cache leaves `actual` out of its key, and would serve the first design twice.
        monkeypatch.setattr(cache, "_designs", {})
        reference = None if method == "agree" else {"constant": 3}
        design = flockstep.design(chain(model, agents, reference, ticks=50))
        assert design.review["models"]["m"]["method"] == method
        return flockstep.simulate(design).u

    model = {"A": 0.9, "B": 1, "C": 1, **LOAD, **keys}
    plain = inputs(model, 2)
    undone = inputs(
        model | {"actual": {"gain": 0.5, "A": 0.8}}, [{"count": 2, "actual": {"gain": 1, "A": 0.9}}]
    )
    assert abs(plain).max() > 0.1
    assert undone == pytest.approx(plain, abs=1e-12)


@pytest.mark.parametrize("method", ["match", "track", None])
def test_the_operating_point_only_shifts_the_other_methods(method):
    model = {"time": "continuous", "A": "-1 0; 1 -0.5", "B": [1, 0], "C": [1, 1], "Cm": [0, 1], **LOAD}
    model |= {"design": {"method": method or "auto"}}
    plain, shifted = (
        flockstep.simulate(chain(model | {"u0": u0, "y0": y0}, 3, method and {"constant": y0 + 2}, ticks=600))
        for u0, y0 in ((0, 0), (4, 180))
    )
    assert shifted.synchronized
    assert shifted.u[0] == pytest.approx(4)
    assert shifted.y[-1] - 180 == pytest.approx(plain.y[-1], abs=1e-5)
    assert abs(shifted.y - 180).max() < 2 * abs(plain.y).max()


def test_the_other_methods_clip_and_say_so():
    scenario = chain(CAR | {"u_min": -1, "u_max": 0.5}, [{"x0": [0, 0, 0]}, {"x0": [5, 0, 0]}])
    result = flockstep.simulate(scenario)
    assert (result.u.min(), result.u.max()) == (-1, 0.5)
    assert any("only clips it" in text for text in flockstep.design(scenario).review["warnings"])
    wide = flockstep.simulate(scenario.replace(models={"m": CAR | {"u_max": 1e9}}))
    assert_same(wide, flockstep.simulate(scenario.replace(models={"m": CAR})))


def test_wishes_steer_the_other_methods():
    wishes = {"design": {"settling_time": 15}, "uncertainty": {"gain": 0.3, "delay": 0.3}}
    scenario = chain(CAR | wishes, [{"x0": [0, 0, 0]}, {"x0": [1, 0, 0]}])
    review, result = flockstep.design(scenario).review, flockstep.simulate(scenario)
    assert review["warnings"] == []
    assert review["models"]["m"]["margins"]["delay"] >= 0.3
    assert 11 < 0.1 * np.flatnonzero(result.error > 0.02)[-1] <= 15


def test_what_the_other_methods_cannot_reach_is_said():
    wishes = {"design": {"settling_time": 0.1}, "uncertainty": {"gain": 0.95, "delay": 5}}
    text = " ".join(flockstep.design(chain(CAR | wishes, 2)).review["warnings"])
    assert "no design that tolerates ±95% of gain" in text and "no design that settles in 0.1 s" in text
