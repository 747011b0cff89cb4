"""FMUs are called as FMI 2 and 3 say, and what goes wrong in one is explained."""

import contextlib
import math
import os
import subprocess
import sys

import numpy as np
import psutil
import pytest
import yaml
from fmus import edited
from strict_fmu import SAVES, VARIES, strict

import flockstep
from flockstep.agent.plants.files import FilePlant
from flockstep.agent.plants.simulator import SimulatorError
from flockstep.modelling.linearize import linearize
from flockstep.protocol.messages import Wiring

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the strict FMU is built for Linux")
DT = 0.1
EVERY_KIND = pytest.mark.parametrize(("version", "side"), [(2, "me"), (2, "cs"), (3, "me"), (3, "cs")])


@pytest.fixture(autouse=True)
def no_forbidden_call(tmp_path, monkeypatch):
    monkeypatch.setenv("STRICT_FMU_LOG", str(log := tmp_path / "forbidden.txt"))
    before = set(psutil.Process().children())
    yield
    assert not log.exists(), log.read_text()[:500]
    assert set(psutil.Process().children()) <= before


@contextlib.contextmanager
def opened(path, dt=DT, **variables):
    plant = FilePlant(path, Wiring(dt, [1, 1, 1], [0.0], [], variables))
    plant.open(path.parent)
    with contextlib.closing(plant):
        plant.start(np.zeros(1))
        yield plant


def driven(plant, u, ticks):
    outputs = []
    for _ in range(ticks):
        plant.apply(np.array([u], float))
        outputs.append(plant.measure()[0])
    return np.array(outputs)


def exact(u, ticks, gain=2, dt=DT):
    return -gain * u * np.expm1(-dt * np.arange(1, ticks + 1))


def model_of(path, dt=DT, **options):
    found = linearize(path, dt, **options)
    return yaml.safe_load(found.text), found.warnings


def steady_gain(model):
    A, B, C = (np.array(model[name], float) for name in "ABC")
    return (C @ np.linalg.solve(np.eye(len(A)) - A, B)).item()


@EVERY_KIND
def test_it_is_linearized_run_and_rewound_by_the_book(version, side, tmp_path):
    path = strict(tmp_path, version=version, flags=f'{SAVES} {VARIES} providesDirectionalDerivative="true"')
    model, warnings = model_of(path, interface=side)
    assert warnings == []
    assert model["A"] == [[pytest.approx(math.exp(-DT))]] and steady_gain(model) == pytest.approx(2, rel=1e-5)
    assert [model["variables"][key] for key in ("inputs", "outputs", "units")] == [["u"], ["y"], ["m"]]
    with opened(path, **model["variables"]) as plant:
        saved, first = plant.save(), driven(plant, 1, 20)
        np.testing.assert_allclose(first, exact(1, 20), rtol=1e-5)
        plant.restore(saved)
        np.testing.assert_array_equal(driven(plant, 1, 20), first)
    assert not list(tmp_path.glob("fmu-*"))


@pytest.mark.parametrize("version", [2, 3])
def test_a_discrete_state_that_no_variable_shows_is_resumed(version, tmp_path):
    path = strict(tmp_path, "latch", version=version)
    with opened(path) as plant, opened(path) as resumed:
        driven(plant, 1, 5)
        assert 1 < driven(plant, 0, 20)[-1] < 1.2
        resumed.restore(plant.save())
        np.testing.assert_array_equal(driven(resumed, 0, 5), driven(plant, 0, 5))


@pytest.mark.parametrize(("traits", "saves"), [("", True), ("latch", False), ("clock", False)])
def test_without_serialization_only_an_fmu_with_no_events_saves(traits, saves, tmp_path):
    with opened(strict(tmp_path, traits, flags="")) as plant:
        assert plant.saves == saves
        if saves:
            driven(plant, 1, 3)
            saved, later = plant.save(), driven(plant, 2, 3)
            plant.restore(saved)
            np.testing.assert_array_equal(driven(plant, 2, 3), later)


