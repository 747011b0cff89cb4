"""`simulate` with own plants gives what `run` gives."""

import asyncio
import os
import signal
import sys
import threading

import numpy as np
import pytest
from fleets import assert_same, chain, kinds, prepared, verified
from fmus import tank
from hardware import PLANT, WHOLE
from vehicles import ARM
from world import World

import flockstep
from flockstep.modelling.linearize import linearize
from flockstep.simulation import lifecycle

ROOM = {"A": 0.9, "B": 0.1, "C": 1, "disturbances": [{"hz": 0}]}
SCRIPT = [
    {"at": 20, "join": {"id": "new", "listens_to": [1], "heard_by": [3], "actual": {"plant_noise": 0.01}}},
    {"at": 150, "leave": {"id": 2, "bridge": True}},
]


class Heater:
    def __init__(self, id=None, gain=0.1, at=None, then=None):
        self.x, self.gain, self.inputs, self.closed = float(len(id or "")), gain, 0, 0
        self._at, self._then = at, then

    def measure(self):
        assert not self.closed
        if self.inputs == self._at:
            self._then()
        return self.x

    def apply(self, u):
        self.inputs += 1
        self.x += self.gain * u[0] - 0.1 * np.tanh(self.x)

    def close(self):
        self.closed += 1


def rooms(model=(), agents=3, **keys):
    return chain(ROOM | dict(model), agents, {"constant": 1}, **{"ticks": 220, **keys})


def raising(error):
    def then():
        raise error

    return then


def in_lock_step(scenario, plants, path):
    with lifecycle.start(prepared(scenario), path) as run:
        World(run, plants=plants).finish()
    return flockstep.open_recording(path)


@pytest.mark.parametrize("links", [{}, {"delay": 0.2, "loss": 0.1}])
def test_objects_and_factories_give_the_bits_of_nodes_through_a_script(links, tmp_path):
    scenario = rooms(events=SCRIPT, graph={"kind": "chain", **links})
    live = in_lock_step(
        scenario, {name: Heater(name) for name in ("1", "2", "3", "new")}, tmp_path / "a.flock"
    )
    leaver = Heater("2")
    result = flockstep.simulate(
        scenario, plants={"m": f"{__name__}:Heater", 2: leaver}, out=tmp_path / "b.flock"
    )
    assert_same(result, live)
    assert result.summary["events"] == live.summary["events"]
    assert (leaver.inputs, leaver.closed) == (150, 1)
    replay = verified(result.recording)
    assert (replay["ok"], replay["largest"], replay["own_plants"]) == (True, 0, ["1", "2", "3", "new"])


@pytest.mark.parametrize(
    ("model", "gain", "verdict"), [({"y_max": 0.8}, 0.1, "failed"), ({}, -9, "diverged")]
)
def test_a_breach_or_divergence_ends_the_run_at_the_tick_of_nodes(model, gain, verdict, path):
    scenario = rooms(model, [{"count": 3, "x0": [0]}])
    plant, live = Heater(gain=gain), in_lock_step(scenario, {"2": Heater(gain=gain)}, path)
    result = flockstep.simulate(scenario, plants={"2": plant})
    assert_same(result, live)
    assert (result.verdict, result.summary["reason"]) == (verdict, live.summary["reason"])
    assert (plant.inputs, plant.closed) == (result.ticks, 1) and result.ticks % 100


@pytest.mark.parametrize(
    ("then", "told"),
    [
        (raising(OSError("stuck")), "raised OSError: stuck"),
        (raising(asyncio.CancelledError()), "raised CancelledError"),
        (raising(KeyboardInterrupt()), "raised KeyboardInterrupt"),
        (lambda: os._exit(3), r"called os._exit\(3\) in measure"),
    ],
)
def test_a_plant_that_fails_ends_the_run_at_that_tick_and_all_are_closed(then, told, path):
    plants = {"1": Heater(), "2": Heater(at=37, then=then), "new": Heater()}
    scenario, exit_before = rooms(events=[SCRIPT[0] | {"at": 50}]), os._exit
    with pytest.raises(flockstep.RunError, match=f"agent 2 failed at tick 37: its plant {told}"):
        flockstep.simulate(scenario, plants=plants, out=path)
    assert [plant.closed for plant in plants.values()] == [1, 1, 1] and os._exit is exit_before
    result = flockstep.open_recording(path)
    assert (result.verdict, result.ticks, kinds(result)) == ("failed", 37, [("failure", "2")])
    assert verified(path)["ok"]


def test_under_drop_the_others_go_on_and_get_no_input_twice():
    plants = {"1": Heater(), "2": Heater(at=37, then=raising(OSError())), "3": Heater()}
    result = flockstep.simulate(rooms(agents=4, on_failure="drop"), plants=plants)
    scripted = rooms(agents=4, events=[{"at": 37, "leave": {"id": 2, "bridge": True}}])
    assert_same(result, flockstep.simulate(scripted, plants={name: Heater() for name in "123"}))
    assert [plant.inputs for plant in plants.values()] == [220, 37, 220]
    assert any("agent 2 was dropped at tick 37" in text for text in result.summary["warnings"])

    all_at_once = {name: Heater(at=5, then=raising(OSError())) for name in "123"}
    with pytest.raises(flockstep.RunError, match=r"3 of 4 agents .* were lost at once at tick 5"):
        flockstep.simulate(rooms(agents=4, on_failure="drop"), plants=all_at_once)


