"""What the process of an FMU is told as it starts."""

from typing import NamedTuple

from flockstep.fleet.system import Parameters


class FmuOptions(NamedTuple):
    """How to run an FMU that is unpacked in `folder`.

    side:       "me" or "cs"
    steps:      the calls in a tick, in co-simulation
    serializes: it is saved by its own serialization
    rewinds:    it goes back to a kept state after it has discarded a step
    patience:   the seconds that its slow ticks may compute before it counts as stalled, or 0
    """

    path: str
    folder: str
    side: str
    parameters: Parameters
    outputs: list[str]
    states: list[str]
    dt: float
    steps: int = 1
    serializes: bool = False
    rewinds: bool = False
    patience: float = 0.0
