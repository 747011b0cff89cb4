"""FMUs and MuJoCo models as the plants of real processes."""

import os
import signal
import sys
import tempfile

import numpy as np
import pytest
from fleets import TANK, assert_same, chain, kinds, verified
from fmus import motor, tank
from vehicles import ARM, multirotor

import flockstep
from flockstep.modelling.linearize import linearize
from flockstep.recording.reader import Reader

pytestmark = pytest.mark.usefixtures("private_runs")
OFFSETS = [0, 0.2, -0.3]


def fleet_of(path, dt=0.1, settling_time=10, reference=1.2, offsets=OFFSETS, **keys):
    """All that a user writes, after `linearize`."""
    model = path.with_suffix(".yaml")
    model.write_text(linearize(path, dt).text, encoding="utf-8")
    agents = keys.pop("agents", [{"offset": offset} for offset in offsets])
    design = {"settling_time": settling_time}
    return chain({"file": model, "design": design}, agents, {"constant": reference}, dt=dt, **keys)


async def killed(scenario, plants, out=None):
    async with flockstep.launch(scenario, plants=plants, paused=True, out=out) as fleet:
        await fleet.step(37)
        os.kill((await fleet.status())["agents"][1]["pid"], signal.SIGKILL)
        await fleet.resume()
        result = await fleet.wait()
    assert ("failure", "2") in kinds(result)
    return result


@pytest.mark.parametrize(
    "kind", ["2", "arm", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("3", "3 exchange"))]
)
async def test_a_formation_is_held_and_a_kill_changes_no_bit(kind, tmp_path, write, monkeypatch):
    path = write("arm.xml", ARM) if kind == "arm" else tank(kind=kind).build(tmp_path)
    pace = {"dt": 0.01, "settling_time": 1, "reference": 0.1} if kind == "arm" else {}
    joins = [{"at": 20, "join": {"id": 4, "listens_to": [3], "offset": 0.1}}]
    scenario = fleet_of(path, events=joins, ticks=900, **pace)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", None)

    result = await killed(scenario, {"m": path}, tmp_path / "run.flock")
    assert result.synchronized and not result.summary["warnings"]
    assert_same(result, flockstep.run(scenario, plants={"m": path}, window=1))
    assert verified(result.recording)["difference"] is None
    with Reader(result.recording) as reader:
        assert sorted(reader.checkpoint().plant_states) == ["1", "2", "3", "4"]
    # The plant is not linear, so it was not the model that ran.
    assert abs(result.u[-1] - flockstep.simulate(scenario).u[-1]).max() > 1e-3
    assert not list(scratch.iterdir())


@pytest.mark.slow
async def test_resume_goes_on_with_the_plants_states_and_only_with_their_file(shell):
    path = motor().build(shell.folder)
    scenario = fleet_of(path, dt=0.01, settling_time=1, ticks=300)
    whole = flockstep.run(scenario, plants={"m": path})
    await shell("run", shell.write(scenario), "--plant", "m=Motor.fmu", "--ticks", 40, "--out", "run.flock")
    (other := shell.folder / "other").mkdir()
    wrong = await shell("resume", "run.flock", "--plant", f"m={motor().build(other)}", "--ticks", 300, code=3)
    assert "the state of another plant" in wrong.err + wrong.out
    await shell("resume", "run.flock", "--plant", "m=Motor.fmu", "--ticks", 300)
    assert_same(flockstep.open_recording(shell.folder / "run.flock"), whole)


@pytest.mark.slow
async def test_an_fmu_that_cannot_save_starts_again(tmp_path):
    path = tank(saves=False).build(tmp_path)
    result = await killed(fleet_of(path, ticks=900), {"m": path})
    assert result.synchronized
    assert result.y[36, 1, 0] > 1.01 and result.y[37, 1, 0] == pytest.approx(1)


@pytest.mark.parametrize(("kind", "level"), [("3 shown", 1.5), ("2", 1)])
def test_a_plant_starts_at_its_x0_if_it_shows_its_state(kind, level, tmp_path):
    path = tank(kind=kind).build(tmp_path)
    result = flockstep.run(fleet_of(path, agents=[{}, {"x0": [0.5]}], ticks=3), plants={"m": path})
    np.testing.assert_allclose(result.y[0, :, 0], [1, level])
    assert any("not at their x0" in warning for warning in result.summary["warnings"]) == (level == 1)


