"""Models made from files, beside the plants' own equations."""

import math
import re
import sys
import zipfile
from importlib.machinery import PathFinder
from importlib.resources import files
from importlib.util import module_from_spec

import numpy as np
import pytest
import yaml
from fleets import chain
from fmus import Equations, edited, motor, tank
from vehicles import ARM, multirotor

import flockstep
from flockstep.modelling.linearize import linearize

DT = 0.1


def model_of(path, dt=DT, **options):
    found = linearize(path, dt, **options)
    return yaml.safe_load(found.text), found.warnings


def step_response(model, ticks):
    A, B, C = (np.array(model[name], float) for name in "ABC")
    return np.cumsum([(C @ np.linalg.matrix_power(A, k) @ B)[0, 0] for k in range(ticks)])


@pytest.mark.parametrize("kind", ["2", "3", "3 shown", "3 exchange"])
def test_a_tank_by_every_kind_of_fmu(kind, tmp_path):
    model, warnings = model_of(tank(kind=kind).build(tmp_path))
    assert model["u0"] == pytest.approx([0.5], rel=1e-4) and model["y0"] == pytest.approx([1])
    assert (model["u_min"], model["u_max"], model["design"]) == ([0], [2], {"method": "robust"})
    assert ("Cm" in model) == (" " in kind)
    # dh/dt = (u − 0.5 √h) / 2, so near h = 1 the gain is 4 and the time constant 8 s.
    exact = 4 * (1 - np.exp(-DT * np.arange(1, 301) / 8))
    np.testing.assert_allclose(step_response(model, 300), exact, rtol=0.01)
    assert not [warning for warning in warnings if "save" in warning]


@pytest.mark.parametrize("kind", ["2", "3 shown"])
def test_a_given_input_decides_where_it_rests(kind, tmp_path):
    model, _ = model_of(tank(kind=kind).build(tmp_path), u0=[1.0])
    assert model["u0"] == [1] and model["y0"] == pytest.approx([4], rel=1e-2)


def test_a_stiff_fmu_gets_sub_steps(tmp_path):
    model, _ = model_of(motor().build(tmp_path), 0.01)
    assert model["variables"]["step"] < 1e-3
    assert model["u0"] == pytest.approx([0.4], rel=1e-3)
    speed = np.diff(step_response(model, 600))[-1] / 0.01
    assert speed == pytest.approx(0.05 / (0.05**2 + 1e-4), rel=1e-3)


def test_dead_time_is_written_as_a_delay(tmp_path):
    after = "self.queue.append(self.heat); self.late = self.queue.pop(0) if len(self.queue) > 6 else 0.0"
    states = {"t": (0, "(late - t) / 2"), "late": (0, "0")}
    oven = Equations("Oven", states, {"heat": (0, -1, 1)}, {"y": "t"}, step="0.1", after=after)
    model, _ = model_of(oven.build(tmp_path))
    assert model["delay"] == pytest.approx(0.7) and len(model["A"]) == 1


def test_it_warns_where_the_plant_and_the_model_part(tmp_path):
    valve = Equations("Valve", {"x": (0, "tanh(20 * u) - x")}, {"u": (0, -1, 1)}, {"y": "x"}, saves=False)
    found = linearize(valve.build(tmp_path), DT)
    parted, unsaved = found.warnings
    assert "the plant and the model part" in parted and "at u, y differs" in parted
    assert "cannot save its state" in unsaved
    assert "# Warning: the plant and the model part" in found.text


def test_inputs_and_outputs_are_chosen_by_name(tmp_path):
    states = {"a": (0, "p - a"), "b": (0, "2 * q + a - b")}
    path = Equations("Pair", states, {"p": (0,), "q": (0,)}, {"first": "a", "second": "b"}).build(tmp_path)
    model, _ = model_of(path, inputs=["q"], outputs=["second"])
    assert step_response(model, 200)[-1] == pytest.approx(2, rel=1e-3)
    model, (warning,) = model_of(path, inputs=["p"])
    assert model["variables"]["outputs"] == ["first"] and "leaves out second" in warning
    with pytest.raises(flockstep.InputError, match=r"no output secnd.*Did you mean second"):
        linearize(path, DT, outputs=["secnd"])


