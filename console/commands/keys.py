"""keys: making the CURVE keys."""

from pathlib import Path

import click

from flockstep.console import output
from flockstep.console.options import FILE
from flockstep.protocol.transport.keys import FILES_FOR, make_keys


@click.command()
@click.argument("folder", metavar="DIR", type=FILE)
def keys(folder: Path) -> None:
    """Make the keys for a fleet that spans hosts.

    \b
    Example:
      flockstep keys keys
    """
    make_keys(folder)
    output.say(f"Made keys in {folder}. Pass --keys {folder}, and copy to each host what its role needs:")
    for role, files in FILES_FOR.items():
        output.say(f"  {role + ':':13}{' '.join(files)}")