@pytest.mark.parametrize(("version", "dt"), [(2, 0.1), (3, 0.05), (2, 0.3), (3, 0.03)])
def test_a_time_event_at_a_ticks_end_is_always_before_the_measurement(version, dt, tmp_path):
    with opened(strict(tmp_path, "clock", version=version), dt) as plant:
        np.testing.assert_array_equal(driven(plant, 0, 200), np.arange(1, 201) * round(100 * dt) // 10)


def test_an_alias_is_the_variable_itself(tmp_path):
    path = strict(tmp_path, version=3)
    model, _ = model_of(path, inputs=["drive"], outputs=["place"], parameters={"k": "3"})
    assert steady_gain(model) == pytest.approx(3, rel=1e-5)
    with pytest.raises(flockstep.InputError, match="an input is chosen twice"):
        linearize(path, DT, inputs=["u", "drive"])


@pytest.mark.parametrize(
    ("traits", "options"),
    [
        ("discards", {"sides": ["cs"]}),
        ("discards", {"sides": ["cs"], "version": 3, "flags": VARIES}),
        ("discards goes-on", {"sides": ["cs"], "flags": VARIES}),
        ("discards", {"sides": ["me"]}),
        ("unsure", {"sides": ["me"]}),
        ("zero-nominal", {"sides": ["me"]}),
        ("forgets", {"sides": ["cs"], "flags": f'canGetAndSetFMUstate="true" {VARIES}'}),
    ],
)
def test_an_awkward_fmu_moves_as_its_equation_says(traits, options, tmp_path, capfd):
    with opened(strict(tmp_path, traits, **options)) as plant:
        np.testing.assert_allclose(driven(plant, 6, 5), exact(6, 5), rtol=1e-5)
    assert capfd.readouterr() == ("", "")


def test_nominals_set_the_solvers_tolerance_and_the_size_of_nudges(tmp_path):
    path = strict(tmp_path, "tiny")
    model, warnings = model_of(path)
    assert model["A"] == [[pytest.approx(math.exp(-DT))]] and warnings == []
    with opened(path) as plant:
        np.testing.assert_allclose(driven(plant, 1e-12, 10), exact(1e-12, 10), rtol=1e-3)


@pytest.mark.parametrize(
    ("traits", "side", "said"),
    [
        ("aborts", "cs", "crashed as it took a step: its code ended with SIGABRT"),
        ("exits", "me", "crashed as it took a step: its code exited with 0"),
        ("errs", "me", r"fmi2Get\w+ failed with status 3"),
        ("fatal", "cs", "fmi2DoStep failed with status 4"),
        ("discards quits", "cs", "asked to end the simulation"),
    ],
)
def test_a_failure_is_explained_and_the_instance_is_not_used_again(traits, side, said, tmp_path):
    with opened(strict(tmp_path, traits, sides=[side])) as plant:
        saved = plant.save()
        for _ in range(2):
            with pytest.raises(SimulatorError, match=said):
                driven(plant, 6, 1)
        plant.restore(saved)
        np.testing.assert_allclose(driven(plant, 1, 3), exact(1, 3), rtol=1e-5)


@pytest.mark.slow
def test_linearize_names_a_crash_at_every_step(tmp_path):
    path = strict(tmp_path, "always aborts", sides=["cs"])
    assert "crashed as it took a step: its code ended with SIGABRT" in model_of(path)[1][0]
    edited(path, "modelDescription.xml", lambda text: text.replace(b'<Unknown index="4"/>', b""))
    with pytest.raises(flockstep.InputError, match=r"Strict\.fmu: .*crashed as it took a step.*SIGABRT"):
        linearize(path, DT)


@pytest.mark.slow
def test_linearize_gives_up_on_a_tick_that_never_ends(tmp_path, monkeypatch):
    monkeypatch.setattr("flockstep.agent.plants.fmu.plant._PATIENCE", 0.25)
    model, warnings = model_of(strict(tmp_path, "hangs"), u0=[4.8])
    assert "solver stalled" in warnings[0] and steady_gain(model) == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize(("side", "saves"), [("cs", False), ("me", True)])
def test_an_fmu_whose_deserializing_crashes_still_runs(side, saves, tmp_path):
    path = strict(tmp_path, "bad-restore", sides=[side])
    model, warnings = model_of(path)
    assert steady_gain(model) == pytest.approx(2, rel=1e-5)
    assert any("crashed as it restored its state" in each for each in warnings) != saves
    with opened(path) as plant:
        assert plant.saves == saves
        np.testing.assert_allclose(driven(plant, 1, 3), exact(1, 3), rtol=1e-5)


def test_co_simulation_stands_in_where_model_exchange_fails(tmp_path):
    model, (warning,) = model_of(strict(tmp_path, "always bad-me"))
    assert model["variables"]["interface"] == "cs" and "since model exchange fails" in warning
    assert steady_gain(model) == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("side", ["me", "cs"])
@pytest.mark.slow
def test_an_fmu_that_allows_one_instance_in_a_process_runs_twice(side, tmp_path):
    path = strict(tmp_path, "once", sides=[side])
    assert steady_gain(model_of(path)[0]) == pytest.approx(2, rel=1e-5)
    with opened(path) as one, opened(path) as other:
        np.testing.assert_allclose([driven(one, 1, 3), driven(other, 2, 3)], [exact(1, 3), exact(2, 3)], 1e-5)


@pytest.mark.slow
def test_where_there_is_no_fork_a_new_interpreter_holds_it(tmp_path, monkeypatch):
    monkeypatch.setattr("flockstep.agent.plants.fmu.process._FORKS", False)
    with opened(strict(tmp_path, "aborts", sides=["cs"], flags=""), step=DT, set={"gain": "3"}) as plant:
        np.testing.assert_allclose(driven(plant, 1, 3), exact(1, 3, gain=3))
        with pytest.raises(SimulatorError, match="SIGABRT"):
            driven(plant, 6, 1)


@pytest.mark.slow
def test_a_hanging_fmu_ends_with_its_parent(tmp_path):
    program = (
        "import sys, pathlib; from test_fmi_standard import driven, opened\n"
        "with opened(pathlib.Path(sys.argv[1])) as plant: print(flush=True); driven(plant, 6, 1)"
    )
    places = os.pathsep.join([os.path.dirname(__file__), *sys.path])  # noqa: PTH120
    command = [sys.executable, "-c", program, strict(tmp_path, "hangs")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | {"PYTHONPATH": places}) as parent:
        parent.stdout.readline()
        (child,) = psutil.Process(parent.pid).children()
        while child.cpu_times().user < 0.2:
            psutil.wait_procs([child], 0.05)
        parent.kill()
    psutil.wait_procs([child], 30)
    assert not child.is_running() or child.status() == psutil.STATUS_ZOMBIE
    assert not list(tmp_path.glob("fmu-*"))


@pytest.mark.parametrize(
    ("step", "flags", "calls", "said"),
    [
        (0.005, VARIES, 10, "taken to be the 0.005 s"),
        (0.005, "", 10, None),
        (0.004, VARIES, 12, "moves by 0.048 s in a tick of 0.05 s"),
        pytest.param(None, VARIES, 1, "declares none", marks=pytest.mark.slow),
    ],
)
def test_an_fmu_that_ignores_its_step(step, flags, calls, said, tmp_path):
    model, warnings = model_of(strict(tmp_path, "own-step", sides=["cs"], flags=flags, step=step), 0.05)
    with opened(tmp_path / "Strict.fmu", 0.05, **model["variables"]) as plant:
        assert driven(plant, 1, 1) == pytest.approx(2 - 2 * 0.995**calls)
    assert said is None or said in warnings[0]
    if step == 0.005:
        assert model["A"] == [[pytest.approx(0.951, abs=5e-4)]]


@pytest.mark.parametrize("step", [0.03, 7, 1e-9])
def test_a_default_experiments_step_is_only_a_hint(step, tmp_path):
    with opened(strict(tmp_path, sides=["cs"], flags="", step=step)) as plant:
        np.testing.assert_allclose(driven(plant, 1, 3), exact(1, 3))


@pytest.mark.parametrize(
    ("version", "given", "gain", "level"),
    [
        (2, {"gain": "1.5"}, 1.5, 0),
        (2, {"motors": "3", "reversed": "true", "label": "007"}, -6, 3),
        (3, {"weights[2]": 4, "gain": 0.25}, 1, 0),
    ],
)
def test_parameters_of_every_type_reach_the_model_and_the_plant(version, given, gain, level, tmp_path):
    path = strict(tmp_path, version=version)
    model, _ = model_of(path, parameters=given)
    assert steady_gain(model) == pytest.approx(gain, rel=1e-5) and model["y0"] == [level]
    with opened(path, **model["variables"]) as plant:
        np.testing.assert_allclose(driven(plant, 1, 3), level + exact(1, 3, gain), rtol=1e-5)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"gian": 1}, "no parameter gian. Did you mean gain"),
        ({"y": 1}, "no parameter y: that variable's causality is output"),
        ({"gain": "nan"}, "gain cannot be 'nan'. Give a finite number from 0 up to 9"),
        ({"gain": 10}, "gain cannot be 10"),
        ({"gain": True}, "gain cannot be True"),
        ({"motors": "1.5"}, "Give a whole number"),
        ({"motors": 2**31}, "up to 2147483647"),
        ({"reversed": "maybe"}, "Give true or false"),
    ],
)
def test_a_wrong_parameter_is_refused(given, said, tmp_path):
    with pytest.raises(flockstep.InputError, match=said):
        linearize(strict(tmp_path), DT, parameters=given)


def test_an_interface_that_it_lacks_is_refused(tmp_path):
    with pytest.raises(flockstep.InputError, match=r"offers no model exchange.*Choose the interface cs"):
        linearize(strict(tmp_path, sides=["cs"]), DT, interface="me")


def test_two_inputs_of_fmi_2_with_one_value_reference_are_one(tmp_path):
    twin = b'<ScalarVariable name="v" valueReference="0" causality="input"><Real/></ScalarVariable></ModelV'
    path = edited(strict(tmp_path), "modelDescription.xml", lambda text: text.replace(b"</ModelV", twin))
    assert model_of(path)[0]["variables"]["inputs"] == ["u"]
