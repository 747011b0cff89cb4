"""The wire protocol. A message is one msgpack array: its name, then its fields.

Vectors travel as little-endian float64 bytes. docs/architecture.md tells who says what when.
"""

from typing import Any, NamedTuple, get_origin

import msgpack

from flockstep.common.errors import RunError

PROTOCOL = 4
MAX_WINDOW = 1000
MAX_FRAME = 64 * 2**20
MAX_UNSEATED = 16 * 2**20
"""The longest frame that is taken from a client, or from an agent that has no place."""
MAX_SAVED = 60 * 2**20
"""The largest saved state of a plant, which leaves room in a frame for the rest of a Report or an Assign."""


class Hello(NamedTuple):
    """An agent's first message.

    It claims a place. An empty id takes any; `join` holds the options for joining live.

    close_timeout: the seconds that its own plant may take to close
    simulated:     it may take a place that had an own plant
    rewindable:    its own plant can save its state, and go back to it
    """

    protocol: int
    id: str
    address: str
    pid: int
    own_plant: bool
    join: dict[str, Any]
    close_timeout: float = 0.0
    simulated: bool = False
    rewindable: bool = False


class Opening(NamedTuple):
    """An agent's notice that it opens its own plant, and will say hello after that.

    `join` is as in Hello. With `asks`, the plant needs a Wiring first.
    """

    id: str
    join: dict[str, Any]
    asks: bool


class Wiring(NamedTuple):
    """The coordinator's answer to Opening: what a plant may need to know of the agent's model.

    sizes:     the numbers of inputs, outputs and states; empty where the model is not known yet
    Cm:        its rows, if the controller measures Cm x
    variables: the fields of the model's `Variables`
    """

    dt: float
    sizes: list[Any]
    u0: list[Any]
    Cm: list[Any]
    variables: dict[str, Any]


class Greet(NamedTuple):
    """The coordinator's request for a hello, to an agent that has lost its place and does not know."""


class Assign(NamedTuple):
    """The coordinator's word on an agent's state and links.

    It opens an epoch. With empty matrices and state, only the links and the shift change.

    sources:   [id, weight] in the order of summing
    root:      the weight of y_r, or zero
    listeners: their addresses
    redial:    messages went missing, so connect afresh
    retry:     this tick was granted before, perhaps to an earlier process
    period:    seconds from tick to tick, or 0 in an unpaced run
    shift:     its offset, then the Cm x and the u that hold that; empty for none
    saved:     with a state, what its own plant saved there, if it can
    x0:        with a state but nothing saved, the x at which its own plant starts; empty for the default

    hold:      the most ticks' messages that it may hold back, to send them in one frame
    listen_first:  for so many ticks of a window, it may hear a tick before it sends its own message of that

    With imperfect links, a state ends with the messages in flight, as a report's does. New links bring one.

    channels:  the delay, the loss and the key of each source's link
    carry:     with a reference, the matrices of the carried-forward law
    """

    run_id: int
    epoch: int
    tick: int
    id: str
    matrices: bytes
    state: bytes
    sources: list[Any]
    root: float
    listeners: list[Any]
    redial: bool
    retry: bool
    period: float
    shift: bytes = b""
    saved: bytes = b""
    x0: bytes = b""
    channels: bytes = b""
    carry: bytes = b""
    hold: int = 1
    listen_first: int = 0


class Ready(NamedTuple):
    """An agent's answer to Assign."""

    epoch: int


class Grant(NamedTuple):
    """The coordinator's permission to step.

    It allows `ticks` ticks from `tick`, with a row of ω for each and, for a root, of y_r.
    """

    epoch: int
    tick: int
    ticks: int
    w: bytes
    reference: bytes


class Report(NamedTuple):
    """A row of (m, u) for each tick of the window that began at `tick`, and the state after it.

    `saved` is the state of an own plant that can be rewound.
    """

    epoch: int
    tick: int
    records: bytes
    state: bytes
    saved: bytes = b""


