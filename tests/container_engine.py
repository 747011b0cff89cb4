"""Driving Docker and Compose, and judging what they recorded."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import flockstep

ROOT = Path(__file__).resolve().parents[1]
HOSTILE = ROOT / "tests" / "deploy" / "hostile.yaml"
DEADLINE = 240


def run(*command, check=True, text=True, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=text, stdin=subprocess.DEVNULL, **options
    )
    assert done.returncode == 0 or not check, f"{command}\n{done.stdout}\n{done.stderr}"
    return done


def docker(*arguments, **options):
    return run("docker", *arguments, **options).stdout


def cli(*arguments):
    return run(sys.executable, "-m", "flockstep", *arguments).stdout


def until(condition, what):
    deadline = time.monotonic() + DEADLINE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.25)
    return value


def assert_as_simulated(recording, scenario=HOSTILE):
    """The same members, events and outputs as in one process."""
    result, expected = flockstep.open_recording(recording), flockstep.simulate(flockstep.load(scenario))
    assert result.synchronized
    assert result.agents == expected.agents
    assert changes(result) == changes(expected)
    np.testing.assert_allclose(result.y, expected.y, atol=1e-9)
    cli("verify", recording)


def changes(result):
    events = result.summary["events"]
    return [(event["tick"], event["kind"], event["id"]) for event in events if event["kind"] != "failure"]


class Project:
    """A Compose project under a name of its own."""

    def __init__(self, program, folder, name, **variables):
        self._program, self._folder, self.name = program, folder, name
        self._label = f"label=com.docker.compose.project={name}"
        self._environment = os.environ | {"COMPOSE_HTTP_TIMEOUT": str(DEADLINE)} | variables

    def __call__(self, *arguments, **options):
        command = *self._program, "--project-name", self.name, *arguments
        return run(*command, cwd=self._folder, env=self._environment, **options).stdout

    def containers(self, service=None):
        only = ("--filter", f"label=com.docker.compose.service={service}") if service else ()
        return docker("ps", "--all", "--quiet", "--filter", self._label, *only).split()

    def container(self, service):
        [found] = self.containers(service)
        return found

    def inspect(self):
        found = json.loads(docker("inspect", *self.containers()))
        return {entry["Config"]["Labels"]["com.docker.compose.service"]: entry for entry in found}

    def ended(self):
        """Each service's exit code, once none runs."""
        until(
            lambda: not any(entry["State"]["Running"] for entry in self.inspect().values()), "all have ended"
        )
        return {service: entry["State"]["ExitCode"] for service, entry in self.inspect().items()}

    def status(self, condition):
        coordinator = self.container("coordinator")

        def met():
            answer = docker("exec", coordinator, "flockstep", "ctl", "status", "--json", check=False)
            status = json.loads(answer or "{}")
            print(status)
            return "tick" in status and condition(status) and status

        return until(met, "the status is as expected")

    def fetch_recording(self, path):
        once = "run", "--rm", "--no-deps", "-T", "--entrypoint", "cat"
        path.write_bytes(self(*once, "coordinator", "run.flock", text=False))
        return path

    def remove(self):
        # pytest shows this where a test has failed.
        print(self("logs", "--no-color", "--tail", "60", check=False))
        self("down", "--volumes", "--remove-orphans", "--timeout", "1")
        assert not self.containers()
        for kind in ("volume", "network"):
            assert not docker(kind, "ls", "--quiet", "--filter", self._label)
