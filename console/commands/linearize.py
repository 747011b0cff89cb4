"""linearize: a model file from an FMU or a MuJoCo model."""

import re
from pathlib import Path

import click

from flockstep.common.errors import Fault, InputError
from flockstep.common.threads import stages
from flockstep.console import output
from flockstep.console.options import FILE, Positive, numbers

_BETWEEN_NAMES = re.compile(r",(?![^\[]*\])")
"""A comma, unless it is in the index of an array's element."""


@click.command()
@click.argument("file", type=FILE)
@click.option("--dt", type=Positive(), required=True, metavar="SECONDS", help="The scenario's sampling time.")
@click.option("--out", type=FILE, required=True, metavar="MODEL.yaml", help="The model file to write.")
@click.option("--inputs", multiple=True, metavar="A,B", help="The inputs to use; by default all.")
@click.option("--outputs", multiple=True, metavar="A,B", help="The outputs; by default the file's own.")
@click.option(
    "--u0", default="", metavar="U1,U2", help="The inputs at the operating point, if you know them."
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="A parameter of an FMU. Repeat it for more.",
)
@click.option(
    "--interface",
    type=click.Choice(["me", "cs"], case_sensitive=False),
    help="The side of an FMU to use: model exchange, which is preferred, or co-simulation.",
)
def linearize(
    file: Path,
    dt: float,
    out: Path,
    inputs: tuple[str],
    outputs: tuple[str],
    u0: str,
    settings: tuple[str],
    interface: str | None,
) -> None:
    """Write the linear model of an .fmu, or of a MuJoCo .xml, at its operating point.

    This runs the file's code. The outputs of a free-flying MuJoCo body are x, y, z and yaw by default.

    \b
    Example:
      flockstep linearize motor.fmu --dt 0.01 --out motor.yaml
    """
    from flockstep.modelling import linearize as linearization
    from flockstep.recording.destination import format_of, replacing

    format_of(out, ("yaml", "yml"))
    if not file.is_file():
        raise InputError(Fault(str(file), "there is no such file", "Check the path."))
    with replacing(out, file) as written, stages("reading the file", output.note) as on_stage:
        point = numbers(u0, "--u0")
        signals, parameters = (_names(inputs), _names(outputs)), _parameters(settings)
        found = linearization.linearize(file, dt, *signals, point, on_stage, parameters, interface or "")
        written.write(found.text.encode(errors="backslashreplace"))
    for line in found.findings:
        output.say(line)
    for warning in found.warnings:
        output.note(f"warning: {warning}")
    output.say(f"Wrote {out}.")


def _parameters(given: tuple[str]) -> dict[str, float | bool | str]:
    """Values stay text, since only the FMU knows each one's type."""
    parameters: dict[str, float | bool | str] = {}
    for text in given:
        name, equals, value = text.partition("=")
        if not (equals and (name := name.strip())):
            raise InputError(Fault("--set", f"{text!r} is not NAME=VALUE", "Write it as in --set mass=1.5."))
        if name in parameters:
            raise InputError(Fault("--set", f"{name} is given twice", "Give it once."))
        parameters[name] = value
    return parameters


def _names(given: tuple[str]) -> list[str]:
    return [name.strip() for text in given for name in _BETWEEN_NAMES.split(text) if name.strip()]
