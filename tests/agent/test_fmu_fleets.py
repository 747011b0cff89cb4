"""FMUs with parameters, events and crashes, through the commands and in fleets."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from fleets import TANK, assert_same, chain
from strict_fmu import strict
from vehicles import ARM

import flockstep
from flockstep.modelling.linearize import linearize

pytestmark = [
    pytest.mark.usefixtures("private_runs"),
    pytest.mark.skipif(sys.platform != "linux", reason="the strict FMU is built for Linux"),
]
CASES = Path(__file__).parents[1] / "data" / "cases"


@pytest.fixture(autouse=True)
def no_forbidden_call(tmp_path, monkeypatch):
    monkeypatch.setenv("STRICT_FMU_LOG", str(log := tmp_path / "forbidden.txt"))
    yield
    assert not log.exists(), log.read_text()[:500]


def fleet_of(path, agents, reference=1, parameters=None, **keys):
    model = path.with_suffix(".yaml")
    model.write_text(linearize(path, 0.1, parameters=parameters).text, encoding="utf-8")
    return chain(
        {"file": model, "design": {"settling_time": 3}}, agents, {"constant": reference}, dt=0.1, **keys
    )


def geared(gain):
    return {"actual": {"set": {"gain": gain}}}


@pytest.mark.parametrize("step", [flockstep.simulate, pytest.param(flockstep.run, marks=pytest.mark.slow)])
def test_each_agent_and_joiner_has_its_own_parameters(step, tmp_path):
    path = strict(tmp_path)
    joins = [{"at": 10, "join": {"id": 3, "listens_to": [2], **geared(0.8)}}]
    scenario = fleet_of(
        path, [{}, geared(1.25)], parameters={"gain": 1, "motors": 2}, events=joins, ticks=250
    )
    result = step(scenario, plants={"m": path})
    # At rest, y = 2 · gain · u.
    np.testing.assert_allclose(result.u[-1, :, 0], [0.5, 0.4, 0.625], rtol=1e-3)


@pytest.mark.parametrize(
    ("plant", "said"),
    [("fmu", r"Strict\.fmu, for agent 2: its parameter gain cannot be"), ("xml", "`set` is for FMUs")],
)
def test_an_agents_wrong_parameter_is_refused_before_any_process_starts(
    plant, said, tmp_path, write, monkeypatch
):
    monkeypatch.setattr("flockstep.deploy.local.session.make_launcher", None)
    path = strict(tmp_path) if plant == "fmu" else write("arm.xml", ARM)
    with pytest.raises(flockstep.InputError, match=said):
        flockstep.run(chain(TANK, [{}, geared(50)]), plants={"m": path})


@pytest.mark.slow
async def test_a_joiners_wrong_parameter_refuses_only_the_joiner(tmp_path):
    path = strict(tmp_path)
    async with flockstep.launch(fleet_of(path, 1, ticks=200), plants={"m": path}, paused=True) as fleet:
        with pytest.raises(flockstep.InputError, match="no parameter gian"):
            await fleet.add("late", listens_to=[1], actual={"set": {"gian": 1}})
        await fleet.add("late", listens_to=[1], **geared(2.5))
        await fleet.resume()
        result = await fleet.wait()
    np.testing.assert_allclose(result.u[-1, :, 0], [0.5, 0.4], rtol=1e-3)


@pytest.mark.slow
async def test_resume_keeps_a_discrete_state_and_each_agents_parameters(shell):
    path = strict(shell.folder, "latch")
    scenario = fleet_of(path, [{}, geared(2.5)], reference=0.7, ticks=150)
    whole = flockstep.simulate(scenario, plants={"m": path})
    # Both have latched, and x is back below where that happens.
    assert whole.y[:80].max(axis=0).min() > 1.5 and (whole.y[80] < 1.2).all()
    await shell("run", shell.write(scenario), "--plant", f"m={path}", "--ticks", 80, "--out", "run.flock")
    await shell("resume", "run.flock", "--plant", f"m={path}", "--ticks", 150)
    assert_same(flockstep.open_recording(shell.folder / "run.flock"), whole)


@pytest.mark.slow
async def test_an_agent_that_joins_by_itself_brings_its_parameters(shell):
    path = strict(shell.folder)
    run = await shell.start("run", shell.write(fleet_of(path, 1)), "--forever", "--out", "run.flock")
    joining = "--id", "new", "--listens-to", 1, "--actual", "{set: {gain: 2.5}}", "--plant", path
    agent = await shell.start("agent", "--connect", await run.address(), *joining)
    await run.status(lambda status: len(status["agents"]) == 2 and status["verdict"] == "synchronized")
    await run.call("stop")
    await run.ended()
    await agent.ended()
    assert flockstep.open_recording(shell.folder / "run.flock").u[-1, 1, 0] == pytest.approx(0.4, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(("command", "traits"), [("run", "exits"), ("simulate", "aborts")])
async def test_a_crash_in_a_run_is_explained(command, traits, shell):
    path = strict(shell.folder, traits)
    ended = await shell(command, shell.write(fleet_of(path, 1, reference=20)), "--plant", f"m={path}", code=3)
    assert "the FMU crashed as it took a step" in " ".join((ended.out + ended.err).split())
    await shell.all_exited()


async def linearized(shell, case, *options):
    shutil.copy(CASES / case, shell.folder)
    await shell("build", "-f", case, program=[sys.executable, "-m", "pythonfmu"])
    (path,) = shell.folder.glob("*.fmu")
    await shell("linearize", path, "--dt", 0.05, "--out", "model.yaml", *options)
    return yaml.safe_load((shell.folder / "model.yaml").read_text(encoding="utf-8"))


@pytest.mark.slow
async def test_the_command_sets_a_parameter(shell):
    model = await linearized(shell, "fmu_parameter.py", "--set", "gain=1.5", "--interface", "cs")
    assert model["C"][0][0] * model["B"][0][0] / (1 - model["A"][0][0]) == pytest.approx(1.5, rel=1e-4)
    assert (model["variables"]["set"], model["variables"]["interface"]) == ({"gain": 1.5}, "cs")
    refused = await shell("linearize", "Param.fmu", "--dt", 1, "--out", "a.yaml", "--set", "gain", code=2)
    assert "is not NAME=VALUE" in refused.err


@pytest.mark.slow
async def test_the_command_steps_an_fmu_by_the_step_that_it_insists_on(shell):
    assert (await linearized(shell, "fmu_ignores_step.py"))["A"] == [[pytest.approx(0.995**10)]]
