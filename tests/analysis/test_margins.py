"""The margins that `check` states are true and tight, by the eigenvalues of loops that are built here."""

import control
import numpy as np
import pytest
from fleets import CAR, DATA, chain
from scipy.linalg import block_diag

import flockstep
from flockstep.analysis.review import review
from flockstep.synthesis import design_fleet


def reviewed(scenario):
    spec = scenario._spec
    return review(spec, design_fleet(spec.models, spec.gains, spec.reference), thorough=True)


def agent(system, law, gains=1.0, delay=0):
    """(A, hears, sends) of the state (x, c, the inputs under way)."""
    (n, m), c = system.B.shape, len(law.A)
    x, state, *waiting = np.split(np.eye(n + c + m * delay), [n, *range(n + c, n + c + m * delay, m)])
    line = [*waiting, law.Cu @ state]
    measured = system.C if law.Bm.shape[1] == len(system.C) else np.vstack([system.C, system.Cm])
    A = np.vstack(
        [system.A @ x + system.B * gains @ line[0], law.A @ state + law.Bm @ measured @ x, *line[1:]]
    )
    return A, state.T @ law.Bn, law.Cs @ state + law.sends_y * np.eye(len(law.Cs), law.outputs) @ system.C @ x


def follower_is_stable(system, law, gains=1.0, delay=0):
    A, hears, sends = agent(system, law, gains, delay)
    return abs(np.linalg.eigvals(A + hears @ sends / (law.degree_base + 1))).max() < 1


def fleet_is_stable(found, factor):
    """Without a reference, the eigenvalues of the common motion are left out."""
    spec, laws = found.spec, {name: model.law.linear_part() for name, model in found.design.models.items()}
    parts = [agent(spec.models[each.model], laws[each.model], factor) for each in spec.agents]
    A, hears, sends = (block_diag(*matrices) for matrices in zip(*parts, strict=True))
    weights = spec.graph.adjacency().toarray()
    roots = np.diag([float(spec.graph.is_root(name)) for name in spec.graph.sources])
    degrees = weights.sum(axis=1)
    laplacian = (np.diag(degrees) - weights + roots) / (degrees + 1 + bool(spec.reference))[:, None]
    loop = A + hears @ np.kron(laplacian, np.eye(len(parts[0][2]))) @ sends
    if spec.reference is None:
        differences = np.kron(np.diff(np.eye(len(parts)), axis=0), np.eye(len(parts[0][0])))
        loop = differences @ loop @ np.linalg.pinv(differences)
    return abs(np.linalg.eigvals(loop)).max() < 1


def assert_bounds(is_stable, bounds, points):
    low, high = bounds[0] or 0.01, bounds[1] or 100.0
    assert all(map(is_stable, np.linspace(low + 0.01 * (1 - low), high - 0.01 * (high - 1), points)))
    assert bounds[0] is None or low < 0.02 or not is_stable(low - 0.01 * (1 - low))
    assert bounds[1] is None or not is_stable(high + 0.01 * (high - 1))


