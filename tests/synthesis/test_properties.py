"""Random plants on random graphs: a design does as its review says, or is refused for a true reason."""

import control
import numpy as np
import pytest
from scipy import linalg
from textbook import errors_of, rotation

import flockstep
from flockstep.analysis.review import review
from flockstep.synthesis import design_fleet

TOLERANCE = 1e-6
LONGEST = 5000
"""The most ticks for which a fleet is stepped here."""


def random_model(rng, outputs, unstable):
    """Wide or square, with integrators, oscillators and lags mixed by a random basis, in random units."""
    blocks = []
    for _ in range(rng.integers(outputs, outputs + 3)):
        modulus = rng.choice([1.0, rng.uniform(0, 1), rng.uniform(0.9, 1.3 if unstable else 1)])
        blocks.append(modulus * rotation(rng.choice([0, rng.uniform(0.05, 3)])))
    A = linalg.block_diag(*blocks)
    T = np.linalg.qr(rng.normal(size=A.shape))[0] * 10 ** rng.uniform(-1, 1, len(A))
    B, C = rng.normal(size=(len(A), outputs + rng.integers(2))), rng.normal(size=(outputs, len(A)))
    tones = [
        {"hz": hz, "enters": str(rng.choice(["input", "output", "both"]))}
        for hz in rng.choice([0, 0.02, 0.11, 0.3], rng.integers(3), replace=False)
    ]
    model = {"A": np.linalg.solve(T, A @ T), "B": np.linalg.solve(T, B), "C": C @ T, "disturbances": tones}
    return model | ({"Cm": np.eye(len(A))} if unstable and rng.random() < 0.3 else {})


def random_edges(rng, count):
    """A tree from agent 0, and a few more links."""
    pairs = {(int(rng.integers(i)), i) for i in range(1, count)}
    pairs |= {tuple(map(int, rng.choice(count, 2, replace=False))) for _ in range(rng.integers(3))}
    return [[source, listener, rng.uniform(0.5, 2)] for source, listener in sorted(pairs)]


def hides_a_lasting_mode(A, B):
    """The Hautus test."""
    lasting = [value for value in np.linalg.eigvals(A) if abs(value) > 1 - 1e-9]
    return any(linalg.svdvals(np.hstack([A - value * np.eye(len(A)), B]))[-1] < 1e-9 for value in lasting)


def is_true(fault, models):
    model = models[fault.place.split(".")[1]]
    A, B, C = model.A, model.B, model.C if model.Cm is None else np.vstack([model.C, model.Cm])
    if "is not stabilizable" in fault.problem:
        return hides_a_lasting_mode(A, B)
    if "is not detectable" in fault.problem:
        return hides_a_lasting_mode(A.T, C.T)
    worst = max(np.linalg.cond(control.ctrb(A, B)), np.linalg.cond(control.obsv(A, C)))
    return "barely reached or barely seen" in fault.problem and worst > 1e6


def comes_true(warning, errors, ticks):
    """A warning of any other kind has no cause in these fleets."""
    peak, at_the_end = np.nanmax(errors), errors[ticks - 20 : ticks].max()
    signs = {
        "ticks are too few": not at_the_end <= TOLERANCE,
        "not expected to come within the tolerance": not errors[-500:].max() <= TOLERANCE,
        "the signals that the controller must cancel are too large": peak > 1e3,
        "huge gains": peak > 1e4,
        "the transient is amplified": peak > 1e4,
    }
    return any(seen for words, seen in signs.items() if words in warning)


def random_fleet(seed, regulated, ticks):
    rng = np.random.default_rng(seed)
    outputs, count = rng.integers(1, 4), rng.integers(2, 5)
    models = {name: random_model(rng, outputs, regulated) for name in "ab"[: 1 + regulated]}
    references = [{"constant": 1}, {"ramp": 0.01}, {"constant": -1, "sinusoid": {"hz": 0.01}}]
    return flockstep.Scenario(
        models=models,
        agents=[{"id": i, "model": list(models)[i % len(models)]} for i in range(count)],
        graph={"edges": random_edges(rng, count)},
        reference=references[rng.integers(3)] if regulated else None,
        ticks=ticks,
    )


def outcome(seed, regulated, ticks=3000):
    spec = random_fleet(seed, regulated, ticks)._spec
    design = design_fleet(spec.models, spec.gains, spec.reference)
    reviewed = review(spec, design)
    if not reviewed.ok:
        assert all(fault.place and fault.remedy for fault in reviewed.faults)
        assert all(is_true(fault, spec.models) for fault in reviewed.faults), (seed, reviewed.faults)
        return "refused"
    plants = [spec.models[agent.model] for agent in spec.agents]
    laws = [design.models[agent.model].law for agent in spec.agents]
    forecast = reviewed.forecast
    # These initial states are not the scenario's, hence the margin.
    needed = np.inf if forecast.predicted_ticks is None else int(1.3 * forecast.predicted_ticks) + 50
    stepped = max(min(needed, LONGEST), ticks if reviewed.warnings else 0)
    errors = errors_of(plants, laws, spec.graph.adjacency().toarray(), spec.reference, stepped)
    for warning in reviewed.warnings:
        assert comes_true(warning, errors, ticks), (seed, warning)
    if needed > LONGEST:
        assert reviewed.warnings, seed
        assert forecast.peak == np.inf or errors.max() < 30 * forecast.peak, seed
        return "warned"
    middle, late = errors[needed // 2 : needed].max(), errors[needed - 20 : needed].max()
    assert late < TOLERANCE, seed
    # After the transient, nothing decays more slowly than the stated rate, but for repeated poles.
    bound = 30 * middle * forecast.decay_rate ** (needed - needed // 2 - 20)
    assert late <= max(bound, 10 * forecast.floor, 1e-9), seed
    return "warned" if reviewed.warnings else "converged"


def test_identical_agents():
    assert {outcome(seed, regulated=False) for seed in range(200, 224, 2)} == {"converged"}


def test_different_agents():
    assert {outcome(seed, regulated=True) for seed in range(201, 213, 2)} == {"converged"}


@pytest.mark.parametrize("seed", [11, 317, 496, 558])
def test_a_mode_that_is_out_of_reach_or_of_sight_is_refused(seed):
    assert outcome(seed, regulated=bool(seed % 2)) == "refused"


def test_a_loop_that_the_rounding_of_a_run_unsettles_is_not_accepted():
    try:
        result = flockstep.simulate(random_fleet(113, True, 400))
    except flockstep.DesignError as error:
        assert "barely reached or barely seen" in str(error)
    else:
        # Another processor may round it the other way.
        assert result.verdict != "diverged"


@pytest.mark.parametrize(("seed", "ticks"), [(0, 60), (1, 60), (543, 3000)])
def test_a_fleet_that_is_warned_about_does_as_its_review_says(seed, ticks):
    assert outcome(seed, regulated=bool(seed % 2), ticks=ticks) == "warned"


@pytest.mark.parametrize("count", [6, pytest.param(200, marks=[pytest.mark.slow, pytest.mark.timeout(900)])])
def test_refusals_and_warnings_are_the_exception(count):
    outcomes = [outcome(seed, regulated=bool(seed % 2)) for seed in range(count)]
    assert outcomes.count("converged") >= 0.75 * count
