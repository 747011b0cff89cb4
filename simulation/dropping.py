"""Taking members out of a run that cannot keep them."""

import contextlib
from collections.abc import Mapping

from flockstep.common.errors import RefusedError, listed
from flockstep.fleet.events import Leave
from flockstep.simulation.run_state import RunState

INTACT = "The fleet is kept whole, for `flockstep resume`"


def outage(run: RunState, lost: Mapping[str, str], members: int) -> str | None:
    """Why none of these is dropped, if they are too many of the members. `lost` is as for `drop`."""
    if len(lost) <= max(1, members / 2):
        return None
    who, (first, why) = f"{len(lost)} of {members} agents ({listed(lost)})", next(iter(lost.items()))
    return f"{who} were lost at once at tick {run.fleet.tick}. Agent {first} was given up{why}. {INTACT}"


def drop(run: RunState, lost: Mapping[str, str]) -> str | None:
    """Returns why the run cannot go on, if it cannot. `lost` has the end of a sentence about each failure."""
    tick = run.fleet.tick
    for name, why in lost.items():
        if not remove(run, name, "failure"):
            return f"agent {name}, the last member, failed at tick {tick}{why}"
        run.warn(f"agent {name} was dropped at tick {tick}{why}")
    if shortfall := run.losses.shortfall(len(run.fleet.membership.models)):
        run.warn(f"at tick {tick}, {shortfall}. So the fleet does not count as synchronized")
    return None


def remove(run: RunState, name: str, origin: str) -> bool:
    """Take out an agent that is going anyway, bridging only where the graph would break."""
    for leave in (Leave(name), Leave(name, bridge=True), Leave(name, bridge=True, force=True)):
        with contextlib.suppress(RefusedError):
            run.apply(leave, origin)
            if leave.force:
                run.warn(f"no bridge could keep the fleet connected without agent {name}")
            return True
    return False