@pytest.mark.parametrize(("dt", "lag"), [(0.01, 0), (0.002, 0.03)])
@pytest.mark.slow
def test_a_multirotor_that_is_heavier_than_its_model_holds_a_formation_in_wind(dt, lag, write, tmp_path):
    offsets, goal = [[2, -1.5, 0, 0], [-20, 0, 1, 0.3]], [0, 0, 2, 0]
    nominal = write("six.xml", multirotor(lag=lag))
    scenario = fleet_of(nominal, dt, 3, goal, offsets, ticks=round(25 / dt))
    heavy = write("heavy.xml", multirotor(mass=1.15 * 2.5, wind="3 2 0", lag=lag))
    result = flockstep.run(scenario, plants={"m": heavy}, out=tmp_path / "run.flock")
    np.testing.assert_allclose(result.y[-1] - offsets, [goal] * 2, atol=1e-4)
    assert result.u[-1].mean() == pytest.approx(1.15 * 2.5 * 9.81 / 54, rel=0.02)
    assert result.y[:, :, 2].min() > 0.9
    assert largest_tilt(result.recording, slice(3, 5)) < 35


def largest_tilt(recording, columns):
    with Reader(recording) as reader:
        states = np.vstack([z for block in reader.blocks() for z in block.z.values()])
    return np.degrees(np.hypot(*states[:, columns].T).max())


@pytest.mark.slow
async def test_the_drones(shell):
    await shell(program=[sys.executable, "-m", "flockstep.examples.drones"])
    result = flockstep.open_recording(shell.folder / "drones.flock")
    assert {"join", "failure", "formation"} <= {kind for kind, _ in kinds(result)}
    assert result.error[-500:].max() < 0.01
    assert np.nanmin(result.u) > 0 and np.nanmax(result.u) < 6
    assert np.ptp(result.u[-1].sum(axis=1)) > 0.3 * 9.81
    assert 5 < largest_tilt(result.recording, slice(0, 2)) < 35
    apart = np.linalg.norm(result.y[:, :, None, :3] - result.y[:, None, :, :3], axis=3) + 9 * np.eye(7)
    assert np.nanmin(apart) > 1
    assert (shell.folder / "drones.gif").stat().st_size < 2e6
    await shell("verify", "drones.flock")


@pytest.mark.slow
async def test_an_agent_that_joins_by_itself_learns_its_wiring(shell):
    path = tank().build(shell.folder)
    run = await shell.start(
        "run", shell.write(fleet_of(path, offsets=[0])), "--forever", "--out", "run.flock"
    )
    joining = "--id", "new", "--listens-to", 1, "--offset", 1, "--plant", path.name
    agent = await shell.start("agent", "--connect", await run.address(), *joining)
    await run.status(lambda status: len(status["agents"]) == 2 and status["verdict"] == "synchronized")
    await run.call("stop")
    await run.ended()
    await agent.ended()
    inflow = flockstep.open_recording(shell.folder / "run.flock").u[-1, 1, 0]
    assert inflow == pytest.approx(0.5 * 2.2**0.5, rel=1e-3)


async def test_a_factory_gets_the_id_and_dt_that_it_asks_for(shell, write):
    write(
        "still.py",
        "class Still:\n"
        "    def __init__(self, id, dt, gain=7): self.y = int(id) + dt + gain\n"
        "    def measure(self): return self.y\n"
        "    def apply(self, u): pass\n",
    )
    scenario = shell.write(chain(TANK, 3, ticks=2))
    await shell("run", scenario, "--plant", "m=still:Still", "--out", "run.flock")
    np.testing.assert_allclose(
        flockstep.open_recording(shell.folder / "run.flock").y[0, :, 0], [8.1, 9.1, 10.1]
    )


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("m", multirotor(), "it has 6 inputs.*but the model has 1.*linearize"),
        ("m", "<mujoco", "MuJoCo cannot load"),
        ("m", None, "there is no such file"),
        ("tanks", ARM, "no agent 'tanks', and no such model"),
    ],
    ids=["misfit", "damaged", "missing", "stranger"],
)
def test_a_wrong_plant_is_refused_before_any_process_starts(name, text, said, tmp_path, write, monkeypatch):
    launcher = "flockstep.deploy.local.session.make_launcher"
    monkeypatch.setattr(launcher, lambda *_: pytest.fail("a process was started"))
    path = tmp_path / "plant.xml" if text is None else write("plant.xml", text)
    with pytest.raises(flockstep.InputError, match=said):
        flockstep.run(chain(TANK, 2), plants={name: path}, out=tmp_path / "run.flock")
    assert not list(tmp_path.glob("run.flock*"))
