"""The package works once installed, away from the checkout."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, private_runs):
    """Runs a command in a folder that has an empty environment, `venv`."""

    def output_of(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    output_of(sys.executable, "-m", "venv", "venv")
    return output_of


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_papers_two_cases_run_from_an_installation(source, tmp_path, run):
    if source == "wheel":
        run("git", "clone", ROOT, "clone")
        run("venv/bin/pip", "wheel", "--no-deps", "./clone")
        run("venv/bin/pip", "install", *tmp_path.glob("flockstep-*.whl"))
    else:
        run("venv/bin/pip", "install", f"git+{ROOT.as_uri()}")
    [packages] = tmp_path.glob("venv/lib/*/site-packages")
    assert (packages / "flockstep" / "py.typed").exists()
    assert not {"agent", "protocol", "coordinator", "deploy"} & {path.name for path in packages.iterdir()}
    for count in (6, 60):
        summary = json.loads(run("venv/bin/flockstep", "run", f"homogeneous-{count}", "--json"))
        assert summary["verdict"] == "synchronized"
        assert len({agent["pid"] for agent in summary["agents"]}) == count
    run("venv/bin/flockstep", "report", summary["recording"], "report.html")
    run("venv/bin/flockstep", "deploy", "compose", "platoon", "--out", "deployed")


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest numpy has no wheel for this Python")
def test_the_main_job_with_every_dependency_at_its_minimum(tmp_path, run):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["dashboard"]]
    assert all(">=" in requirement for requirement in declared)
    run("git", "clone", ROOT, "clone")
    oldest = [requirement.replace(">=", "==") for requirement in declared]
    run("venv/bin/pip", "install", "--only-binary", ":all:", *oldest, "./clone")

    def flockstep(*arguments):
        return run("venv/bin/flockstep", *arguments)

    assert "run" in flockstep("--help")
    assert "Ready to run" in flockstep("check", "platoon", "--save", "design.mat")
    for command in ("simulate", "run"):
        summary = json.loads(flockstep(command, "membership", "--out", f"{command}.flock", "--json"))
        assert summary["verdict"] == "synchronized"
    assert "bit for bit" in flockstep("verify", "run.flock")
    for command, suffixes in (("report", ("png", "html")), ("export", ("csv", "npz", "mat"))):
        for suffix in suffixes:
            flockstep(command, "run.flock", f"out.{suffix}")
    run("venv/bin/python", "-m", "flockstep.examples.demo")
    run("venv/bin/python", "-c", "import flockstep.console.dashboard.server")
    # The readers lean hardest on the libraries.
    tools = ("pandas", "hypothesis", "pytest", "pytest-asyncio", "pytest-timeout")
    run("venv/bin/pip", "install", "--only-binary", ":all:", *oldest, *tools)
    readers = [f"clone/tests/scenario/test_{kind}_files.py" for kind in ("matrix", "graph")]
    run("venv/bin/pytest", "--quiet", *readers)
    run("venv/bin/pip", "install", "--only-binary", ":all:", *oldest, extras["mujoco"][0].replace(">=", "=="))
    flockstep("linearize", "clone/examples/quadrotor.xml", "--dt", "0.01", "--out", "drone.yaml")
    run("venv/bin/python", "-m", "flockstep.examples.drones")
    # FMPy needs some libraries newer than we do.
    fmi = extras["fmi"][0].replace(">=", "=="), "pythonfmu", "pythonfmu3"
    run("venv/bin/pip", "install", "--upgrade", "--upgrade-strategy", "eager", "./clone", *fmi)
    run("venv/bin/pytest", "--quiet", "clone/tests/modelling", "-k", "every_kind_of_fmu")
