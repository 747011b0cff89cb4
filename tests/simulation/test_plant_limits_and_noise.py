"""What `actual` adds to a plant: limits on its input, and noise on an own plant."""

import numpy as np
import pytest
from fleets import CART, assert_same, chain, prepared, verified
from world import World

import flockstep
from flockstep.fleet.draws import noise_streams, white_noise
from flockstep.simulation import lifecycle

TANK = {"A": 0.9, "B": 0.5, "C": 1, "u0": 1}
LIMITED = {"u_max": 1.5, "gain": 0.9}, {"u_min": 1.2}, {"gain": 1.1}, {"u_min": 1, "u_max": 1.3}


def limited_tanks():
    agents = [{"x0": [x0], "actual": actual} for x0, actual in zip((-9, 9, 0, 20), LIMITED, strict=True)]
    return chain(TANK, agents, {"constant": 2}, ticks=60)


def test_the_plant_clips_the_command_before_its_gain_and_the_command_is_recorded():
    result = flockstep.simulate(limited_tanks())
    y, u = result.y[:, :, 0], result.u[:, :, 0]
    clipped = u.clip([-np.inf, 1.2, -np.inf, 1], [1.5, np.inf, np.inf, 1.3])
    assert (clipped != u).any(axis=0).tolist() == [True, True, False, True]
    assert y[1:] == pytest.approx((0.9 * y + 0.5 * (clipped * [0.9, 1, 1.1, 1] - 1))[:-1], abs=1e-12)


def test_agents_with_different_limits_step_in_one_group_with_the_bits_of_their_nodes(path):
    with lifecycle.start(prepared(limited_tanks()), path) as run:
        assert len(run.fleet.groups) == 1
        World(run, window=7).finish()
    assert_same(flockstep.open_recording(path), flockstep.simulate(limited_tanks()))
    assert verified(path)["largest"] == 0


class Still:
    def measure(self):
        return [1.0, 2.0, 3.0]

    def apply(self, u):
        pass


@pytest.mark.parametrize(("key", "share"), [("plant_noise", 1), ("noise", 0)])
def test_only_plant_noise_reaches_an_own_plant_also_across_a_restart_and_a_resume(key, share, path):
    deviations = [0.1, 0.2, 0.3]
    scenario = chain(CART, [{"actual": {key: deviations}}, {}], {"constant": 2}, ticks=30, seed=4)
    with lifecycle.start(prepared(scenario), path) as run:
        world = World(run, plants={"1": Still()})
        world.until_tick(11)
        world.kill(world.process("1").route)
        world.finish()
    with lifecycle.resume(path, ticks=50) as run:
        World(run, plants={"1": Still()}).finish()
    with lifecycle.read(path) as reader:
        measured = np.vstack([np.hstack([block.y[:, 0], block.z["1"]]) for block in reader.blocks()])
    noise = white_noise(noise_streams(4, ["1"], 3), 0, 50)[:, 0]
    assert np.array_equal(measured, [1, 2, 3] + share * noise * deviations)
    assert (verified(path)["ok"], verified(path)["largest"]) == (True, 0)
