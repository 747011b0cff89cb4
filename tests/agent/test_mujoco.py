"""MuJoCo models as their files define them: limits, friction, floors, headings, delays and saved states."""

import math
import re
from importlib.resources import files
from pathlib import Path

import mujoco
import numpy as np
import pytest
import yaml
from fleets import chain
from vehicles import cart, multirotor

import flockstep
from flockstep.agent.plants.files import read_plant_file
from flockstep.modelling.linearize import linearize

CASES = Path(__file__).parents[1] / "data" / "cases"
QUADROTOR = files("flockstep.examples") / "quadrotor.xml"
DT = 0.01


def needs(field):
    return pytest.mark.skipif(not hasattr(mujoco.MjModel, field), reason=f"this MuJoCo has no {field}")


def copies(count, body):
    return f'<replicate count="{count}" offset="0 1 0"><body pos="0 3 0">{body}</body></replicate>'


def model_of(path, **options):
    found = linearize(path, DT, **options)
    return yaml.safe_load(found.text), " ".join(found.warnings)


def opened(path, outputs=(), dt=DT):
    plant = read_plant_file(path)
    plant.choose([], outputs)
    plant.open(dt, 0.0, None)
    plant.restart(np.zeros(len(plant.inputs)))
    return plant


def moved(plant, u, ticks):
    y = []
    for _ in range(ticks):
        plant.advance(np.array(u, float))
        y.append(plant.output())
    return np.array(y)


@pytest.fixture
def follow(write):
    """A lone agent on the file itself, with the model that `linearize` makes of it."""

    def followed(path, goal, ticks, model=None, **design):
        file = write("model.yaml", yaml.safe_dump(model or model_of(path)[0]))
        reference = goal if isinstance(goal, dict) else {"constant": goal}
        scenario = chain({"file": file, "design": design}, 1, reference, dt=DT, ticks=ticks)
        return flockstep.simulate(scenario, plants={"m": path})

    return followed


def test_a_forcerange_becomes_the_limits_and_nothing_overshoots(follow):
    model, warned = model_of(path := CASES / "forcerange_ignored.xml")
    assert (model["u_min"], model["u_max"], warned) == ([-4], [4], "")
    assert model["variables"]["units"] == ["m"]
    result = follow(path, 2, 1000, model)
    assert result.y.max() == pytest.approx(2, abs=2e-3) and not result.summary["warnings"]


@pytest.mark.parametrize(
    ("joint", "actuator", "limits"),
    [
        ('actuatorfrcrange="-3 6"', '<motor joint="rail" gear="-2"/>', (-3, 1.5)),
        ("", '<general joint="rail" gainprm="4" forcerange="-8 2" ctrlrange="-1 1"/>', (-1, 0.5)),
        ("", '<general joint="rail" dyntype="filter" dynprm=".1" actrange="-2 3"/>', (-2, 3)),
    ],
)
def test_other_limits_of_a_force_narrow_the_input(joint, actuator, limits, write):
    (port,) = read_plant_file(write("cart.xml", cart(joint, actuator))).ports
    assert (port.low, port.high) == limits


def test_a_force_limit_that_no_input_keeps_is_named(write):
    assert "leaves out the forcerange of actuator1 (-4 to 4)" in model_of(CASES / "forcerange_servo.xml")[1]
    shared = write("cart.xml", cart('actuatorfrcrange="-3 3"', '<motor joint="rail"/>' * 2))
    model, warned = model_of(shared)
    assert "u_max" not in model and "the actuatorfrcrange of rail" in warned
    plant = opened(shared)
    assert plant.keeps_its_state()
    moved(plant, [1, 1], 2)
    assert not plant.warnings
    moved(plant, [2, 2], 2)
    assert len(plant.warnings) == 1 and "reached the actuatorfrcrange of rail" in plant.warnings[0]


def test_dry_friction_is_left_out_of_the_model(follow, write):
    path = CASES / "dry_friction.xml"
    smooth = write("smooth.xml", path.read_text().replace('frictionloss="0.1"', ""))
    model, _ = model_of(path)
    assert model == model_of(smooth)[0]
    result = follow(path, 0.5, 600, model)
    assert abs(result.y[300:] - 0.5).max() < 0.01 and abs(result.u).max() < 0.5


