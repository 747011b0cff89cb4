"""ctl: steering a live run."""

import time
from collections.abc import Callable, Mapping
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeVar

import click

from flockstep.common.errors import listed
from flockstep.console import output
from flockstep.console.options import COUNT, Positive, join_options, joining, steering, together
from flockstep.coordinator.client import Client
from flockstep.coordinator.registry import only_run
from flockstep.fleet.events import describe_link
from flockstep.protocol.public_json import StatusJson

_Reply = TypeVar("_Reply", bound=Mapping[str, Any])

_TELL_EVERY = 3.0
_NEGATIVE_NUMBERS = {"ignore_unknown_options": True}

_force = click.option("--force", is_flag=True, help="Do it even if it strands agents.")


@click.group()
@steering
def ctl(**_: Any) -> None:
    """Steer a live run. A verb returns once it has taken effect.

    \b
    Example:
      flockstep ctl add 7 --listens-to 6 --heard-by 1
    """


@ctl.command()
@steering
def status(**_: Any) -> None:
    """Show the tick, the error and the agents.

    \b
    Example:
      flockstep ctl status --json
    """
    _call(Client.status, _status_text)


@ctl.command()
@click.argument("name", metavar="[ID]", required=False)
@together(joining, _force, steering)
def add(name: str | None, **options: Any) -> None:
    """Start a new agent, which joins the fleet.

    \b
    Example:
      flockstep ctl add 7 --listens-to 6 --heard-by 1
    """
    join = join_options(options)
    _call(lambda client: client.add(id=name, force=options["force"], **join))


@ctl.command()
@click.argument("name", metavar="ID")
@click.option("--bridge", is_flag=True, help="Its listeners take over its sources.")
@together(_force, steering)
def remove(name: str, bridge: bool, force: bool, **_: Any) -> None:
    """Take an agent out of the fleet.

    \b
    Example:
      flockstep ctl remove 3 --bridge
    """
    _call(lambda client: client.remove(name, bridge=bridge, force=force))


@ctl.command()
@click.argument("source", metavar="FROM")
@click.argument("listener", metavar="TO")
@click.argument("weight", type=Positive(), default=1.0)
@click.option("--delay", metavar="SECONDS", help="How late its messages arrive.")
@click.option("--loss", metavar="CHANCE", help="The chance that a message is lost, from 0 to below 1.")
@steering
def link(source: str, listener: str, weight: float, delay: str | None, loss: str | None, **_: Any) -> None:
    """Make TO listen to FROM, or change that link.

    A link keeps the delay and the loss that you leave out. A new one has those of the scenario's graph.

    \b
    Example:
      flockstep ctl link 1 4 0.5 --delay 0.3 --loss 0.1
    """
    _call(lambda client: client.link(source, listener, weight, delay=delay, loss=loss))


@ctl.command()
@click.argument("source", metavar="FROM")
@click.argument("listener", metavar="TO")
@together(_force, steering)
def unlink(source: str, listener: str, force: bool, **_: Any) -> None:
    """Make TO stop listening to FROM.

    \b
    Example:
      flockstep ctl unlink 6 3
    """
    _call(lambda client: client.unlink(source, listener, force=force))


@ctl.command(context_settings=_NEGATIVE_NUMBERS)
@click.argument("name", metavar="ID")
@click.argument("w", type=float, nargs=-1, required=True)
@steering
def disturb(name: str, w: tuple[float, ...], **_: Any) -> None:
    """Set an agent's disturbance state ω.

    \b
    Example:
      flockstep ctl disturb 2 3 -2
    """
    _call(lambda client: client.disturb(name, w))


@ctl.command(context_settings=_NEGATIVE_NUMBERS)
@click.argument("x", type=float, nargs=-1, required=True)
@steering
def reference(x: tuple[float, ...], **_: Any) -> None:
    """Set the reference's state x_r.

    \b
    Example:
      flockstep ctl reference 2600 25
    """
    _call(lambda client: client.reference(x))


@ctl.command(context_settings=_NEGATIVE_NUMBERS)
@click.argument("name", metavar="ID")
@click.argument("y", type=float, nargs=-1, required=True)
@steering
def offset(name: str, y: tuple[float, ...], **_: Any) -> None:
    """Set an agent's place in the formation.

    \b
    Example:
      flockstep ctl offset van -35
    """
    _call(lambda client: client.formation({name: y}))


@ctl.command()
@steering
def pause(**_: Any) -> None:
    """Hold the run between two ticks.

    \b
    Example:
      flockstep ctl pause
    """
    _call(Client.pause)


@ctl.command()
@click.argument("ticks", metavar="[N]", type=COUNT, default=1)
@steering
def step(ticks: int, **_: Any) -> None:
    """Run N ticks, one by default, and pause.

    \b
    Example:
      flockstep ctl step 100
    """
    _call(lambda client: client.step(ticks))


@ctl.command()
@steering
def resume(**_: Any) -> None:
    """Let a paused run go on.

    \b
    Example:
      flockstep ctl resume
    """
    _call(Client.resume)


@ctl.command()
@steering
def stop(**_: Any) -> None:
    """End the run in good order.

    \b
    Example:
      flockstep ctl stop
    """
    _call(Client.stop)


def _call(verb: Callable[[Client], _Reply], told: Callable[[_Reply], str] = itemgetter("text")) -> None:
    context = click.get_current_context()
    assert context.parent is not None
    # These options are welcome on either side of the verb, and what was typed beats the environment.
    typed = click.core.ParameterSource.COMMANDLINE
    address, keys, insecure, wants_json = (
        (context if context.get_parameter_source(key) is typed else context.parent).params[key]
        for key in ("connect", "keys", "insecure", "as_json")
    )
    if address is None:
        run = only_run()
        address, keys, insecure = run.address, keys or (run.keys and Path(run.keys)), insecure or run.insecure
    told_at = time.perf_counter()

    def on_wait(reason: str) -> None:
        nonlocal told_at
        if time.perf_counter() - told_at > _TELL_EVERY:
            told_at = time.perf_counter()
            output.note(f"not done yet: {reason}")

    with Client(address, keys, insecure=insecure, on_wait=on_wait) as client:
        result = verb(client)
    for warning in result.get("warnings", ()):
        output.note(f"warning: {warning}")
    if wants_json:
        output.print_json(result)
    else:
        output.say(told(result))


def _status_text(status: StatusJson) -> str:
    error = "" if status["error"] is None else f", error {status['error']:.2e}, {status['verdict']}"
    lines = [f"{status['name']}: {status['state']} at tick {status['tick']}{error}"]
    if status["waiting_for"]:
        lines.append(f"waiting for {listed(status['waiting_for'])}")
    if status["pacing"]:
        lines.append("paced at {rate:g} Hz, {missed_deadlines} deadlines missed".format(**status["pacing"]))
    if status["dropped_messages"]:
        lines.append(f"{status['dropped_messages']} stale or malformed messages dropped")
    in_formation = any(any(agent["offset"]) for agent in status["agents"])
    rows = [("id", "model", "pid", *["offset"] * in_formation, "listens to")]
    for agent in status["agents"]:
        marks = {name: f" ({describe_link(**link)})" for name, link in agent["imperfect_links"].items()}
        heard = [name + marks.get(name, "") for name in agent["listens_to"]]
        sources = listed([*["the reference"] * agent["root"], *heard])
        sources += " (warming up)" * agent["warming_up"]
        place = [" ".join(f"{entry:g}" for entry in agent["offset"])] * in_formation
        rows.append((agent["id"], agent["model"], str(agent["pid"] or "-"), *place, sources))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join([*lines, *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)])
