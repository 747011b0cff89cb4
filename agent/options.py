"""How an agent process is started."""

from dataclasses import dataclass, field
from typing import Any

from flockstep.common.timing import Timing


@dataclass(frozen=True)
class AgentOptions:
    """The settings of one agent process.

    `route` is given only by a coordinator that started this agent itself, and will end it.

    id:   empty takes any vacant place, or else joins under a new id
    join: the options of `ctl add`, for an id that the fleet lacks
    wait: seconds without a coordinator before giving up
    idle_after, close_timeout: as in `Timing`
    simulated:  it may take a place that had an own plant
    keep_place: when it is stopped, the run waits for its successor and counts no failure
    scratch:    the folder into which an FMU is unpacked; by default the system's temporary one
    """

    connect: str
    id: str = ""
    bind: str | None = None
    advertise: str | None = None
    keys: str | None = None
    insecure: bool = False
    plant: str | None = None
    join: dict[str, Any] = field(default_factory=dict)
    wait: float = 50.0
    idle_after: float | None = None
    close_timeout: float = Timing.close_timeout
    simulated: bool = False
    keep_place: bool = False
    scratch: str | None = None
    route: str | None = None