class Applied(NamedTuple):
    """In a paced run, a plant has had an input this many seconds after the one before; 0 for the first."""

    gap: float


class Warn(NamedTuple):
    """An own plant's warning, for the run's result."""

    text: str


class Ping(NamedTuple):
    """The coordinator's question to an agent that has been quiet."""


class Pong(NamedTuple):
    """An agent's answer to Ping: where it stands, and whose messages it lacks."""

    epoch: int
    tick: int
    waits_for: list[Any]
    dropped: int


class Goodbye(NamedTuple):
    """The agent asks to leave, or says that it is interrupted and that its place should be kept."""

    keep_place: bool = False


class Closed(NamedTuple):
    """An agent's last message: why its plant did not close in good order, or nothing where it did."""

    failure: str


class Receipt(NamedTuple):
    """The coordinator's answer to Closed."""


class Crash(NamedTuple):
    """The user's plant raised an exception."""

    reason: str


class Standby(NamedTuple):
    """The coordinator has heard an agent or a command, and it has to wait."""

    reason: str


class Dismiss(NamedTuple):
    """The agent's work is done."""

    reason: str


class Refuse(NamedTuple):
    """The coordinator's word that a peer must give up.

    It is the same in every version of the protocol, as is the place of `protocol` in Hello and Command.
    """

    reason: str


class Command(NamedTuple):
    """A client's request."""

    protocol: int
    serial: int
    verb: str
    arguments: dict[str, Any]


class Reply(NamedTuple):
    """The answer to the Command with this serial number."""

    serial: int
    result: dict[str, Any]


Message = (
    Hello | Assign | Ready | Grant | Report | Ping | Pong | Goodbye | Crash | Standby | Dismiss | Refuse
    | Command | Reply | Opening | Wiring | Greet | Closed | Receipt | Applied | Warn
)  # fmt: skip

_NAMES = {kind: kind.__name__.lower() for kind in Message.__args__}
_SHAPES = {
    name: (kind, [get_origin(hint) or hint for hint in kind.__annotations__.values()])
    for kind, name in _NAMES.items()
}

GRANT_PREFIX: bytes = msgpack.packb(("grant", *[None] * len(Grant._fields)))[: -len(Grant._fields)]
"""How every grant begins. Grants and reports are packed as plain tuples where they are made, for speed."""


class MalformedError(Exception):
    """The peer sent something that is not a message."""


class VersionError(MalformedError):
    """The peer speaks another version of the protocol."""


class OversizeError(RunError):
    """A message is too long. Its receiver would drop it, and its sender would wait for ever."""

    def __init__(self, what: str, size: int, most: int = MAX_FRAME) -> None:
        super().__init__(f"{what} takes {size / 2**20:.1f} MiB, and a message holds {most // 2**20} MiB")


def encode(message: Message, most: int = MAX_FRAME) -> bytes:
    name = _NAMES[type(message)]
    frame: bytes = msgpack.packb((name, *message), buf_size=512)
    if len(frame) > most:
        what = f"agent {message.id}'s model with its state" if type(message) is Assign else f"the {name}"
        raise OversizeError(what, len(frame), most)
    return frame


def decode(raw: bytes) -> Message:
    try:
        name, *values = msgpack.unpackb(raw)
        kind, types = _SHAPES[name]
    except Exception as error:  # msgpack does not list all that it raises.
        raise MalformedError from error
    if (kind is Hello or kind is Command) and values and type(values[0]) is int and values[0] != PROTOCOL:
        raise VersionError(
            f"protocol version mismatch: the coordinator speaks version {PROTOCOL} and this program "
            f"version {values[0]}. Install the same flockstep release on every host."
        )
    if list(map(type, values)) != types:
        raise MalformedError
    return tuple.__new__(kind, values)  # type: ignore[no-any-return]
