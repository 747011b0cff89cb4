"""agent: one agent, started by hand or by an engine."""

import contextlib
import logging
import signal
import sys
from pathlib import Path
from typing import Any

import click

from flockstep.agent.options import AgentOptions
from flockstep.console import output
from flockstep.console.options import FILE, Positive, join_options, joining, option, plant_timing, security


@click.command()
@option("--connect", required=True, metavar="ADDRESS", help="The coordinator, as tcp://HOST:PORT.")
@option(
    "--id",
    "name",
    default="",
    metavar="ID",
    help="The place to take; by default any vacant one, or a new id.",
)
@option(
    "--bind",
    metavar="HOST[:PORT]",
    help="Where to listen; by default the address that reaches the coordinator.",
)
@option(
    "--advertise", metavar="HOST[:PORT]", help="What neighbours should connect to, if not the bound address."
)
@option("--plant", metavar="WHAT", help="Your own plant: MODULE:FACTORY, an .fmu or a MuJoCo .xml.")
@plant_timing
@option("--simulated", is_flag=True, help="Take the place even if it had an own plant, and simulate that.")
@option(
    "--keep-place", is_flag=True, help="On SIGTERM or Ctrl-C, exit 130 and have the run wait for a successor."
)
@option(
    "--wait",
    type=Positive(),
    default=AgentOptions.wait,
    show_default=True,
    metavar="SECONDS",
    help="How long to go on without a coordinator.",
)
@option("--heartbeat", type=FILE, metavar="FILE", help="Touch this file every second or so while connected.")
@security
@joining
def agent(connect: str, name: str, heartbeat: Path | None, keys: Path | None, **options: Any) -> int:
    """Run one agent. Its model, controller and neighbours come from the coordinator.

    An id that the fleet lacks joins live, with the options of `ctl add`. SIGTERM or Ctrl-C makes it
    leave in good order, unless it has --keep-place.

    \b
    Example:
      flockstep agent --connect tcp://lab-1:5750 --id 3 --keys keys
    """
    from flockstep.agent.ending import Ending
    from flockstep.agent.plants.files import is_plant_file, read_plant_file
    from flockstep.agent.process import Agent

    if options["plant"] and options["simulated"]:
        raise click.UsageError("Give --plant or --simulated, not both.")
    if options["plant"]:
        sys.path.insert(0, str(Path.cwd()))
        if is_plant_file(options["plant"]):
            read_plant_file(Path(options["plant"]))
    names = "bind", "advertise", "insecure", "plant", "wait", "idle_after", "close_timeout"
    settings = {key: options[key] for key in (*names, "simulated", "keep_place")}
    settings["keys"] = str(keys) if keys else None
    chosen = AgentOptions(connect, name, join=join_options(options), **settings)

    def on_contact() -> None:
        if heartbeat is not None:
            with contextlib.suppress(OSError):
                heartbeat.touch()

    process = Agent(chosen, on_contact=on_contact)
    Ending(process, leave_on=[] if chosen.keep_place else [signal.SIGINT, signal.SIGTERM]).install()
    log = logging.getLogger("flockstep")
    log.addHandler(_Notes())
    log.setLevel(logging.INFO)
    log.propagate = False
    process.serve()
    return output.INTERRUPTED if process.interrupted else 0


class _Notes(logging.Handler):
    """A log handler that prints to standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        output.note(record.getMessage())
