"""Driving flockstep through its command, with recording on."""

import contextlib
import json
import resource
import sysconfig
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import flockstep
from benchmarks.peers.job import Array
from benchmarks.processes import DEADLINE, BenchmarkError, Ended, Program, mean_pss, scratch, started
from flockstep.common.errors import RunError
from flockstep.common.timing import Timing
from flockstep.coordinator.client import Client

WINDOWS = 1, Timing.window
"""A barrier at every tick, and the default."""

_COMMAND = Path(sysconfig.get_path("scripts"), "flockstep")
_SETTLE = 0.5


class Finished(NamedTuple):
    ended: Ended
    summary: dict[str, Any]

    @property
    def rate(self) -> float:
        return float(self.summary["ticks_per_second"])


class Footprint(NamedTuple):
    """Seconds from the command until every agent has done its first tick, and an agent's PSS in MiB."""

    startup: float
    pss: float


def command(*words: object, env: Mapping[str, str] | None = None, code: int = 0) -> Ended:
    with started(f"flockstep {words[0]}", [_COMMAND, *words], env=env) as program:
        return program.finish(code=code)


def cpu_seconds() -> float:
    """Of all the commands that have ended."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def advance(
    verb: str,
    scenario: Path,
    ticks: int,
    *options: object,
    out: Path | None = None,
    env: Mapping[str, str] | None = None,
) -> Finished:
    """`run` or `simulate` to the end. Without `out`, the recording is thrown away afterwards."""
    with scratch() as folder:
        recording = out or folder / "run.flock"
        ended = command(
            verb, scenario, "--ticks", ticks, "--out", recording, "--force", "--json", *options, env=env
        )
    summary = json.loads(ended.output)
    if summary["ticks"] != ticks or summary["events"]:
        raise BenchmarkError(f"{verb} did {summary['ticks']} of {ticks} ticks, with {summary['events'][:3]}")
    return Finished(ended, summary)


def records(recording: Path) -> Array:
    """(ticks, agents, y and u)."""
    result = flockstep.open_recording(recording)
    return np.concatenate([result.y, result.u], axis=2)


@contextlib.contextmanager
def live(
    scenario: Path, out: Path, *options: object, deadline: float = DEADLINE
) -> Iterator[tuple[Program, Client]]:
    """An endless run, paused before its first tick."""
    words = [_COMMAND, "run", scenario, "--forever", "--paused", "--out", out, "--json", *options]
    with started("flockstep run", words, deadline=deadline) as program:
        note = program.until("it listened", lambda: next(program.folder.glob("*/*/run.json"), None))
        with Client(json.loads(note.read_text())["address"], given_up=program.gone) as client:
            program.until("it answered", lambda: _answers(client))
            yield program, client


def _answers(client: Client) -> bool:
    """A coordinator that is starting many agents may be silent for longer than a client waits."""
    try:
        client.status()
    except RunError:
        return False
    return True


def agent_pids(client: Client) -> list[int]:
    return [agent["pid"] for agent in client.status()["agents"]]


def footprint(scenario: Path) -> Footprint:
    with scratch() as folder, live(scenario, folder / "run.flock") as (program, client):
        # The step is asked for while the agents start, and answered when its tick is committed.
        client.step()
        startup = time.monotonic() - program.began
        pids = agent_pids(client)
        client.resume()
        program.until("a whole window", lambda: client.status()["tick"] > 1, every=_SETTLE)
        pss = mean_pss(pids)
        client.stop()
        program.finish()
    return Footprint(startup, pss)
