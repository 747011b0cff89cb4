"""The tables of a recording and what their rows hold. docs/recordings.md describes the format."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.events import Event, Join, Vector
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array

VERSION = 3
APPLICATION_ID = int.from_bytes(b"flok")
IN_MEMORY = Path(":memory:")
"""SQLite's name for a database that has no file."""

JOURNAL = """
CREATE TABLE IF NOT EXISTS journal (tick INTEGER PRIMARY KEY, reports BLOB NOT NULL, crc INTEGER NOT NULL);
"""
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE meta (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE models (name TEXT PRIMARY KEY, json TEXT NOT NULL, blueprint BLOB NOT NULL);
CREATE TABLE layouts (id INTEGER PRIMARY KEY, tick INTEGER NOT NULL, json TEXT NOT NULL);
CREATE TABLE events (id INTEGER PRIMARY KEY, tick INTEGER NOT NULL, origin TEXT NOT NULL, json TEXT NOT NULL);
CREATE TABLE blocks (
    tick INTEGER PRIMARY KEY, samples INTEGER NOT NULL, layout INTEGER NOT NULL,
    error BLOB NOT NULL, y BLOB NOT NULL, u BLOB NOT NULL, yr BLOB NOT NULL, z BLOB NOT NULL,
    crc INTEGER NOT NULL
);
CREATE TABLE anchors (tick INTEGER PRIMARY KEY, state BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE checkpoint (
    one INTEGER PRIMARY KEY, tick INTEGER NOT NULL, json TEXT NOT NULL, state BLOB NOT NULL,
    crc INTEGER NOT NULL
);
"""


@dataclass(frozen=True, eq=False)
class Membership:
    """The members and their links from `tick` on. `models` is in the order of `graph.sources`.

    `actuals` has the text of each member's `actual`, where it has one of its own, and `offsets` each
    member's offset, where that is not zero.
    """

    tick: int
    graph: Graph
    models: tuple[str, ...]
    actuals: dict[str, str] = field(default_factory=dict)
    offsets: dict[str, Vector] = field(default_factory=dict)

    @property
    def members(self) -> list[str]:
        return list(self.graph.sources)

    def by_member(self) -> dict[str, str]:
        """Each member's model."""
        return dict(zip(self.graph.sources, self.models, strict=True))

    def in_place(self, y: Array) -> Array:
        """What synchronizes: y − offset, for a y of (samples, members, outputs)."""
        return y - self._offset_rows if self.offsets else y

    @cached_property
    def _offset_rows(self) -> Array:
        zero = (0.0,) * len(next(iter(self.offsets.values())))
        rows = map(self.offsets.get, self.graph.sources, repeat(zero))
        return np.fromiter(chain.from_iterable(rows), float).reshape(-1, len(zero))


@dataclass(frozen=True, eq=False)
class Block:
    """Samples of some ticks during which the membership stayed the same.

    y:     (samples, members, outputs)
    u:     (samples, members, inputs), with NaN where a member has fewer inputs than another
    yr:    (samples, outputs), or None without a reference
    error: (samples,); where ticks were skipped, the largest error since the sample before
    z:     for each agent that runs a user's own plant, what it measured beyond y
    """

    membership: Membership
    ticks: NDArray[np.int64]
    error: Array
    y: Array
    u: Array
    yr: Array | None
    z: dict[str, Array] = field(default_factory=dict)

    def take(self, rows: slice) -> "Block":
        yr = None if self.yr is None else self.yr[rows]
        z = {name: values[rows] for name, values in self.z.items()}
        return Block(self.membership, self.ticks[rows], self.error[rows], self.y[rows], self.u[rows], yr, z)


class Reports(NamedTuple):
    """What the members reported of some ticks, as the bytes that they sent, in the order of `ids`.

    records: for each, a row of (y, Cm x, u) for every tick
    states:  for each, its state after the last tick, and then the messages in flight to it
    saved:   by id, the state of an own plant that can save one
    """

    ids: list[str]
    records: list[bytes]
    states: list[bytes]
    saved: dict[str, bytes]


class Logged(NamedTuple):
    """An event as it happened. `origin` is script, ctl, agent, warmup or failure."""

    tick: int
    origin: str
    event: Event


@dataclass
class VerdictRecord:
    """What the verdict remembers of the ticks so far.

    error, peak: the last error and the largest
    calm_since:  the first tick of the current spell within the tolerance
    scale:       the size of the first tick's outputs, and at least 1
    """

    tolerance: float
    ticks: int = 0
    error: float | None = None
    peak: float = 0.0
    calm_since: int = 0
    scale: float | None = None
    diverged_at: int | None = None


@dataclass
class WarmupRecord:
    """The warm-ups that are under way, by newcomer.

    due:  the tick at which a warm-up of fixed length ends
    auto: the tick of joining, and the first tick of the current spell of keeping up
    """

    due: dict[str, int] = field(default_factory=dict)
    auto: dict[str, list[int]] = field(default_factory=dict)


class Checkpoint(NamedTuple):
    """All that is needed to go on from `tick`. `RunState` says what the parts mean."""

    tick: int
    state: Array
    outcome: dict[str, Any]
    end: int | None
    verdict: VerdictRecord
    warmups: WarmupRecord
    script_at: int
    skipped_peak: float
    own: set[str]
    origins: dict[str, str]
    former: dict[str, Join]
    plant_states: dict[str, bytes]


def checksum(*parts: bytes | memoryview) -> int:
    crc = 0
    for part in parts:
        crc = zlib.crc32(part, crc)
    return crc
