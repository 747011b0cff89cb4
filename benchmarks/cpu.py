"""Where the processor time of a `run` goes, per agent-tick, beside the floor's.

The kernel's per-thread counters are read while the fleet is held before its first tick and after its last.
Each total is exact. Its split into user and system is counted in hundredths of a second for each thread,
so it needs a run of some seconds.
"""

import math
import signal
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import click
import psutil  # type: ignore[import-untyped]

from benchmarks import commands, machine, rivals, scenarios
from benchmarks.commands import WINDOWS
from benchmarks.peers.job import Work
from benchmarks.plan import Plan
from benchmarks.processes import BenchmarkError, Program, clean_up_on_termination, scratch
from benchmarks.results import Results
from benchmarks.sections.floor import ticks_for
from flockstep.common.errors import FlockstepError

Counters = Counter[tuple[str, str]]
"""By the kind of thread, and the counter."""


def read_counters(coordinator: int, agents: Sequence[int]) -> Counters:
    counters: Counters = Counter()
    for role, pid in (*(("agents", pid) for pid in agents), ("coordinator", coordinator)):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            name, _, fields = (thread / "stat").read_text().partition("(")[2].rpartition(")")
            kind = f"{role}, {'ZeroMQ' if name.startswith('ZMQbg') else 'Python'} threads"
            for mode, count in zip(("user", "system"), fields.split()[11:13], strict=True):
                counters[kind, mode] += int(count)
            counters[kind, "ns"] += int((thread / "schedstat").read_text().split()[0])
            lines = (thread / "status").read_text().splitlines()
            counters[kind, "switches"] += sum(int(line.split()[1]) for line in lines if "ctxt_sw" in line)
    return counters


def _spent(before: Counters, after: Counters, seconds: float) -> dict[str, float]:
    used, rows = after - before, {}
    kinds = sorted({kind for kind, _ in after})
    for kind in kinds:
        total, counts = used[kind, "ns"] / 1000, used[kind, "user"] + used[kind, "system"]
        rows[f"{kind}, µs"] = total
        for mode in ("user", "system"):
            rows[f"{kind}: {mode}"] = total * used[kind, mode] / counts if counts else math.nan
    return rows | {
        "all threads, µs": sum(used[kind, "ns"] for kind in kinds) / 1000,
        "wall time, µs": 1e6 * seconds,
        "context switches": sum(used[kind, "switches"] for kind in kinds),
    }


def of_run(scenario: Path, ticks: int, window: int) -> dict[str, float]:
    with scratch() as folder, commands.live(scenario, folder / "run.flock", "--window", window) as run:
        program, client = run
        program.until("its agents came", lambda: client.status()["state"] == "paused", every=0.05)
        pids = commands.agent_pids(client)
        before, began = read_counters(program.pid, pids), time.monotonic()
        client.step(ticks)
        seconds = time.monotonic() - began
        after = read_counters(program.pid, pids)
        client.stop()
        program.finish()
    return _spent(before, after, seconds)


def of_floor(scenario: Path, ticks: int, window: int) -> dict[str, float]:
    with rivals.working(rivals.FLOOR, scenarios.job_of(scenario), ticks, window, "hold") as (program, out):
        before, after = _while_held(program), _while_held(program)
        program.finish()
        return _spent(before, after, ticks / rivals.rate(Work.load(out)))


def _while_held(program: Program) -> Counters:
    floor = psutil.Process(program.pid)
    program.until("it held", lambda: floor.status() == psutil.STATUS_STOPPED, every=0.1)
    counters = read_counters(floor.pid, [child.pid for child in floor.children()])
    floor.send_signal(signal.SIGCONT)
    return counters


@click.command(help=__doc__)
@click.option("--agents", type=click.IntRange(2), default=60, show_default=True)
@click.option("--repeats", type=click.IntRange(1), default=3, show_default=True)
@click.option("--length", type=click.FloatRange(0, min_open=True), default=2.0, help="Scales the ticks.")
def main(agents: int, repeats: int, length: float) -> None:
    clean_up_on_termination()
    click.echo(f"# Processor time per agent-tick, on a ring of {agents}\n\n{machine.describe()}\n")
    results = Results()
    with scratch() as folder:
        plan, scenario = Plan(folder, repeats, length), scenarios.ring(folder, agents)
        for window in WINDOWS:
            ticks = plan.ticks(ticks_for(agents, window))
            for name, measure in plan.turns([("run", of_run), ("floor", of_floor)]):
                try:
                    spent = measure(scenario, ticks, window)
                except (BenchmarkError, FlockstepError, psutil.Error) as error:
                    raise click.ClickException(str(error)) from None
                for row, amount in spent.items():
                    results.add(row, f"{name}, window {window}", amount / ticks / agents)
    click.echo(results.markdown())


if __name__ == "__main__":
    main()
