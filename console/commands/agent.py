"""agent: one agent, started by hand or by an engine."""

import contextlib
import logging
import signal
import sys
from pathlib import Path
from typing import Any

import click

from flockstep.agent.options import AgentOptions
from flockstep.agent.process import Agent
from flockstep.console import output
from flockstep.console.options import FILE, Positive, join_options, joining, option, security, together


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
@option("--plant", metavar="MODULE:FACTORY", help="Your own plant, in place of the simulated one.")
@option(
    "--wait",
    type=Positive(),
    default=AgentOptions.wait,
    show_default=True,
    metavar="SECONDS",
    help="How long to go on without a coordinator.",
)
@option("--heartbeat", type=FILE, metavar="FILE", help="Touch this file every second or so while connected.")
@together(security, joining)
def agent(connect: str, name: str, heartbeat: Path | None, keys: Path | None, **options: Any) -> None:
    """Run one agent. Its model, controller and neighbours come from the coordinator.

    An id that the fleet lacks joins live, with the options of `ctl add`. SIGTERM or Ctrl-C makes it
    leave in good order.

    \b
    Example:
      flockstep agent --connect tcp://lab-1:5750 --id 3 --keys keys
    """
    if options["plant"]:
        sys.path.insert(0, str(Path.cwd()))
    settings = {key: options[key] for key in ("bind", "advertise", "insecure", "plant", "wait")}
    settings["keys"] = str(keys) if keys else None
    chosen = AgentOptions(connect, name, join=join_options(options), **settings)

    def on_contact() -> None:
        if heartbeat is not None:
            with contextlib.suppress(OSError):
                heartbeat.touch()

    process = Agent(chosen, on_contact=on_contact)

    def on_signal(number: int, _: object) -> None:
        # A second signal ends an agent whose plant hangs.
        signal.signal(number, signal.SIG_DFL)
        process.leave()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    log = logging.getLogger("flockstep")
    log.addHandler(_Notes())
    log.setLevel(logging.INFO)
    log.propagate = False
    process.serve()


class _Notes(logging.Handler):
    """A log handler that prints to standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        output.note(record.getMessage())
