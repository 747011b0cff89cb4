"""Thousands of seeded schedules of loss, duplication, reordering, crashes and commands."""

import random
import re
from dataclasses import replace
from functools import cache

import pytest
from fleets import CART, TANK, assert_same, followers, kinds, prepared, ring, verified
from world import Weather, World

import flockstep
from flockstep.simulation import lifecycle

TICKS = 16
HOLDS = 1, 1, 2, 3, 25
SCRIPT = [
    {"at": 3, "join": {"id": 5, "model": "tank", "listens_to": [4], "heard_by": [2], "warmup": 4}},
    {"at": 6, "formation": {2: 1.5, 5: -1}},
    {"at": 9, "leave": {"id": 3, "bridge": True}},
    {"at": 11, "disturb": {"id": 1, "w": [1, -1]}},
]


def real_plants(**keys):
    """Robust agents beside others, with limits that they meet, and with plants that differ and are noisy."""
    tank = TANK | {"u_max": 1.5, "actual": {"noise": 0.01}}
    actuals = {"gain": 0.8}, {"delay": 1}, None, {"B": [[0, 0.1], [1.1, 0]]}
    agents = [{"model": "cart" if i % 2 else "tank", "actual": actual} for i, actual in enumerate(actuals)]
    return followers(models={"tank": tank, "cart": CART}, agents=agents, **keys)


POOR_LINKS = {"edges": [[1, 2], {"from": 2, "to": 3, "delay": 0}, [3, 4], [4, 1]], "delay": 2, "loss": 0.3}


@cache
def designed(which):
    """Each of three fleets, over perfect links and over poor ones."""
    keys = {"graph": POOR_LINKS} if which >= 3 else {}
    if which == 3:
        # Without a reference, a ring stands such links only with a low gain and no tone.
        tank = {"A": 0.9, "B": 0.5, "C": 1, "E": [[1, 0]], "S": [[1, 0.1], [0, 1]]}
        keys |= {"agents": [{"count": 4, "degree_bound": 12}], "models": {"tank": tank}}
    scenario = (ring, followers, real_plants)[which % 3](ticks=TICKS, events=SCRIPT, **keys)
    return prepared(scenario), flockstep.simulate(scenario)


def batches(count):
    """80 schedules each. The quick suite runs the first."""
    return [pytest.param(batch, marks=[pytest.mark.slow] * (batch >= 1)) for batch in range(count)]


def weather(draw):
    return Weather(draw.choice([0, 0.003, 0.02]), draw.choice([0, 0.1]), draw.choice([0, 0.2, 1]))


def strike(world, draw):
    if world.processes:
        process = draw.choice(list(world.processes.values()))
        if draw.random() < 0.7:
            world.kill(process.route)
        else:
            process.frozen = True


def command(world, draw):
    one, other = (str(draw.randint(1, 7)) for _ in range(2))
    join = {"model": "tank", "listens_to": [one], "heard_by": [other], "warmup": draw.choice([0, 2, "auto"])}
    changes = [
        {"leave": {"id": one, "bridge": draw.random() < 0.5, "force": draw.random() < 0.1}},
        {"link": [one, other, 0.5]},
        {"link": {"from": one, "to": other, "delay": draw.choice([0, 1, 3]), "loss": draw.choice([0, 0.4])}},
        {"unlink": [one, other]},
        {"disturb": {"id": one, "w": [0.5, 2]}},
        {"reference": {"x": [draw.random()]}},
        {"formation": {one: draw.choice([0, -2])}},
    ]
    choices = [("join", join), ("status", {}), ("watch", {}), ("step", {"ticks": 2}), ("pause", {})]
    world.ask(*draw.choice(choices + [("change", change) for change in changes]))


@pytest.mark.parametrize("batch", batches(10))
def test_faults_alone_change_no_output(batch, tmp_path):
    failures = retries = 0
    for seed in range(80 * batch, 80 * batch + 80):
        draw, path = random.Random(seed), tmp_path / f"{seed}.flock"
        fleet, undisturbed = designed(seed % 6)
        with lifecycle.start(fleet, path) as run:
            world = World(
                run, seed, weather(draw), window=draw.choice([1, 3, 100]), timeout=4, hold=HOLDS[seed % 5]
            )
            strikes = [draw.randrange(250) for _ in range(draw.randint(0, 3))]
            steps = iter(range(10**9))
            world.finish(lambda: next(steps) in strikes and strike(world, draw))  # noqa: B023
        result = flockstep.open_recording(path)
        assert result.ticks == TICKS, seed
        assert not result.summary["warnings"][len(undisturbed.summary["warnings"]) :], seed
        assert_same(result, undisturbed)
        failures += sum(kind == "failure" for kind, _ in kinds(result))
        retries += world.lockstep.watchdog.retries
        path.unlink()
    assert failures > 20
    assert retries > 20


@pytest.mark.parametrize("batch", batches(16))
def test_any_schedule_equals_its_replay(batch, tmp_path):
    seen, completed = set(), 0
    for seed in range(10_000 + 80 * batch, 10_080 + 80 * batch):
        draw, path = random.Random(seed), tmp_path / f"{seed}.flock"
        fleet = designed(seed % 6)[0]
        fleet = replace(fleet, spec=replace(fleet.spec, on_failure=draw.choice(["restart", "drop"])))
        with lifecycle.start(fleet, path, every=draw.choice([1, 1, 3])) as run:
            world = World(
                run, seed, weather(draw), window=draw.choice([1, 3, 100]), timeout=4, hold=HOLDS[seed % 5]
            )

            def meddle(world=world, draw=draw):
                roll = draw.random()
                if roll < 0.003:
                    strike(world, draw)
                elif roll < 0.02 and world.now < 20:
                    command(world, draw)
                elif world.lockstep.hold is not None and not world.flight and roll < 0.5:
                    world.ask("resume")

            world.finish(meddle)
        how, reason = world.lockstep.ending
        assert (how, run.fleet.tick) == ("completed", TICKS) or re.search(
            "last member|lost at once", reason
        ), seed
        completed += how == "completed"
        replay = verified(path)
        assert replay["difference"] is None, seed
        assert replay["largest"] < 1e-12, seed
        seen |= {(logged.origin, logged.event.kind) for logged in run.recent_events}
        path.unlink()
    assert {("ctl", "join"), ("ctl", "leave"), ("ctl", "link"), ("failure", "leave")} <= seen
    # The other endings are for the few schedules that strike most of the fleet.
    assert completed >= 60