def random_model(draw):
    """Badly scaled, stable or not, with any zeros."""
    n = draw.integers(1, 7)
    outputs = draw.integers(1, min(n, 2) + 1)
    inputs, A, units = (
        outputs + (draw.random() < 0.25),
        draw.normal(size=(n, n)),
        10 ** draw.uniform(-2, 2, n),
    )
    A -= np.eye(n) * (np.linalg.eigvals(A).real.max() + draw.choice([-0.3, 0.05, 0.5]))
    model = {
        "time": "continuous",
        "A": A * units[:, None] / units,
        "C": draw.normal(size=(outputs, n)) / units,
    }
    model["B"] = draw.normal(size=(n, inputs)) * units[:, None] * 10 ** draw.uniform(-2, 2, inputs)
    model["Cm"] = np.eye(n) if draw.random() < 0.3 else None
    return model | {"disturbances": [{"hz": draw.uniform(0.05, 0.5), "channels": 1}] * draw.integers(2)}


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 24))]
)
@pytest.mark.parametrize("method", ["auto", "robust"])
def test_the_margins_of_random_plants(seed, method):
    draw = np.random.default_rng(seed)
    model = random_model(draw) | ({"uncertainty": {"gain": 0.3, "delay": 0.1}} if method == "robust" else {})
    reference = [{"constant": 1}, {"ramp": 0.1}, {"sinusoid": {"hz": 0.1}}][seed % 3]
    found = reviewed(chain(model, 1, reference, ticks=10))
    if not found.ok:
        assert "The plant is unstable" in found.faults[0].problem
        # Only an unstable pole that is measured through an unstable zero rules out the margins asked for.
        plant = control.ss(model["A"], model["B"], model["C"], 0)
        assert method == "robust" and model["Cm"] is None
        assert plant.poles().real.max() > 0 and any(0 < zero.real < 1e3 for zero in plant.zeros())
        return
    system, law = found.spec.models["m"], found.design.models["m"].law.linear_part()
    margins, inputs = found.to_json()["models"]["m"]["margins"], system.B.shape[1]
    assert_bounds(lambda factor: follower_is_stable(system, law, factor), margins["gain"], 20)
    ticks = 50 if margins["delay"] is None else round(margins["delay"] / 0.1)
    assert all(follower_is_stable(system, law, delay=each) for each in range(min(ticks, 50) + 1))
    assert ticks >= 50 or not follower_is_stable(system, law, delay=ticks + 1)
    # Any point of the disk, at each input by itself.
    disk = 0.99 * min(margins["disk"], 1.9) / 2 * np.exp(2j * np.pi * draw.random((30, inputs)))
    assert all(follower_is_stable(system, law, (1 + point) / (1 - point)) for point in disk)
    if method == "robust":
        gains = np.clip(draw.uniform(0.5, 1.5, (30, inputs)), 0.7, 1.3)
        assert all(follower_is_stable(system, law, each, delay) for each in gains for delay in (0, 1))


TONED = CAR | {"disturbances": [{"hz": 0}, {"hz": 0.5}]}
TANK = {"A": 1, "B": 0.1, "C": 1}
UNLIKE = {"models": {"a": TONED, "b": TANK}, "agents": [{"model": name} for name in "abbab"]}


@pytest.mark.parametrize(
    "keys",
    [
        {"agents": 8, "graph": {"kind": "ring"}, "reference": None},
        {"agents": 8, "graph": {"kind": "ring"}},
        {"agents": 7, "graph": {"kind": "random", "degree": 3}},
        {"agents": None, "graph": {"edges": [[1, 2, 0.3], [2, 1, 4], [2, 3, 0.1], [3, 4], [4, 3, 2]]}},
        UNLIKE | {"graph": {"kind": "ring"}},
        UNLIKE | {"graph": {"kind": "ring"}, "models": {"a": TONED, "b": TANK | {"u_max": 5}}},
    ],
)
def test_the_margin_of_a_fleet(keys):
    found = reviewed(chain(TONED, **{"reference": {"ramp": 1}, "ticks": 10, **keys}))
    margins = found.to_json()["margins"]
    assert not margins["estimate"]
    assert_bounds(lambda factor: fleet_is_stable(found, factor), margins["gain"], 5)


@pytest.mark.slow
def test_a_long_ring_is_fragile_under_the_papers_law_and_not_under_the_robust_one():
    fragile = flockstep.design(chain(TONED, 60, graph={"kind": "ring"}, ticks=10)).review
    assert fragile["margins"]["gain"] == pytest.approx([1, 1], abs=1e-3)
    assert any("on this graph the fleet tolerates only 0.999" in text for text in fragile["warnings"])
    robust = chain(TONED | {"uncertainty": {"gain": 0.3}}, 60, {"ramp": 1}, graph={"kind": "ring"}, ticks=10)
    found = flockstep.design(robust).review
    assert found["margins"] == {"gain": found["models"]["m"]["margins"]["gain"], "estimate": False}


