"""The keys of the JSON that commands print and that the Python API returns. They are public for good.

docs/commands.md says what each means. A figure that is unknown or infinite is null.
"""

import math
from typing import NotRequired, TypedDict


def finite(value: float | None) -> float | None:
    """JSON has no infinity and no NaN."""
    return value if value is not None and math.isfinite(value) else None


def tidy(seconds: float) -> float:
    """So that three ticks of 0.1 s read as 0.3."""
    return float(f"{seconds:.12g}")


class EventJson(TypedDict):
    """An event as it happened."""

    tick: int
    kind: str
    id: str | None
    origin: str
    text: str


class ChangeJson(EventJson):
    """The reply to a change of the fleet."""

    warnings: list[str]


class ClockJson(TypedDict):
    """The reply to pause, step, resume and stop."""

    tick: int
    state: str
    text: str


class AgentPacingJson(TypedDict):
    """The ticks that one agent missed, and the longest time in seconds between two of its inputs."""

    missed: int
    longest_gap: float | None


class PacingJson(TypedDict):
    """How well a paced run keeps time."""

    rate: float
    missed_deadlines: int
    lateness: dict[str, float]
    agents: dict[str, AgentPacingJson]


def longest_gap(pacing: PacingJson) -> tuple[str, float] | None:
    """The agent that went longest without an input, and for how long. Older recordings do not say."""
    gaps = [(name, gap) for name, its in pacing.get("agents", {}).items() if (gap := its["longest_gap"])]
    return max(gaps, key=lambda pair: pair[1], default=None)


class AgentJson(TypedDict):
    """A member."""

    id: str
    model: str
    pid: int | None


class LinkJson(TypedDict):
    """A link's delay in seconds, and its chance of a loss."""

    delay: float
    loss: float


class AgentStatusJson(AgentJson):
    """A member of a live run. `imperfect_links` has those of its links that have a delay or a loss."""

    listens_to: list[str]
    imperfect_links: dict[str, LinkJson]
    root: bool
    warming_up: bool
    offset: list[float]


class ProgressJson(TypedDict):
    """How far a live run has got."""

    name: str
    state: str
    tick: int
    end: int | None
    error: float | None
    verdict: str
    waiting_for: list[str]
    paused: bool


class StatusJson(ProgressJson):
    """The reply to status."""

    agents: list[AgentStatusJson]
    dropped_messages: int
    retries: int
    pacing: PacingJson | None
    recording: str


class ClosestJson(TypedDict):
    """The closest approach of two members."""

    distance: float
    ids: list[str]
    tick: int


class ExtremesJson(TypedDict):
    """The largest spread of y − offset at any tick and, in a formation, the closest approach."""

    spread: float | None
    closest: ClosestJson | None


class LeftJson(TypedDict):
    """What the largest error of an unsynchronized fleet consists of, and whose it is."""

    kind: str
    id: str
    size: float
    hz: float | None
    text: str


class PredictedJson(ExtremesJson):
    """The script as `check` played it: `ticks` of it for `agents` of the fleet, which may be the `whole`."""

    peak: float | None
    verdict: str
    settled_at: int | None
    left: LeftJson | None
    ticks: int
    agents: int
    whole: bool


class ResultJson(ExtremesJson):
    """The result of a run. `ended` is None while it goes on, and after it was killed."""

    verdict: str
    error: float | None
    peak: float | None
    settled_at: int | None
    left: LeftJson | None
    ticks: int
    ended: str | None
    reason: str | None
    warnings: list[str]
    agents: list[AgentJson]
    events: list[EventJson]
    recording: str | None
    ticks_per_second: float | None
    startup_seconds: float | None
    dropped_messages: NotRequired[int]
    pacing: NotRequired[PacingJson]


class CheckJson(TypedDict):
    """One assumption in a review. One that is not `required` may fail in a design that works."""

    assumption: str
    ok: bool
    detail: str
    required: bool


class MarginsJson(TypedDict):
    """What one follower of one source stands: factors on B, seconds of delay, and its disk margin."""

    gain: list[float | None]
    delay: float | None
    disk: float


class FleetMarginsJson(TypedDict):
    """The factors on B that a whole fleet stands on its graph."""

    gain: list[float | None]
    estimate: bool


class LinksJson(TypedDict):
    """How many links are late or lose messages, the longest delay in seconds and the largest loss."""

    imperfect: int
    delay: float
    loss: float
    stable: bool | None


class ModelJson(TypedDict):
    """One model in a review."""

    method: str | None
    agents: int
    states: int
    inputs: int
    outputs: int
    disturbance_states: int
    controller_states: int | None
    checks: list[CheckJson]
    radii: dict[str, float]
    margins: MarginsJson | None
    peak_input: list[float | None] | None
    peak_input_estimate: bool | None
    noise_error: float | None
    settling_time: float | None


class ReferenceJson(TypedDict):
    """The reference in a review. `paced_by` is the model whose `settling_time` tuned the shared gains."""

    order: int | None
    paced_by: str | None
    checks: list[CheckJson]


class ReviewJson(TypedDict):
    """What `check` says of a scenario that it could read."""

    ok: bool
    errors: list[str]
    warnings: list[str]
    name: str
    protocol: str
    agents: int
    ticks: int
    dt: float
    tolerance: float
    decay_rate: float | None
    graph_rate: float | None
    predicted_ticks: int | None
    estimate: bool | None
    peak: float | None
    largest_output: float | None
    floor: float | None
    predicted: PredictedJson | None
    margins: FleetMarginsJson | None
    links: LinksJson | None
    models: dict[str, ModelJson]
    reference: ReferenceJson | None


class VerificationJson(TypedDict):
    """What `verify` found.

    largest:  the largest relative deviation
    replayed: False where only checksums were read
    """

    ok: bool
    ticks: int
    events: int
    difference: str | None
    largest: float | None
    replayed: bool
    own_plants: list[str]