@pytest.mark.slow
def test_a_pushed_box_slides_in_its_model(write):
    puck = """<mujoco><worldbody><geom type="plane" size="9 9 1"/>
      <body pos="0 0 .06"><freejoint/><geom type="box" size=".1 .1 .05" mass="2"/><site name="s"/></body>
      </worldbody><actuator><motor site="s" gear="1 0 0 0 0 0" ctrlrange="-50 50"/></actuator></mujoco>"""
    model, warned = model_of(write("puck.xml", puck), outputs=["x"])
    assert model["B"][model["variables"]["states"].index("vx")] == pytest.approx([DT / 2], rel=1e-3)
    assert "The cause is dry friction" in warned and "sideways" not in warned


def test_a_muscle_settles_at_its_input_in_the_model():
    model, warned = model_of(CASES / "opposed_muscles.xml")
    A, B = np.array(model["A"]), np.array(model["B"])
    np.testing.assert_allclose(np.linalg.solve(np.eye(4) - A, B)[2:], np.eye(2), atol=1e-4)
    assert not warned


def test_a_balancer_settles_on_its_floor_and_drives(follow):
    model, _ = model_of(path := CASES / "balancer_on_floor.xml")
    assert model["variables"]["rest"]["z"] == pytest.approx(0.04967, abs=1e-5)
    assert model["variables"]["outputs"] == ["x", "yaw"]
    y = follow(path, [0.5, 0], 500, model).y[:, 0]
    assert y[-1] == pytest.approx([0.5, 0], abs=1e-3) and y.max() < 0.51


@pytest.mark.parametrize(
    ("start", "ahead"),
    [('pos="0 0 .03"', "x"), pytest.param('pos="0 0 .2" euler="0 0 90"', "y", marks=pytest.mark.slow)],
)
def test_a_differential_drive_cannot_move_sideways(start, ahead, write):
    text = (CASES / "differential_drive.xml").read_text().replace('pos="0 0 .03"', start)
    model, warned = model_of(write("car.xml", text))
    assert model["variables"]["outputs"] == [ahead, "yaw"]
    assert model["variables"]["rest"]["z"] == pytest.approx(0.03, abs=5e-4)
    assert re.fullmatch(f"this vehicle cannot move sideways.*Use --outputs {ahead},yaw.*velocity.", warned)


@pytest.mark.parametrize("output", ["ball.z", "ball.x"])
def test_a_refusal_names_the_states_that_no_input_moves(output, write):
    path = write("cart.xml", cart(world='<body name="ball" pos="0 3 0"><freejoint/><geom size=".1"/></body>'))
    with pytest.raises(flockstep.InputError, match=f"no input moves {output}"):
        linearize(path, DT, outputs=[output])


@pytest.mark.slow
def test_loose_bodies_do_not_count_against_the_states_of_a_model(write):
    balls = copies(20, '<freejoint/><geom size=".1"/>')
    assert model_of(write("cart.xml", cart(world=balls)))[0]["variables"]["states"] == ["rail", "rail.rate"]


def test_drones_make_a_quarter_turn(write):
    write("model.yaml", linearize(QUADROTOR, DT).text)
    scenario = write("turn.yaml", (CASES / "quarter_turn_unwarned.yaml").read_text())
    result = flockstep.simulate(scenario, plants={"m": QUADROTOR}, ticks=600)
    assert result.synchronized and abs(result.y[:, :, 1:3] - [0, 2]).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("has_the_key", [True, False])
def test_a_flyer_with_lagging_rotors_spins_while_it_flies(has_the_key, follow, write):
    model, _ = model_of(path := write("six.xml", multirotor(lag=0.03)))
    assert model["variables"]["mixer"] is True
    if not has_the_key:
        del model["variables"]["mixer"]
    result = follow(path, {"constant": [0, 0, 1, 0], "ramp": [1, 0.5, 0, -0.8]}, 2000, model, settling_time=3)
    assert result.y[-1, 0, 3] == pytest.approx(-16, abs=0.02)
    assert result.error[800:].max() < 0.02 and abs(result.y[:, 0, 2] - 1).max() < 0.05


