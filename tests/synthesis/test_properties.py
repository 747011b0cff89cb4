"""Random plants on random graphs: a design converges as predicted, or is refused or warned about."""

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st
from scipy import linalg
from textbook import errors_of, rotation

import flockstep
from flockstep.analysis.review import review
from flockstep.synthesis import design_fleet

seeds = st.integers(0, 2**32 - 1)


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


def outcome(seed, regulated):
    rng = np.random.default_rng(seed)
    outputs, count = rng.integers(1, 4), rng.integers(2, 5)
    models = {name: random_model(rng, outputs, regulated) for name in "ab"[: 1 + regulated]}
    references = [{"constant": 1}, {"ramp": 0.01}, {"constant": -1, "sinusoid": {"hz": 0.01}}]
    spec = flockstep.Scenario(
        models=models,
        agents=[{"id": i, "model": list(models)[i % len(models)]} for i in range(count)],
        graph={"edges": random_edges(rng, count)},
        reference=references[rng.integers(3)] if regulated else None,
        ticks=3000,
    )._spec
    design = design_fleet(spec.models, spec.gains, spec.reference)
    reviewed = review(spec, design)
    if not reviewed.ok:
        assert all(fault.place and fault.remedy for fault in reviewed.faults)
        return "refused"
    if reviewed.warnings:
        return "warned"
    plants = [spec.models[agent.model] for agent in spec.agents]
    laws = [design.models[agent.model].law for agent in spec.agents]
    # These initial states are not the scenario's, hence the margin.
    ticks = int(1.3 * reviewed.forecast.predicted_ticks) + 50
    errors = errors_of(plants, laws, spec.graph.adjacency().toarray(), spec.reference, ticks)
    assert errors[-20:].max() < 1e-6
    # After the transient, nothing decays more slowly than the stated rate, but for repeated poles.
    middle, late = errors[ticks // 2 :].max(), errors[-20:].max()
    assert late <= max(
        30 * middle * reviewed.forecast.decay_rate ** (ticks - ticks // 2 - 20),
        10 * reviewed.forecast.floor,
        1e-9,
    )
    return "converged"


@settings(max_examples=12)
@given(seeds)
def test_identical_agents(seed):
    event(outcome(seed, regulated=False))


@settings(max_examples=6)
@given(seeds)
def test_different_agents(seed):
    event(outcome(seed, regulated=True))


@pytest.mark.parametrize("count", [6, pytest.param(200, marks=[pytest.mark.slow, pytest.mark.timeout(900)])])
def test_refusals_and_warnings_are_the_exception(count):
    outcomes = [outcome(seed, regulated=bool(seed % 2)) for seed in range(count)]
    assert outcomes.count("converged") >= 0.75 * count