def test_the_bundled_drones_have_the_model_of_their_file(write):
    found = linearize(files("flockstep.examples") / "quadrotor.xml", 0.01)
    assert found.warnings == []
    made = chain({"file": write("drone.yaml", found.text)}, 1, dt=0.01)._spec.models["m"]
    written = flockstep.load("drones")._spec.models["drone"]
    for name in ("A", "B", "C", "u0", "y0"):
        np.testing.assert_allclose(getattr(made, name), getattr(written, name), rtol=1e-3, atol=2e-5)
    assert made.x_max == written.x_max
    assert made.variables.outputs == ("x", "y", "z", "yaw")
    np.testing.assert_array_equal(made.Cm, np.eye(12))
    np.testing.assert_array_equal(made.operation.input_limits, written.operation.input_limits)


def test_rotors_that_lag_start_at_the_thrust_of_a_hover(write):
    model, _ = model_of(write("six.xml", multirotor(lag=0.03)), 0.01)
    hover = 2.5 * 9.81 / (6 * 9)
    assert model["u0"] == pytest.approx([hover] * 6)
    assert model["variables"]["rest"]["m0.state"] == pytest.approx(hover)


def test_an_arm_is_held_where_it_starts(write):
    path = write("arm.xml", ARM)
    model, _ = model_of(path, 0.01)
    assert model["u0"] == pytest.approx([9.81 * 0.25 * math.sin(math.pi / 6)])
    assert model["variables"]["outputs"] == ["shoulder"] and "x_max" not in model
    assert "constant inputs cannot set gyro" in model_of(path, 0.01, outputs=["gyro"])[1][0]


def moved(path):
    """Its binary is for another platform."""
    with zipfile.ZipFile(edited(path, "binaries/", lambda data: None), "a") as archive:
        archive.writestr("binaries/win64/Tank.dll", b"MZ")
    return path


def cut(path):
    path.write_bytes(path.read_bytes()[:5000])
    return path


REFUSED = {
    "damaged": (lambda folder: cut(tank().build(folder)), "damaged.*Copy or export it again"),
    "foreign": (
        lambda folder: moved(tank().build(folder)),
        "no binary for this platform.*only for win64.*Export",
    ),
    "no inputs": (
        lambda folder: Equations("Clock", {"t": (0, "1"), "s": (0, "1")}, {}, {"y": "t"}).build(folder),
        "no inputs.*Export it with",
    ),
    "no rest": (
        lambda folder: Equations("Leak", {"x": (0, "1 + u")}, {"u": (0, 0, 1)}, {"y": "x"}).build(folder),
        "no operating point.*--u0",
    ),
    "too heavy": (multirotor(mass=9), "no operating point.*vz still changes.*Widen"),
    "no actuator": (re.sub("<actuator>.*</actuator>", "", ARM), "no inputs"),
    "no MJCF": ("<mujoco><worldbody>", "MuJoCo cannot load.*Mend it"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_file_that_will_not_do_gets_one_line(case, tmp_path, write):
    source, said = REFUSED[case]
    path = write("plant.xml", source) if isinstance(source, str) else source(tmp_path)
    with pytest.raises(flockstep.InputError, match=f"{path.name}.*{said}") as caught:
        linearize(path, DT)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("a.fmu", "fmpy", "fmi"), ("a.xml", "mujoco", "mujoco")]
)
@pytest.mark.parametrize("has_a_folder", [False, True])
def test_a_missing_extra_is_named(name, module, extra, has_a_folder, write, monkeypatch, tmp_path):
    (tmp_path / module).mkdir()
    folder = module_from_spec(PathFinder.find_spec(module, [str(tmp_path)]))
    monkeypatch.setitem(sys.modules, module, folder if has_a_folder else None)
    with pytest.raises(flockstep.InputError, match=rf"pip install 'flockstep\[{extra}\]'"):
        linearize(write(name, ""), DT)


async def test_a_refused_command_leaves_the_old_model(shell, write):
    write("model.yaml", "kept")
    write("heavy.xml", multirotor(mass=9))
    refused = await shell("linearize", "heavy.xml", "--dt", 0.01, "--out", "model.yaml", code=2)
    assert len([line for line in refused.err.splitlines() if not line.startswith("still ")]) == 1
    assert sorted(path.name for path in shell.folder.iterdir()) == ["heavy.xml", "model.yaml"]
    assert (shell.folder / "model.yaml").read_text() == "kept"
