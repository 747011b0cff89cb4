"""Driving flockstep from other processes alone, so that the same code serves every release."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
DEADLINE = 90
RESUMED_TO = 400


def _words(words):
    return [sys.executable, "-m", "flockstep", *map(str, words)]


def flockstep_command(folder, *words, check=True, env=None):
    env = os.environ | (env or {})
    done = subprocess.run(_words(words), cwd=folder, env=env, capture_output=True, text=True, timeout=600)
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def run_program(program, out, env=None):
    """The arrays that a release's program saves."""
    subprocess.run([sys.executable, program, out], env=os.environ | (env or {}), check=True, timeout=600)
    with np.load(out) as arrays:
        return dict(arrays)


def status_when(folder, condition):
    deadline = time.monotonic() + DEADLINE
    while True:
        status = json.loads(flockstep_command(folder, "ctl", "status", "--json", check=False).stdout)
        if "agents" in status and condition(status):
            return status
        assert time.monotonic() < deadline, status


@contextlib.contextmanager
def live(folder, *words):
    """A run whose agents have all connected. It is ended, if it has not ended by itself."""
    with subprocess.Popen(_words(words), cwd=folder, stdout=subprocess.PIPE, text=True) as run:
        try:
            status_when(folder, lambda status: all(agent["pid"] for agent in status["agents"]))
            yield run
        finally:
            run.terminate()


def resume_sample(folder, recording, env=None):
    """Continue a sample recording in place, as its user would, and return the exit code."""
    shutil.copy(HERE / "rig.py", folder)
    options = {"own-plant": ["--plant", "2=rig:Cart"], "interrupted": ["--rate", 10**6]}.get(
        recording.stem, []
    )
    return flockstep_command(
        folder, "resume", recording, "--ticks", RESUMED_TO, *options, check=False, env=env
    ).returncode
