"""Changes to a fleet, as data. The script, `ctl` and failures all become these."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from flockstep.common.errors import counted, listed


class Link(NamedTuple):
    """How one agent hears another: with the weight a_ij, or not yet while a warm-up has it `held` back.

    `delay` is in ticks, and `loss` is the chance that a tick's message never arrives.
    """

    weight: float = 1.0
    held: bool = False
    delay: int = 0
    loss: float = 0.0

    @property
    def imperfect(self) -> bool:
        return bool(self.delay or self.loss)

    @property
    def kind(self) -> int:
        """For a picture: 0 is a plain link, 1 is held back, and 2 is imperfect."""
        return 1 if self.held else 2 * self.imperfect


Links = tuple[tuple[str, Link], ...]
"""Links with the agent at the other end of each."""

Vector = tuple[float, ...]


@dataclass(frozen=True)
class Join:
    """An agent joins.

    `warmup` is the number of ticks for which `heard_by` is held back; None is until it has caught up.
    `actual` holds the keys of its `actual` as JSON, where it has one of its own.
    """

    kind: ClassVar[str] = "join"
    id: str
    model: str
    listens_to: Links = ()
    heard_by: Links = ()
    warmup: int | None = None
    x0: Vector | None = None
    w0: Vector | None = None
    root: bool = False
    degree_bound: float | None = None
    force: bool = False
    actual: str | None = None
    offset: Vector | None = None


@dataclass(frozen=True)
class Heard:
    """A newcomer's warm-up ends."""

    kind: ClassVar[str] = "heard"
    id: str


@dataclass(frozen=True)
class Leave:
    """An agent leaves. With `bridge`, its listeners take over its sources."""

    kind: ClassVar[str] = "leave"
    id: str
    bridge: bool = False
    force: bool = False


@dataclass(frozen=True)
class SetLink:
    """A link is added, or replaced."""

    kind: ClassVar[str] = "link"
    source: str
    listener: str
    link: Link


@dataclass(frozen=True)
class Unlink:
    """A link is removed."""

    kind: ClassVar[str] = "unlink"
    source: str
    listener: str
    force: bool = False


@dataclass(frozen=True)
class Disturb:
    """An agent's ω is set."""

    kind: ClassVar[str] = "disturb"
    id: str
    w: Vector


@dataclass(frozen=True)
class SetReference:
    """The reference's state x_r is set."""

    kind: ClassVar[str] = "reference"
    x: Vector


@dataclass(frozen=True)
class Formation:
    """Some agents get new offsets."""

    kind: ClassVar[str] = "formation"
    offsets: tuple[tuple[str, Vector], ...]


@dataclass(frozen=True)
class Failure:
    """An agent died or fell silent. By itself this changes nothing."""

    kind: ClassVar[str] = "failure"
    id: str
    reason: str


Event = Join | Heard | Leave | SetLink | Unlink | Disturb | SetReference | Formation | Failure


def links_made(event: Event) -> list[Link]:
    if isinstance(event, Join):
        return [link for _, link in event.listens_to + event.heard_by]
    return [event.link] if isinstance(event, SetLink) else []


def describe_link(delay: float, loss: float, *, in_ticks: bool = False) -> str:
    """Such as "0.3 s late, 10% lost", or nothing for a perfect link."""
    late = counted(int(delay), "tick") if in_ticks else f"{delay:.6g} s"
    return ", ".join([f"{late} late"] * bool(delay) + [f"{100 * loss:.6g}% lost"] * bool(loss))


def describe(event: Event) -> str:
    """One line for a person."""
    match event:
        case Join():
            return f"agent {event.id} joined"
        case Heard():
            return f"agent {event.id} ended its warm-up and is heard"
        case Leave():
            return f"agent {event.id} left" + (", and its links were bridged" if event.bridge else "")
        case SetLink():
            faults = describe_link(event.link.delay, event.link.loss, in_ticks=True)
            return f"agent {event.listener} now listens to {event.source}" + (faults and f" ({faults})")
        case Unlink():
            return f"agent {event.listener} no longer listens to {event.source}"
        case Disturb():
            return f"the disturbance of agent {event.id} was set"
        case SetReference():
            return "the reference was set"
        case Formation([(name, offset)]):
            return f"the offset of agent {name} was set to {', '.join(f'{entry:g}' for entry in offset)}"
        case Formation() if len(event.offsets) > 3:
            return f"the formation changed for {len(event.offsets):,} agents"
        case Formation():
            return f"the formation changed for agents {listed(name for name, _ in event.offsets)}"
        case Failure():
            return f"agent {event.id} failed: {event.reason}"