@pytest.mark.slow
@pytest.mark.parametrize(
    "graph", [{"kind": "ring"}, {"kind": "grid", "undirected": True}, {"kind": "random", "degree": 4}]
)
def test_the_estimate_for_a_large_group_is_near_the_full_computation(graph, monkeypatch):
    scenario = chain(TONED, 400, {"ramp": 1}, graph=graph, ticks=10)
    estimate = flockstep.design(scenario).review["margins"]
    monkeypatch.setattr("flockstep.analysis.fleet_margin._DENSE_AGENTS", 400)
    full = flockstep.design(scenario).review["margins"]
    assert estimate["estimate"]
    assert np.array(estimate["gain"]) - 1 == pytest.approx(np.array(full["gain"]) - 1, rel=0.1)


@pytest.mark.slow
def test_a_vast_fleet_is_judged_by_a_part_of_it():
    found = flockstep.design(chain(TONED, 20_000, {"ramp": 1}, graph={"kind": "star"}, ticks=300)).review
    assert found["models"]["m"]["peak_input_estimate"] and found["models"]["m"]["peak_input"][0] > 1
    assert found["margins"]["gain"] == pytest.approx(found["models"]["m"]["margins"]["gain"], rel=0.1)


def test_the_peak_input_is_that_of_the_run_with_its_events_and_actual_plants():
    events = [{"at": 300, "join": {"id": 9, "listens_to": [2], "heard_by": [3], "actual": {"gain": 0.9}}}]
    scenario = chain(TONED, 3, {"ramp": 2}, events=events, ticks=500)
    found, result = flockstep.design(scenario).review["models"]["m"], flockstep.simulate(scenario)
    assert (found["peak_input"], found["peak_input_estimate"]) == ([np.nanmax(abs(result.u))], False)
    assert found["peak_input"][0] > 2 * abs(result.u[:300, :3]).max()


def test_the_cases_of_a_platoon_and_of_fine_sampling():
    warning, _, reversal = flockstep.design(DATA / "cases" / "cruise.yaml").review["warnings"]
    assert "agent 5 reverses at 18" in reversal
    assert "is first thrown 80" in warning and "`uncertainty: {gain: 0.3}`" in warning
    fine = flockstep.design(DATA / "cases" / "fine_sampling.yaml").review
    assert fine["models"]["car"]["peak_input"] == [pytest.approx(1780, rel=0.01)]


@pytest.mark.parametrize("keys", [{}, {"design": {"method": "robust"}}])
def test_the_error_that_noise_leaves(keys):
    scenario = chain(CAR | keys, [{}, {"actual": {"noise": 0.02}}], {"constant": 0}, ticks=4000)
    found, result = flockstep.design(scenario).review, flockstep.simulate(scenario)
    assert found["models"]["m"]["noise_error"] == pytest.approx(result.y[500:, 1].std(), rel=0.1)
    assert found["predicted_ticks"] is None
    offered = float(found["warnings"][0].split("`tolerance: ")[1].rstrip("`."))
    assert flockstep.simulate(scenario.replace(tolerance=offered), ticks=600).synchronized


def test_the_lasting_error_is_that_of_a_wrong_plant_and_the_line_offered_removes_it():
    lag = {"time": "continuous", "A": -1, "B": 1, "C": 1, "design": {"method": "track"}}
    wrong = [{"actual": {"gain": 1.01, "A": -0.995}}]
    (warning,) = flockstep.design(chain(lag, 1, {"constant": 10})).review["warnings"]
    stated = float(warning.split("lasting error of about ")[1].split(". ")[0])
    assert flockstep.simulate(chain(lag, wrong, {"constant": 10})).error[-1] == pytest.approx(stated, rel=0.3)
    assert "`design: {method: robust}`" in warning
    assert flockstep.simulate(
        chain(lag | {"design": {"method": "robust"}}, wrong, {"constant": 10})
    ).synchronized


def test_an_actual_plant_beyond_the_margins_is_named():
    scenario = chain(CAR, [{}, {"id": "van", "actual": {"gain": 3}}], {"constant": 1})
    found = flockstep.design(scenario).review
    assert found["predicted_ticks"] is None
    assert any("the `actual` plant of agent van is unstable" in text for text in found["warnings"])
    assert not flockstep.simulate(scenario).synchronized
