"""Measure flockstep beside its peers, and print the figures and the targets as Markdown.

A missed target is printed as missed. The exit code is 1 only if something could not be measured.
"""

import inspect
import sys
import time
from pathlib import Path

import click

from benchmarks import machine
from benchmarks.plan import GRAPH, Plan
from benchmarks.processes import BenchmarkError, clean_up_on_termination, scratch
from benchmarks.results import Comparison, Results, comparison_table
from benchmarks.sections import (
    actual,
    curve,
    dead_time,
    events,
    fan_out,
    floor,
    large,
    length,
    pacing,
    peers,
    processes,
    release,
    shortcuts,
    simulate,
    waits,
)
from flockstep.common.errors import FlockstepError

SECTIONS = {
    "release": release,
    "waits": waits,
    "shortcuts": shortcuts,
    "floor": floor,
    "peers": peers,
    "processes": processes,
    "simulate": simulate,
    "actual": actual,
    "events": events,
    "dead-time": dead_time,
    "large": large,
    "length": length,
    "curve": curve,
    "fan-out": fan_out,
    "pacing": pacing,
}


def _chosen(_context: click.Context, _option: click.Parameter, text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if unknown := [name for name in names if name not in SECTIONS]:
        raise click.BadParameter(f"there is no section {unknown[0]!r}. Choose from {', '.join(SECTIONS)}.")
    return names


@click.command(help=__doc__)
@click.option(
    "--only",
    default=",".join(SECTIONS),
    callback=_chosen,
    metavar="NAME[,NAME]",
    help=f"Of: {', '.join(SECTIONS)}.",
)
@click.option(
    "--repeats", type=click.IntRange(1), default=3, show_default=True, help="Runs behind each median."
)
@click.option(
    "--length",
    "factor",
    type=click.FloatRange(0, min_open=True),
    default=1.0,
    metavar="FACTOR",
    help="Multiply every number of ticks by this.",
)
@click.option(
    "--graph",
    type=click.Path(dir_okay=False, resolve_path=True, path_type=Path),
    default=GRAPH,
    help="The edge list for fan-out; ../shared/data/graphs/ieee118.csv by default.",
)
def main(only: list[str], repeats: int, factor: float, graph: Path) -> None:
    clean_up_on_termination()
    click.echo(f"# Benchmark\n\n{machine.describe()}")
    click.echo(f"- Medians of {repeats} interleaved runs, with the range in brackets; --length {factor:g}")
    comparisons: list[Comparison] = []
    failed = []
    for name in only:
        results, began = Results(), time.monotonic()
        click.echo(f"\n## {name}\n\n{inspect.getdoc(SECTIONS[name])}\n")
        try:
            with scratch() as folder:
                SECTIONS[name].measure(Plan(folder, repeats, factor, graph), results)
        except (BenchmarkError, FlockstepError) as error:
            failed.append(name)
            results.notes.append(f"**Failed:** {error}")
        click.echo(f"{results.markdown()}\n\nThis section took {time.monotonic() - began:.0f} s.")
        comparisons += results.comparisons
    click.echo(f"\n## Ratios and targets\n\n{comparison_table(comparisons)}")
    if failed:
        click.echo(f"\nNot measured in full, so their targets are not shown to be met: {', '.join(failed)}.")
        sys.exit(1)


if __name__ == "__main__":
    main()