def test_a_close_that_fails_fails_the_run_and_the_others_are_still_closed():
    stuck, other = Heater(), Heater()
    stuck.close = raising(OSError("stuck"))
    with pytest.raises(flockstep.RunError, match=r"agent 1: its plant's close\(\) raised OSError: stuck"):
        flockstep.simulate(rooms(ticks=5), plants={1: stuck, 2: other})
    assert other.closed == 1


@pytest.mark.parametrize(
    ("plants", "error", "told"),
    [
        ({"9": "a:b"}, flockstep.InputError, "there is no agent '9'"),
        ({"m": Heater()}, flockstep.InputError, "one object cannot"),
        ({"1": Heater}, flockstep.InputError, "is no plant for agent 1"),
        ({"1": "absent.fmu"}, flockstep.InputError, "no such file"),
        ({"1": "absent:Plant"}, flockstep.RunError, "agent 1 failed at tick 0: .*ModuleNotFoundError"),
    ],
)
def test_what_run_refuses_is_refused(plants, error, told):
    with pytest.raises(error, match=told):
        flockstep.simulate(rooms(), plants=plants)


@pytest.mark.parametrize("hangs", [False, True])
def test_ctrl_c_saves_the_run_and_closes_the_plants_before_it_is_raised(hangs, path):
    def ctrl_c():
        signal.raise_signal(signal.SIGINT)
        threading.Event().wait(60 * hangs)

    plant = Heater(at=37, then=ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        flockstep.simulate(rooms(), plants={"2": plant}, out=path)
    result = flockstep.open_recording(path)
    assert (result.summary["ended"], result.ticks, plant.closed) == ("interrupted", 38 - hangs, 1)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def fleet_of(path, dt, agents, **keys):
    model = path.with_suffix(".yaml")
    model.write_text(linearize(path, dt).text, encoding="utf-8")
    design = {"file": model, "design": {"settling_time": 100 * dt}}
    return chain(design, agents, {"constant": 0.1}, dt=dt, events=SCRIPT, ticks=300, **keys)


def test_a_warning_that_all_plants_give_is_passed_on_once():
    plants = {name: Heater() for name in "123"}
    for plant in plants.values():
        plant.measure = lambda: "0.5"
    [warning] = flockstep.simulate(rooms(ticks=3), plants=plants).summary["warnings"][-1:]
    assert warning.startswith("agent 1: its plant's measure() returned")


@pytest.mark.slow
def test_under_drop_a_file_goes_back_to_the_tick_at_which_another_plant_failed(write):
    def outcome(at, **keys):
        rig = Heater(gain=0.0, at=at, then=raising(OSError()))
        rig.measure = lambda: [Heater.measure(rig), 0.0, 0.0]
        return flockstep.simulate(scenario.replace(**keys), plants={"m": path, "2": rig})

    scenario = fleet_of(path := write("arm.xml", ARM), 0.01, [{"x0": [0.2, 0]}, {}, {}, {}])
    left = outcome(None, events=[{"at": 37, "leave": {"id": 2, "bridge": True}}])
    assert_same(outcome(37, events=[], on_failure="drop"), left)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["arm", "fmu"])
async def test_files_give_the_bits_of_run_also_in_parts(kind, shell, write):
    if kind == "arm":
        path, agents = write("arm.xml", ARM), [{"offset": 0.1}, {}, {"x0": [0.2, 0]}]
    else:
        path, agents = tank(kind="2").build(shell.folder), [{"offset": 0.1}, {}, {}]
    scenario = fleet_of(path, 0.01 if kind == "arm" else 0.1, agents)
    whole, plant = flockstep.run(scenario, plants={"m": path}), ("--plant", f"m={path.name}")
    assert_same(flockstep.simulate(scenario, plants={"m": path}), whole)

    await shell("simulate", shell.write(scenario), *plant, "--ticks", 15, "--out", "run.flock")
    refused = await shell("resume", "run.flock", "--ticks", 170, "--plant", f"1={path.name}", code=2)
    assert "agent 2, 3, new had an own plant" in refused.err
    here = await shell("resume", "run.flock", "--ticks", 170, *plant, "--json")
    assert not any(agent["pid"] for agent in here.json["agents"])
    await shell("resume", "run.flock", "--ticks", 300, *plant, "--window", 7)
    assert_same(flockstep.open_recording(shell.folder / "run.flock"), whole)
    assert "bit for bit" in (await shell("verify", "run.flock")).out


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
async def test_the_command_keeps_its_output_clean_and_ends_a_call_that_hangs(lab):
    lab.make("hold-apply")
    words = "simulate", lab.scenario(), "--plant", f"2={PLANT}", "--json"
    command = await lab.shell.start(*words)
    await lab.has("apply")
    command.process.send_signal(signal.SIGTERM)
    assert (await command.ended(130)).json["ended"] == "interrupted"
    assert lab.story() == WHOLE and "closing" in command.err

    lab.mend("hold-apply")
    lab.make("hold-close")
    late = await lab.shell(*words, "--ticks", 3, "--close-timeout", 0.2, code=3)
    assert "agent 2: its plant's close() took more than 0.2 s" in late.json["reason"]
