"""The gain margin of a fleet too large for all of its loops to be examined."""

import numpy as np
import pytest
from fleets import chain, prepared

from flockstep.analysis.fleet_margin import fleet_margin
from flockstep.analysis.mixing import mixing
from flockstep.synthesis.margins import OpenAgent

TANK = {"A": 1, "B": 0.5, "C": 1, "disturbances": [{"hz": 1}]}


@pytest.mark.parametrize(("rows", "columns"), [(30, 31), pytest.param(70, 70, marks=pytest.mark.slow)])
def test_a_directed_torus_is_stable_up_to_its_margin_and_no_further(rows, columns):
    ids = np.arange(1, rows * columns + 1).reshape(rows, columns)
    edges = np.vstack([np.column_stack([ids.ravel(), np.roll(ids, 1, axis).ravel()]) for axis in (0, 1)])
    spec = chain(TANK, ids.size, graph={"edges": edges.tolist()})._spec
    agent = OpenAgent.of(spec.models["m"], prepared(chain(TANK, 2)).models["m"].law.linear_part())
    high = fleet_margin(spec, {"m": agent}, mixing(spec.graph, 1.0)).gain.high
    down, across = (np.exp(2j * np.pi * np.arange(count) / count) for count in ids.shape)
    coupled = ((2 - down[:, None] - across) / 3).reshape(-1, 1, 1)[1:] * (agent.hears @ agent.sends)

    def radius(share):
        return abs(np.linalg.eigvals(agent.A + share * (high - 1) * agent.B @ agent.C + coupled)).max()

    assert radius(0.98) < 1 < radius(1.02)
