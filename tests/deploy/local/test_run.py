"""`flockstep run`, start to end."""

import os
import pty
import resource
import stat
import sys

import numpy as np
import psutil
import pytest
from fleets import TANK, assert_expected, assert_same, followers, ring

import flockstep


def assert_close(one, other):
    scale = np.maximum(1, np.abs(other.y))
    assert np.array_equal(np.isnan(one.y), np.isnan(other.y))
    assert np.nanmax(np.abs(one.y - other.y) / scale) <= 1e-9


@pytest.mark.parametrize("name", ["homogeneous-6", pytest.param("membership", marks=pytest.mark.slow)])
async def test_the_expected_outputs_at_any_window(shell, name):
    summary = (await shell("run", name, "--json", "--require-sync")).json
    await shell("run", name, "--window", 1, "--out", "strict.flock")
    result = flockstep.open_recording(shell.folder / summary["recording"])
    assert summary["verdict"] == "synchronized"
    assert len({agent["pid"] for agent in summary["agents"]}) == 6
    assert summary["ticks_per_second"] > 0 < summary["startup_seconds"]
    assert_expected(result, name)
    assert_same(result, flockstep.open_recording(shell.folder / "strict.flock"))
    assert_close(result, flockstep.simulate(name))


@pytest.mark.parametrize(
    "name",
    [
        "heterogeneous-6",
        pytest.param("heterogeneous-60", marks=pytest.mark.slow),
        pytest.param("homogeneous-60", marks=[pytest.mark.slow, pytest.mark.timeout(600)]),
    ],
)
def test_the_papers_examples_synchronize_and_agree_with_simulate(name, private_runs):
    result = flockstep.run(name)
    assert result.synchronized
    assert_close(result, flockstep.simulate(name))


def test_a_weighted_fleet_with_several_roots_and_outputs(private_runs):
    model = {"A": np.diag([1, 0.9]), "B": np.eye(2), "C": [[1, 0], [1, 1]], "disturbances": [{"hz": 0.1}]}
    scenario = flockstep.Scenario(
        models={"m": model},
        agents=[{"id": "a", "degree_bound": 4}, {"id": "b"}, {"id": "c"}, {"id": "d"}],
        graph={"edges": [["a", "b", 0.3], ["c", "b", 2], ["d", "b"], ["b", "d"], ["b", "a"]]},
        reference={"A": np.eye(2), "C": np.eye(2), "x0": [1, -2], "roots": ["a", "c"]},
        ticks=1500,
    )
    result = flockstep.run(scenario, window=17)
    np.testing.assert_allclose(result.y[-1], [[1, -2]] * 4, atol=1e-6)
    assert_close(result, flockstep.simulate(scenario))


async def test_agents_are_lean_processes_that_talk_in_a_private_folder(shell):
    run = await shell.start("run", shell.write(ring()), "--forever")
    pids = await run.pids()
    folder = shell.runs / (await run.address()).removeprefix("ipc://").rpartition("/")[0]
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    for process in map(psutil.Process, [run.pid, *pids.values()]):
        assert process.net_connections("inet") == []
    for agent in map(psutil.Process, pids.values()):
        assert agent.parent().parent().pid == run.pid
        assert agent.num_threads() <= 3
        assert not any("scipy/" in part.path or "pydantic" in part.path for part in agent.memory_maps())
    await shell("ctl", "stop")
    await run.ended()
    assert not folder.exists()


def test_without_fork_and_without_ipc_a_run_gets_keys_and_the_same_outputs(private_runs, monkeypatch):
    from flockstep.deploy.local import session

    made, make_keys = [], session.make_keys
    monkeypatch.delattr(os, "fork")
    monkeypatch.setattr(session.zmq, "has", lambda feature: feature != "ipc")
    monkeypatch.setattr(session, "make_keys", lambda folder: made.append(make_keys(folder)))
    assert_close(flockstep.run(ring(3, ticks=50)), flockstep.simulate(ring(3, ticks=50)))
    assert made