@pytest.mark.parametrize("yaw", [0.3, 2.0, -4.0, 9.0])
def test_a_flyer_answers_alike_at_every_heading(yaw, write):
    plant = opened(write("six.xml", multirotor(lag=0.03)), ["x", "y", "yaw"])
    plant.settings["mixer"] = True
    x, hover = plant.state(), np.full(6, 2.5 * 9.81 / 54)
    x[12:] = u = hover + 0.002 * np.array([1, 2, 0, -1, -2, 0])
    plant.restart(u, x)
    ahead = moved(plant, u, 30)
    x[5] = yaw
    plant.restart(u, x)
    np.testing.assert_allclose(plant.state(), x, atol=1e-9)
    turned = moved(plant, u, 30)
    np.testing.assert_allclose(turned[:, :2], ahead[:, :2], rtol=0.01)
    assert turned[:, 2] == pytest.approx(yaw, abs=1e-3)
    (other := opened(plant.path, ["x", "y", "yaw"])).settings["mixer"] = True
    other.restore(plant.save())
    np.testing.assert_array_equal(moved(other, u, 3), moved(plant, u, 3))


@pytest.mark.slow
def test_a_flyer_that_cannot_be_mixed_still_leaves_its_floor_and_is_warned_of(write):
    text = multirotor().replace("<worldbody>", '<worldbody><geom type="plane" size="9 9 1"/>')
    text = text.replace("<freejoint/>", '<freejoint/><geom size=".1"/>')
    model, warned = model_of(write("six.xml", text.replace("<general", '<general biastype="affine"')))
    assert model["y0"] == [0, 0, 1, 0] and "mixer" not in model["variables"]
    assert "Keep yaw within 0.6 rad" in warned


def test_a_model_without_the_key_keeps_its_inputs_near_its_heading():
    plant = opened(QUADROTOR)
    (x := plant.state())[5] = 0.5
    plant.restart(u := np.array([2.0, 2.5, 3.0, 2.2]), x)
    plant.advance(u)
    np.testing.assert_array_equal(plant._data.ctrl, u)


LATE = cart(
    actuator='<motor joint="rail" delay="0.2" nsample="4"/>',
    more='<option timestep="0.05"/><sensor><jointpos name="seen" joint="rail" delay=".1" nsample="2"/>'
    "</sensor>",
)


@needs("nhistory")
def test_a_shorter_time_step_keeps_the_delays(write):
    y = moved(opened(write("late.xml", LATE), ["rail", "seen"]), [1], 40)
    assert (y != 0).argmax(axis=0).tolist() == [20, 30]


@needs("nhistory")
def test_delays_become_dead_time_and_states(write):
    model, warned = model_of(write("late.xml", LATE), outputs=["seen"])
    assert (model["delay"], len(model["A"]), warned) == (0.3, 2, "") and "Cm" not in model
    actuators = (
        '<motor joint="rail" delay="0.02" nsample="10"/><motor joint="rail" delay="0.046" nsample="30"/>'
    )
    sensor = '<sensor><jointvel name="speed" joint="rail" delay="0.03" nsample="15"/></sensor>'
    path = write("unlike.xml", cart(actuator=actuators, more=sensor))
    model, _ = model_of(path, outputs=["rail.rate", "speed"])
    A, B, C = (np.array(model[name], float) for name in "ABC")
    predicted = np.cumsum([C @ np.linalg.matrix_power(A, k) @ B @ [1, -3] for k in range(18)], axis=0)
    assert model["delay"] == 0.02
    y = moved(opened(path, ["rail.rate", "speed"]), [1, -3], 20)
    np.testing.assert_allclose(y[2:], predicted, atol=1e-4)


@needs("nhistory")
def test_a_delayed_plant_starts_as_if_it_had_always_rested(write):
    lift = LATE.replace('axis="1 0 0"', 'axis="0 0 1"')
    plant = opened(write("lift.xml", lift), ["rail", "seen"])
    plant.restart(np.array([5 * 9.81]), np.array([1.0, 0.0]))
    np.testing.assert_allclose(moved(plant, [5 * 9.81], 30), 1)


@needs("nactuator")
def test_an_actuator_may_have_several_inputs(write):
    pid = '<pid name="servo" joint="rail" kp="100" kv="20" input="pos vel ff"/>'
    model, warned = model_of(write("pid.xml", cart(actuator=pid)))
    assert model["variables"]["inputs"] == ["servo.pos", "servo.vel", "servo.ff"] and not warned
    assert np.divide(model["B"][1], model["B"][1][2]) == pytest.approx([100, 20, 1], rel=1e-5)


