"""verify: replaying a recording."""

from pathlib import Path

import click

from flockstep.common.errors import listed
from flockstep.console import options, output
from flockstep.protocol.public_json import VerificationJson


@click.command()
@click.argument("recording", type=options.FILE)
@options.as_json
def verify(recording: Path, as_json: bool) -> int:
    """Replay a recording in one process, and compare. Exit 1 on a difference.

    \b
    Example:
      flockstep verify first.flock
    """
    from flockstep.simulation import verify as replay
    from flockstep.simulation.lifecycle import read

    with read(recording) as reader:
        result = replay.verify(reader)
    if as_json:
        output.print_json(result)
    else:
        output.say(f"{recording} {_told(result)}")
    return 0 if result["ok"] else output.UNMET


def _told(result: VerificationJson) -> str:
    if not result["ok"]:
        return f"does not verify: {result['difference']}."
    if not result["replayed"]:
        return "passes its checksums. It was not replayed: it skips ticks, and users' own plants took part."
    how = f"to {result['largest']:.0e} relative" if result["largest"] else "bit for bit"
    own = f" The measurements of {listed(result['own_plants'])} were taken as recorded."
    told = f"verifies: {result['ticks']} ticks and {result['events']} events replay {how}."
    return told + own * bool(result["own_plants"])