READS_ITS_INPUT = """
import sys

class Tank:
    def __init__(self):
        assert sys.stdin.read() == ""
        self.x = 0.0

    def measure(self):
        return self.x

    def apply(self, u):
        self.x += u[0]
"""


def test_without_fork_a_plant_has_a_standard_input_that_nothing_waits_on(private_runs, monkeypatch, write):
    monkeypatch.delattr(os, "fork")
    monkeypatch.syspath_prepend(write("reads_its_input.py", READS_ITS_INPUT).parent)
    scenario = flockstep.Scenario(models={"m": flockstep.Model(1, 1, 1)}, agents=2, graph="chain", ticks=300)
    assert flockstep.run(scenario, plants={2: "reads_its_input:Tank"}).synchronized


async def test_bad_input_is_refused_with_exit_2_and_leaves_no_recording(shell):
    (shell.folder / "bad.yaml").write_text("models: {m: {A: 2, B: 1, C: 1}}\ngraph: {edges: [[1, 2]]}\n")
    refused = await shell("run", "bad.yaml", "--json", code=2)
    assert "models.m.A" in refused.err
    assert refused.json["ok"] is False
    assert not list(shell.folder.glob("*.flock*"))


async def test_a_recording_is_never_overwritten_without_force(shell):
    (shell.folder / "kept.flock").write_text("precious")
    assert "--force" in (await shell("run", "homogeneous-6", "--out", "kept.flock", code=2)).err
    assert (shell.folder / "kept.flock").read_text() == "precious"
    short = await shell(
        "simulate", "homogeneous-6", "--out=kept.flock", "--force", "--ticks=30", "--require-sync", code=1
    )
    assert "is not synchronized: after 30 ticks" in short.out
    assert [path.name for path in shell.folder.iterdir()] == ["kept.flock"]


@pytest.mark.slow
async def test_a_run_that_diverges_stops_early_with_exit_3(shell):
    model = TANK | {"disturbances": None, "A": 0.5, "E": [[1, 0]], "G": [[1, 0]], "S": [[0, 2], [-2, 0]]}
    scenario = shell.write(followers(models={"tank": model, "cart": model}, ticks=10**6))
    summary = (await shell("run", scenario, "--json", code=3)).json
    assert summary["verdict"] == "diverged"
    assert summary["ticks"] < 1000
    await shell("verify", summary["recording"])
    assert "diverged" in (await shell("resume", summary["recording"], code=2)).err


@pytest.mark.slow
async def test_the_open_file_limit_is_raised_or_the_remedy_given(shell):
    def limit(soft, hard):
        return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))

    scenario = shell.write(ring(40, ticks=3))
    await shell("run", scenario, preexec_fn=limit(32, 1024))
    # Root may raise even the hard limit, unless it gives up that capability.
    drop = ("setpriv", "--bounding-set=-sys_resource") * (os.getuid() == 0)
    program = (*drop, sys.executable, "-m", "flockstep")
    refused = await shell("run", scenario, code=2, program=program, preexec_fn=limit(32, 32))
    assert "ulimit -n 104" in refused.err


def test_on_a_terminal_the_view_shows_progress_and_names_stay_text(tmp_path, private_runs):
    import subprocess

    from commands import Shell

    scenario = ring(ticks=300, events=[{"at": 5, "join": {"id": "[red]<b>", "listens_to": [1]}}])
    command = [sys.executable, "-m", "flockstep", "run", Shell(tmp_path, private_runs).write(scenario)]
    screen, terminal = pty.openpty()
    shown = b""
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=terminal, stdout=terminal, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(terminal)
        with pytest.raises(OSError), os.fdopen(screen, "rb", buffering=0) as file:
            while True:
                shown += file.read(4096)
    for text in ("agent [red]<b> joined", "tick 300 of 300, 5 agents", "log error", "The recording is"):
        assert text in shown.decode()