def test_a_full_arena_is_a_warning_of_the_run(write):
    pile = copies(30, '<freejoint/><geom type="box" size=".1 .1 .11"/>')
    world = f'<geom type="plane" size="9 9 1" pos="0 0 -.1"/>{pile}'
    path = write("full.xml", cart(world=world, more='<size memory="150K"/>'))
    scenario = chain({"time": "continuous", "num": [1], "den": [5, 1, 0]}, 1, {"constant": 0}, dt=DT, ticks=3)
    warnings = flockstep.simulate(scenario, plants={"m": path}).summary["warnings"]
    assert [each for each in warnings if "arena is full" in each and "Raise `memory`" in each]


@needs("tree_sleep_policy")
def test_a_plant_with_a_body_that_could_sleep_resumes_exactly(write):
    world = """<geom type="plane" size="9 9 1" pos="0 0 -.2"/>
      <body name="box" pos=".5 0 -.1"><freejoint/><geom type="box" size=".1 .1 .1" mass=".1"/></body>"""
    path = write("sleep.xml", cart(world=world, more='<option><flag sleep="enable"/></option>'))
    plant, other = opened(path, ["rail", "box.z"]), opened(path, ["rail", "box.z"])
    moved(plant, [0], 100)
    other.restore(plant.save())
    np.testing.assert_array_equal(moved(other, [10], 80), moved(plant, [10], 80))


def test_a_saved_state_has_only_what_changes_and_an_earlier_one_still_fits(write):
    path = write("cart.xml", cart(more='<size nuserdata="100000"/>'))
    plant = opened(path)
    assert len(plant.save()) < 50
    model = mujoco.MjModel.from_xml_path(str(path))
    data, whole = mujoco.MjData(model), mujoco.mjtState.mjSTATE_INTEGRATION
    data.ctrl = 1
    mujoco.mj_step(model, data, 50)
    mujoco.mj_getState(model, data, saved := np.empty(mujoco.mj_stateSize(model, whole)), whole)
    plant.restore(saved.tobytes())
    mujoco.mj_step(model, data, 5)
    assert moved(plant, [1], 1)[0, 0] == data.qpos[0]


def test_a_latin_1_comment_does_no_harm(write):
    assert read_plant_file(write("cart.xml", f"<!-- Träger -->{cart()}".encode("latin-1"))).outputs == [
        "rail"
    ]


def stepped(step):
    return cart(more=f'<option timestep="{step}"/>').encode()


MANY = f'<replicate count="1000">{copies(1000, "<joint/>")}</replicate>'
REFUSED = {
    "zero": (stepped(0), "time step is 0. Give a positive"),
    "nan": (stepped(math.nan), "time step is nan"),
    "negative": (stepped(-1), "time step is -1"),
    "tiny": (stepped(1e-9), "limit is 100,000.*at least 1e-07 s"),
    "text": (stepped("fast"), "bad format in attribute 'timestep'"),
    "latin-1": (cart().replace("rail", "träger").encode("latin-1"), "not UTF-8.*Save"),
    "copies": (cart(world=MANY).encode(), "elements or more, and the limit is 100,000"),
    "joints": (cart(world=MANY.replace("1000", "110")).encode(), "states or more, and the limit is 20,000"),
    "cloth": (cart(world='<flexcomp name="c" count="60 60 20"/>').encode(), "limit is 20,000"),
    "user data": (cart(more='<size nuserdata="2000000000"/>').encode(), "user data.*limit is 20,000,000"),
    "itself": (cart(world='<include file="plant.xml"/>').encode(), "includes itself"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_file_beyond_the_limits_is_refused_in_one_line(case, write, tmp_path, monkeypatch):
    text, said = REFUSED[case]
    monkeypatch.chdir(tmp_path)
    path = write("plant.xml", text)
    scenario = chain({"time": "continuous", "num": [1], "den": [5, 1, 0]}, 1, dt=DT)
    for use in (lambda: linearize(path, DT), lambda: flockstep.simulate(scenario, plants={"m": path})):
        with pytest.raises(flockstep.InputError, match=f"plant.xml.*{said}"):
            use()
    assert list(tmp_path.iterdir()) == [path]
