"""Which process holds which member's place, its seat, and how that may change.

A seat opens vacant. A process takes it by saying hello, and is synced once it has been given the member's
state. A rewind makes that state stale, a failure empties the seat, and leaving ends it. `TRANSITIONS` has
every step that a seat may take, and `Roster.move` is the only place that takes one.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Literal, Protocol

from flockstep.fleet.events import Join
from flockstep.protocol.messages import Hello, Pong

_FAILURES_COUNT_FOR = 60.0


class Port(Protocol):
    """Where the lock-step logic's instructions go."""

    def send(self, route: bytes, raw: bytes) -> bool:
        """False where the connection is known to be gone."""

    def hosts(self, name: str) -> bool:
        """Whether this coordinator starts that agent's process itself."""

    def has_plant(self, name: str) -> bool:
        """Whether this run was given an own plant for that agent."""

    def check_plant(self, join: Join) -> None:
        """Raises InputError if the plant that this agent would be given does not suit its `actual`."""

    def ticks_in_a_frame(self) -> int:
        """More than one where agents share cores, so that fewer frames matter more than an early one."""

    def spawn(self, name: str) -> bytes:
        """Start a process for that agent, and return the route that it will use."""

    def hang_up(self, route: bytes) -> None:
        """Have that process close its plant and end, even if it is frozen or its plant does not return."""

    def kill(self, route: bytes) -> None: ...

    def offload(self, work: Callable[[], Any]) -> Future[Any]:
        """Do something slow without holding up the ticks."""


class SeatState(Enum):
    """The stages of a seat's life."""

    AWAITED = "vacant, and waited for without a deadline"
    MISSING = "vacant, and given up after the timeout"
    LOST = "vacant and given up; it is dropped unless most of the fleet went with it"
    STARTING = "a process was started for it, and has yet to say hello"
    CONNECTED = "its process has said hello, and lacks the committed state"
    SYNCED = "its process holds the committed state"
    GONE = "the member has left"


AWAITED, MISSING, LOST, STARTING, CONNECTED, SYNCED, GONE = SeatState
Cause = Literal["spawn", "hello", "ready", "rewind", "fail", "shut out", "interrupt", "give up", "leave"]

TRANSITIONS: dict[Cause, dict[SeatState, SeatState]] = {
    "spawn": dict.fromkeys([AWAITED, MISSING], STARTING),
    "hello": dict.fromkeys([AWAITED, MISSING, STARTING, CONNECTED], CONNECTED) | {SYNCED: SYNCED},
    "ready": dict.fromkeys([CONNECTED, SYNCED], SYNCED),
    "rewind": {SYNCED: CONNECTED},
    "fail": dict.fromkeys([MISSING, STARTING, CONNECTED, SYNCED], MISSING),
    # Its neighbours could not reach it before the first tick, so the run waits for that to be mended.
    "shut out": dict.fromkeys([CONNECTED, SYNCED], AWAITED),
    "interrupt": dict.fromkeys([STARTING, CONNECTED, SYNCED], AWAITED),
    "give up": dict.fromkeys([AWAITED, MISSING], LOST),
    "leave": dict.fromkeys([AWAITED, MISSING, LOST, STARTING, CONNECTED, SYNCED], GONE),
}


@dataclass(eq=False)
class Seat:
    """A member's place. It has a route once a process is on its way, and an address once that said hello.

    since:     when it was last heard from, or fell vacant
    hosted:    this coordinator started its process
    closes_in: the seconds that its process may take to close its own plant; None without an open one
    asked_at:  when the oldest unanswered ping went out
    cut_at:    since when its connection is known to be gone
    pong:      its last answer to a ping
    failures:  (time, tick) of the recent ones
    """

    id: str
    state: SeatState
    since: float
    route: bytes = b""
    address: str = ""
    pid: int | None = None
    hosted: bool = False
    closes_in: float | None = None
    pinged_at: float = 0.0
    asked_at: float | None = None
    cut_at: float | None = None
    pong: Pong = Pong(-1, -1, [], 0)  # noqa: RUF009  (it is never changed)
    failures: list[tuple[float, int]] = field(default_factory=list)

    def heard(self, now: float) -> None:
        self.since, self.asked_at, self.cut_at = now, None, None

    def pinged(self, now: float, *, delivered: bool) -> None:
        self.pinged_at = now
        if self.asked_at is None:
            self.asked_at = now
        if not delivered and self.cut_at is None:
            self.cut_at = now

    def answered(self, pong: Pong) -> None:
        self.pong = pong

    def plant_closed(self) -> None:
        self.closes_in = None

    def excuse(self, seconds: float, now: float) -> None:
        """Take that long off its silence."""
        self.since = min(now, self.since + seconds)
        self.asked_at = None if self.asked_at is None else min(now, self.asked_at + seconds)


class Roster:
    """Every member's seat: by id, by the route of its process, and in `absent` while none has said hello."""

    def __init__(self) -> None:
        self.seats: dict[str, Seat] = {}
        self.by_route: dict[bytes, Seat] = {}
        self.absent: dict[str, Seat] = {}

    def __iter__(self) -> Iterator[Seat]:
        return iter(self.seats.values())

    def open(self, name: str, state: SeatState, now: float) -> Seat:
        seat = self.seats[name] = self.absent[name] = Seat(name, state, now)
        return seat

    def move(self, seat: Seat, cause: Cause) -> None:
        seat.state = TRANSITIONS[cause][seat.state]
        if seat.state in (AWAITED, MISSING, LOST, STARTING):
            self.absent[seat.id] = seat
        else:
            self.absent.pop(seat.id, None)

    def reserve(self, seat: Seat, route: bytes, closes_in: float | None) -> None:
        self.move(seat, "spawn")
        seat.route, seat.hosted, seat.closes_in, self.by_route[route] = route, True, closes_in, seat

    def fill(self, seat: Seat, route: bytes, hello: Hello) -> None:
        self.move(seat, "hello")
        seat.route, seat.address, seat.pid, self.by_route[route] = route, hello.address, hello.pid, seat
        seat.closes_in = max(0.0, hello.close_timeout) if hello.own_plant else None

    def vacate(self, seat: Seat, cause: Cause, now: float, tick: int) -> None:
        self.move(seat, cause)
        self.by_route.pop(seat.route, None)
        seat.route, seat.address, seat.pid, seat.hosted, seat.closes_in = b"", "", None, False, None
        seat.heard(now)
        if cause != "interrupt":
            recent = [
                (when, at) for when, at in seat.failures if now - when < _FAILURES_COUNT_FOR or at == tick
            ]
            seat.failures = [*recent, (now, tick)]

    def release(self) -> None:
        """The run is over, so whatever a member still sends counts as a stranger's."""
        self.by_route.clear()

    def close(self, name: str) -> Seat:
        self.move(seat := self.seats.pop(name), "leave")
        self.by_route.pop(seat.route, None)
        return seat
