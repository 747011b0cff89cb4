"""Put a live fleet through random joins, leaves and kills. Exit 1 unless it comes out whole.

The agents follow a sine against a tone of their own, so the outputs are bounded, and a fleet that stood
still would not count as synchronized.
"""

import json
import math
import sys
import time
from collections import Counter
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import click
import psutil  # type: ignore[import-untyped]

from benchmarks import commands, machine
from benchmarks.churn import Churn
from benchmarks.commands import WINDOWS
from benchmarks.processes import MIB, BenchmarkError, clean_up_on_termination, scratch
from benchmarks.results import table
from flockstep.common.errors import FlockstepError
from flockstep.coordinator.client import Client
from flockstep.fleet.criterion import SETTLING_TICKS

MEMORY_SLACK, FILE_SLACK = 2.0, 2
"""MiB and descriptors. SQLite's page cache alone may take 2 MiB, and a socket closes a moment late."""

_SETTLE_WITHIN = 120.0
_SECONDS_PER_EVENT = 10.0


class Check(NamedTuple):
    what: str
    found: str
    passed: bool


def write_scenario(path: Path, agents: int, seed: int) -> Path:
    cos, sin = math.cos(0.02), math.sin(0.02)
    mass = {"time": "continuous", "A": [[0, 1], [-1, -0.5]], "B": [[0], [1]], "C": [[1, 0]]}
    scenario = {
        "name": "soak",
        "dt": 0.1,
        "seed": seed,
        "models": {"mass": mass | {"disturbances": [{"hz": 0.5, "enters": "input"}]}},
        "reference": {"A": [[cos, sin], [-sin, cos]], "C": [[1, 0]], "x0": [1, 0]},
        "agents": [{"count": agents}],
        "graph": {"kind": "chain"},
    }
    path.write_text(json.dumps(scenario))
    return path


def flat(what: str, samples: list[float], slack: float) -> Check:
    """The last quarter against the second, since caches fill during the first."""
    quarter = len(samples) // 4
    early, late = median(samples[quarter : 2 * quarter]), median(samples[-quarter:])
    found = f"{early:.1f} in the second quarter, {late:.1f} in the last, at most {max(samples):.1f}"
    return Check(f"{what} grew by at most {slack:g}", found, late - early <= slack)


def _settle(client: Client) -> None:
    """A verdict from before the last event must not count."""
    deadline, judged_at = time.monotonic() + _SETTLE_WITHIN, client.status()["tick"] + SETTLING_TICKS
    while time.monotonic() < deadline:
        time.sleep(0.2)
        status = client.status()
        warming = any(agent["warming_up"] for agent in status["agents"])
        if status["tick"] > judged_at and status["verdict"] == "synchronized" and not warming:
            return


def _recorded_checks(summary: dict[str, Any], churn: Churn, recording: Path) -> list[Check]:
    kinds = Counter(event["kind"] for event in summary["events"] if event["kind"] != "heard")
    members = [agent["id"] for agent in summary["agents"]]
    try:
        verified = Check("`verify` passes", commands.command("verify", recording).output, True)
    except BenchmarkError as error:
        verified = Check("`verify` passes", str(error), False)
    ending = f"{summary['verdict']} after {summary['ticks']:,} ticks, with an error of {summary['error']:.1e}"
    return [
        Check("it ends synchronized", ending, summary["verdict"] == "synchronized"),
        Check(
            "the recording has these events and no others",
            f"{kinds['join']} joins, {kinds['leave']} leaves, {kinds['failure']} kills",
            kinds == churn.done,
        ),
        Check("the members are those expected", f"{len(members)} agents", set(members) == set(churn.members)),
        verified._replace(found=" ".join(verified.found.replace(str(recording), "it").split())),
    ]


def soak(folder: Path, agents: int, events: int, seed: int, window: int) -> tuple[list[Check], list[float]]:
    """Gives the checks, and the seconds that each kill cost."""
    scenario, recording = write_scenario(folder / "soak.json", agents, seed), folder / "soak.flock"
    deadline = 2 * _SETTLE_WITHIN + events * _SECONDS_PER_EVENT
    memory: list[float] = []
    files: list[float] = []
    with commands.live(scenario, recording, "--window", window, deadline=deadline) as (program, client):
        coordinator = psutil.Process(program.pid)
        client.resume()
        _settle(client)
        churn = Churn(client, seed)
        for _ in range(events):
            churn.strike()
            memory.append(coordinator.memory_info().rss / MIB)
            files.append(coordinator.num_fds() - len(churn.members))
        _settle(client)
        # All but the fork server.
        running = len(coordinator.children(recursive=True)) - 1
        client.stop()
        ended = program.finish(tidy=False)
    summary = json.loads(ended.output)
    return [
        *_recorded_checks(summary, churn, recording),
        Check("only the members were still running", f"{running} processes", running == len(churn.members)),
        Check("no process is left", f"{ended.left} left", not ended.left),
        flat("the coordinator's resident MiB", memory, MEMORY_SLACK),
        flat("its open files, beyond one for each member,", files, FILE_SLACK),
    ], churn.recoveries(summary["events"])


@click.command(help=__doc__)
@click.option("--agents", type=click.IntRange(6), default=20, show_default=True)
@click.option("--events", type=click.IntRange(8), default=200, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--window", type=click.IntRange(1), default=WINDOWS[-1], show_default=True)
def main(agents: int, events: int, seed: int, window: int) -> None:
    clean_up_on_termination()
    click.echo(
        f"# Soak: {agents} agents, {events} events, seed {seed}, window {window}\n\n{machine.describe()}\n"
    )
    began = time.monotonic()
    try:
        with scratch() as folder:
            checks, recoveries = soak(folder, agents, events, seed, window)
    except (BenchmarkError, FlockstepError, psutil.Error) as error:
        raise click.ClickException(str(error)) from None
    rows = [[check.what, check.found, "yes" if check.passed else "**no**"] for check in checks]
    click.echo(table(["check", "found", "passed"], rows))
    if recoveries:
        click.echo(
            f"\nFrom SIGKILL to the next committed window: median {1000 * median(recoveries):.0f} ms, "
            f"worst {1000 * max(recoveries):.0f} ms, over {len(recoveries)} kills."
        )
    click.echo(f"\nThe soak took {time.monotonic() - began:.0f} s.")
    sys.exit(0 if all(check.passed for check in checks) else 1)


if __name__ == "__main__":
    main()
