"""What counts as divergence, on made-up samples so that no processor's rounding takes part."""

import numpy as np
import pytest
from made_up import ring

from flockstep.recording.format import Block, Membership
from flockstep.simulation.verdict import Verdict

TICKS = np.arange(200)
DOUBLING, ONES = 2.0**TICKS, np.ones(len(TICKS))


def judged(y, u, window):
    """Agent 1 has these signals. Agent 2 rests, and lacks the second input."""
    outputs, inputs = np.zeros((len(TICKS), 2, 1)), np.zeros((len(TICKS), 2, 2))
    outputs[:, 0, 0], inputs[:, 0, 1], inputs[:, 1, 1] = y, u, np.nan
    block = Block(Membership(0, ring("12"), ("m", "m")), TICKS, np.abs(y), outputs, inputs, None)
    verdict = Verdict(1e-6)
    for start in range(0, len(TICKS), window):
        verdict.see(block.take(slice(start, start + window)))
    return verdict


@pytest.mark.parametrize("window", [1, 7, 200])
@pytest.mark.parametrize(
    ("y", "u", "signals"),
    [(0 * ONES, -DOUBLING, "inputs"), (DOUBLING, ONES, "outputs"), (DOUBLING, DOUBLING, "outputs")],
)
def test_signals_that_grow_without_bound_diverge_at_one_tick_whatever_the_window(y, u, signals, window):
    verdict = judged(y, u, window)
    assert (verdict.label, verdict.diverged_at, verdict.diverged_signals) == ("diverged", 100, signals)


def test_large_inputs_in_a_large_transient_are_no_divergence():
    transient = np.where((TICKS > 10) & (TICKS < 50), 1e25, 0.0)
    assert judged(transient, 1e12 * transient, 100).label == "synchronized"
