"""run, simulate, coordinator and resume: the commands that advance a recording."""

from pathlib import Path
from typing import Any

import click

from flockstep.common.timing import Timing
from flockstep.console.options import (
    COUNT,
    FILE,
    Positive,
    as_json,
    close_timeout,
    option,
    plant_timing,
    security,
    together,
)
from flockstep.protocol.messages import MAX_WINDOW

_result = together(
    option("--ticks", type=COUNT, metavar="N", help="Run to this many ticks, whatever the scenario says."),
    option("--require-sync", is_flag=True, help="Exit 1 unless the fleet ends synchronized."),
    as_json,
)
_fresh = together(
    click.argument("scenario", type=click.Path()),
    option("--out", type=FILE, metavar="RECORDING", help="Where to record; a fresh name here by default."),
    click.option("--force", is_flag=True, help="Overwrite the recording if it exists."),
    option(
        "--record-every",
        type=COUNT,
        default=1,
        metavar="N",
        help="Keep every Nth tick. The verdict sees all.",
    ),
    _result,
)
_live = together(
    option("--bind", metavar="tcp://HOST:PORT", help="Where to listen for agents and ctl."),
    security,
    option(
        "--window",
        type=COUNT,
        metavar="N",
        help=f"Ticks per barrier: {Timing.window}, and at most {MAX_WINDOW}.",
    ),
    option("--rate", type=Positive(), metavar="HZ", help="Pace the run at this many ticks per second."),
    option("--realtime", is_flag=True, help="Pace the run at one tick per dt."),
    option("--forever", is_flag=True, help="Run until stopped."),
    option("--paused", is_flag=True, help="Wait for `ctl resume` or `ctl step` before the first tick."),
    option(
        "--timeout",
        type=Positive(),
        metavar="SECONDS",
        help=f"An agent's silence before it counts as failed; {Timing.timeout:g} by default.",
    ),
    option(
        "--dashboard",
        type=click.IntRange(0, 65535),
        is_flag=False,
        flag_value=0,
        metavar="[PORT]",
        help="Serve the live page; on any free port by default.",
    ),
    option(
        "--dashboard-host", default="127.0.0.1", metavar="HOST", help="Where it listens; loopback by default."
    ),
)
_plants = click.option(
    "--plant",
    "plants",
    multiple=True,
    metavar="NAME=WHAT",
    help="An agent's or a model's own plant: MODULE:FACTORY, an .fmu or a MuJoCo .xml. May be repeated.",
)


@click.command()
@together(_fresh, _live, _plants, plant_timing)
def run(**options: Any) -> int:
    """Run a scenario, with one process per agent.

    SCENARIO is a file, or the name of a bundled example.

    \b
    Example:
      flockstep run homogeneous-6 --out first.flock
    """
    from flockstep.console import runs

    return runs.run(options)


@click.command()
@together(_fresh, _plants, close_timeout)
def simulate(**options: Any) -> int:
    """Run a scenario in one process, vectorized.

    \b
    Example:
      flockstep simulate heterogeneous-6 --json
    """
    from flockstep.console import runs

    return runs.simulate(options)


@click.command()
@together(_fresh, _live)
@option("--resume", is_flag=True, help="Continue the recording at --out if it exists, as after a restart.")
def coordinator(**options: Any) -> int:
    """Run the coordinator alone, and wait for the scenario's agents.

    \b
    Example:
      flockstep coordinator homogeneous-6 --bind 'tcp://*:5750' --keys keys
    """
    if options["bind"] is None:
        raise click.UsageError("Say where the agents will find it, as in --bind tcp://127.0.0.1:5750.")
    if options["resume"] and (options["out"] is None or options["force"]):
        raise click.UsageError("--resume needs --out RECORDING, and does not go with --force.")
    from flockstep.console import runs

    return runs.coordinator(options)


@click.command()
@click.argument("recording", type=FILE)
@together(_result, _live, _plants, plant_timing)
def resume(recording: Path, **options: Any) -> int:
    """Continue a run from its last committed tick.

    It keeps its window, rate and timeout unless they are given again. With --bind, a run that was begun
    by `coordinator` waits for its agents; otherwise they are started here.

    \b
    Example:
      flockstep resume first.flock
    """
    from flockstep.console import runs

    return runs.resume(recording, options)
