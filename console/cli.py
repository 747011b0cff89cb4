"""The `flockstep` command: finding the subcommand, and turning errors into messages and exit codes."""

import importlib
import os
import sys
from typing import Any, NoReturn

import click

from flockstep.common.errors import FlockstepError, InputError
from flockstep.console import output

# Each command's module, imported on use, so that `ctl` does not wait for scipy.
_COMMANDS = {
    "run": "running",
    "simulate": "running",
    "check": "check",
    "linearize": "linearize",
    "examples": "examples",
    "export": "export",
    "report": "report",
    "verify": "verify",
    "resume": "running",
    "ctl": "ctl",
    "coordinator": "running",
    "agent": "agent",
    "keys": "keys",
    "deploy": "deploy",
}


class _Commands(click.Group):
    """The top-level command, which loads each subcommand on use."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = importlib.import_module(f"flockstep.console.commands.{_COMMANDS[cmd_name]}")
        command: click.Command = getattr(module, cmd_name)
        return command


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="flockstep")
def cli() -> None:
    """Design and run controllers that make a fleet of linear agents move as one.

    \b
    Example:
      flockstep run homogeneous-6

    \b
    Shell completion (bash; zsh and fish likewise):
      eval "$(_FLOCKSTEP_COMPLETE=bash_source flockstep)"
    """


def main() -> NoReturn:
    # The matrices are small, and idle BLAS threads would take the agents' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        code: Any = cli.main(prog_name="flockstep", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        _fail([error.format_message()], error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        output.note("interrupted")
        _fail(["interrupted"], output.INTERRUPTED)
    except FlockstepError as error:
        bad_input = isinstance(error, InputError)
        errors = [str(fault) for fault in error.faults] if isinstance(error, InputError) else [str(error)]
        for line in errors:
            output.note(f"error: {line}")
        _fail(errors, output.BAD_INPUT if bad_input else output.FAILED)
    sys.exit(code if isinstance(code, int) else 0)


def _fail(errors: list[str], code: int) -> NoReturn:
    if "--json" in sys.argv:
        output.print_json({"ok": False, "errors": errors})
    sys.exit(code)
