"""Reading a recording, finished or still being written, without holding it in memory."""

import contextlib
import json
import os
import sqlite3
from collections import deque
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from os import PathLike
from pathlib import Path, PurePath
from typing import Any, Self, cast

import msgpack
import numpy as np

from flockstep.common.errors import Fault, RecordingError
from flockstep.common.timing import Timing
from flockstep.fleet.events import Formation, SetLink, Unlink, describe
from flockstep.fleet.plant import CompiledPlant
from flockstep.fleet.system import Array
from flockstep.law.interface import Law
from flockstep.law.kinds import decode_matrices
from flockstep.protocol.public_json import EventJson, ExtremesJson, ResultJson, finite
from flockstep.recording import encoding, extremes
from flockstep.recording import format as file_format
from flockstep.recording.format import IN_MEMORY, Block, Checkpoint, Logged, Membership, Reports, checksum
from flockstep.recording.layouts import CHANGE_BEGINS, Layout
from flockstep.recording.single_file import beside
from flockstep.synthesis import TargetModel

_BATCH_BYTES = 2**17
_WAL_MODE = b"\2\2"


class AlteredError(RecordingError):
    """A row is not what was written."""


def sqlite_uri(path: PurePath) -> str:
    """SQLite refuses a URI that names a host, so a Windows share's server goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


class Reader:
    """One consistent view of a recording, as of its last commit before opening. Use it in a `with`.

    name, dt, tolerance, outputs and every (ticks per sample) come from the recording's header.
    `ticks` is the number of ticks committed. Those in the journal count once `append` has been given them,
    which `lifecycle.read` sees to.
    """

    def __init__(self, source: str | PathLike[str] | bytes) -> None:
        """`source` is the file's path, or its content."""
        self.path = IN_MEMORY if isinstance(source, bytes) else Path(source)
        self._appended: list[Block] = []
        self._latest: Checkpoint | None = None
        with self._guard():
            uri = str(IN_MEMORY) if isinstance(source, bytes) else self._uri()
            self._db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
            if isinstance(source, bytes):
                self._db.deserialize(source)
        try:
            with self._guard():
                self._db.execute("BEGIN")
                self._check_format()
                header = self.meta("header")
                self.name: str = header["name"]
                self.dt: float = header["dt"]
                self.tolerance: float = header["tolerance"]
                self.outputs: int = header["outputs"]
                self.has_reference: bool = header["has_reference"]
                self.every: int = self.meta("record_every")
                self.ticks = self._saved = int(self._one("SELECT tick FROM checkpoint")[0])
        except RecordingError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    @property
    def samples(self) -> int:
        return -(-self.ticks // self.every)

    def meta(self, key: str) -> Any:
        """One of header, record_every, scenario, network, review and session."""
        with self._guard():
            return json.loads(self._one("SELECT json FROM meta WHERE key = ?", key)[0])

    def session(self) -> tuple[str, Timing]:
        """The command that last advanced the run, which is simulate, run or coordinator, and its timing."""
        with self._guard():
            return encoding.decode_session(self.meta("session"))

    def target(self) -> TargetModel | None:
        with self._guard():
            return encoding.decode_target(self.meta("network"))

    def models(self) -> dict[str, tuple[dict[str, Any], CompiledPlant, Law]]:
        """Each model as a scenario gives it, with its plant and its controller."""
        with self._guard():
            rows = self._db.execute("SELECT name, json, blueprint FROM models ORDER BY rowid")
            return {name: (json.loads(text), *decode_matrices(raw)) for name, text, raw in rows}

    def events(self) -> list[Logged]:
        with self._guard():
            rows = self._db.execute("SELECT tick, origin, json FROM events ORDER BY id")
            return [Logged(at, origin, encoding.decode_event(json.loads(text))) for at, origin, text in rows]

    def memberships(self) -> Iterator[Membership]:
        with self._guard():
            for _, layout in self._layouts():
                yield layout.membership()

    def last_membership(self) -> Membership:
        with self._guard():
            statement = "SELECT id FROM layouts WHERE json NOT LIKE ? ORDER BY id DESC LIMIT 1"
            last_whole = self._one(statement, f"{CHANGE_BEGINS}%")[0]
            [(_, layout)] = deque(self._layouts(last_whole), maxlen=1)
            return layout.membership()

    @cached_property
    def agents(self) -> dict[str, str]:
        """Everyone who was ever a member, in order of arrival, with its model."""
        return dict(self._members_stated())

    @cached_property
    def model_inputs(self) -> dict[str, int]:
        return {name: plant.inputs for name, (_, plant, _) in self.models().items()}

    def limits(self, letter: str, index: int) -> dict[str, list[float]]:
        """The limits on one entry of y or u, by model, for the members' models that have any."""
        with self._guard():
            keys, used = (f"{letter}_min", f"{letter}_max"), set(self.agents.values())
            found = {
                name: [model[key][index] for key in keys if index < len(model.get(key, ()))]
                for name, model in self._model_keys.items()
            }
            return {name: limits for name, limits in found.items() if limits and name in used}

    @cached_property
    def _model_keys(self) -> dict[str, dict[str, Any]]:
        return {name: keys for name, (keys, _, _) in self.models().items()}

    @cached_property
    def inputs(self) -> int:
        """The largest number of inputs of any member."""
        with self._guard():
            return max(self.model_inputs[model] for _, model in self._members_stated())

    def blocks(self) -> Iterator[Block]:
        """Every sample, in order. Raises AlteredError at a block that fails its checksum or is missing."""
        with self._guard():
            for membership, tick, parts in self._checked_rows():
                block = self._block(membership, tick, parts[:4])
                samples = len(block.ticks)
                for name, raw in msgpack.unpackb(parts[4]).items():
                    block.z[name] = np.frombuffer(raw).reshape(samples, len(raw) // (8 * samples))
                yield block
        yield from self._appended

    def batches(self) -> Iterator[Block]:
        """As `blocks` without z, but short ones are joined: a slow run writes one for every tick."""
        with self._guard():
            for membership, rows in groupby(self._checked_rows(), key=itemgetter(0)):
                first, joined = 0, [bytearray() for _ in range(4)]
                for _, tick, parts in rows:
                    first = first if joined[0] else tick
                    for column, part in zip(joined, parts, strict=False):
                        column += part
                    if len(joined[1]) >= _BATCH_BYTES:
                        yield self._block(membership, first, joined)
                        joined = [bytearray() for _ in range(4)]
                if joined[0]:
                    yield self._block(membership, first, joined)
        yield from self._appended

    def journal(self) -> list[Reports]:
        """The reports of each tick that was committed after the checkpoint."""
        with self._guard():
            if not self._one("SELECT count(*) FROM sqlite_master WHERE name = 'journal'")[0]:
                return []
            statement = "SELECT * FROM journal WHERE tick >= ? ORDER BY tick"
            rows = self._db.execute(statement, [self._saved]).fetchall()
            for expected, (tick, raw, crc) in enumerate(rows, self._saved):
                if tick != expected or checksum(raw) != crc:
                    raise self._altered(f"the journal's tick {expected} is missing, or fails its checksum")
            return [Reports(*msgpack.unpackb(raw)) for _, raw, _ in rows]

    def append(self, blocks: list[Block], checkpoint: Checkpoint) -> None:
        """Take what the journal's ticks come to, as if it had been saved."""
        self._appended, self._latest, self.ticks = blocks, checkpoint, checkpoint.tick

    def anchors(self) -> Iterator[tuple[int, Array]]:
        """The fleet's whole state every so often, before the events of that tick."""
        with self._guard():
            for tick, raw, crc in self._db.execute("SELECT * FROM anchors ORDER BY tick"):
                yield tick, self._state(tick, raw, crc)

    def checkpoint(self) -> Checkpoint:
        if self._latest is not None:
            return self._latest
        with self._guard():
            tick, text, raw, crc = self._one("SELECT tick, json, state, crc FROM checkpoint")
            return encoding.decode_checkpoint(tick, self._state(tick, raw, crc), json.loads(text))

    def outcome(self) -> dict[str, Any]:
        """The checkpoint's. In formats 1 and 2, the spread and the closest approach come from the samples."""
        with self._guard():
            outcome = json.loads(self._one("SELECT json FROM checkpoint")[0])["outcome"]
        outcome |= self._latest.outcome if self._latest else {}
        return dict(outcome if "spread" in outcome else outcome | {"left": None} | self._extremes)

    @cached_property
    def _extremes(self) -> ExtremesJson:
        has_places = any(membership.offsets for membership in self.memberships())
        try:
            return extremes.of_samples(self.batches(), has_places=has_places)
        except AlteredError:
            # The result of a recording can be read even where its samples cannot.
            return {"spread": None, "closest": None}

    def summary(self) -> ResultJson:
        """The result as `--json` prints it."""
        with self._guard():
            outcome = self.outcome()
            membership, pids = self.last_membership(), outcome.pop("pids", {})
            agents = membership.by_member().items()
            summary = {"ticks_per_second": None, "startup_seconds": None} | outcome
            summary |= {
                "error": finite(outcome["error"]),
                "peak": finite(outcome["peak"]),
                "ticks": self.ticks,
                "agents": [{"id": name, "model": model, "pid": pids.get(name)} for name, model in agents],
                "events": [event_entry(logged) for logged in self.events()],
                "recording": str(self.path),
            }
            return cast(ResultJson, summary)

    def _layouts(self, first: int = 0) -> Iterator[tuple[int, Layout]]:
        """Each row's id, with the layout, which is valid until the next."""
        layout = Layout()
        for row, tick, text in self._db.execute("SELECT * FROM layouts WHERE id >= ? ORDER BY id", [first]):
            layout.read(tick, json.loads(text))
            yield row, layout

    def _members_stated(self) -> Iterator[tuple[str, str]]:
        """An id and its model, each time that a row of `layouts` has them."""
        with self._guard():
            for (text,) in self._db.execute("SELECT json FROM layouts ORDER BY id"):
                yield from encoding.decode_members(json.loads(text))

    def _checked_rows(self) -> Iterator[tuple[Membership, int, list[bytes]]]:
        membership_id, membership, expected = None, None, 0
        layouts = self._layouts()
        for tick, samples, new_id, *parts, crc in self._db.execute("SELECT * FROM blocks ORDER BY tick"):
            if tick != expected:
                raise self._altered(f"the samples from tick {expected} are missing")
            expected = tick + samples * self.every
            if checksum(*parts) != crc or len(parts[0]) != 8 * samples:
                last = expected - self.every
                raise self._altered(f"the samples of ticks {tick} to {last} fail their checksum")
            if membership is None or new_id != membership_id:
                if (layout := next((each for row, each in layouts if row == new_id), None)) is None:
                    raise ValueError("a row is missing")
                membership, membership_id = layout.membership(), new_id
            yield membership, tick, parts
        if expected < self._saved:
            raise self._altered(f"the samples from tick {expected} are missing")

    def _block(self, membership: Membership, tick: int, parts: list[bytes] | list[bytearray]) -> Block:
        error, y, u, yr = (np.frombuffer(part) for part in parts)
        ticks, shape = tick + self.every * np.arange(len(error)), (len(error), len(membership.models), -1)
        reference = yr.reshape(len(error), -1) if self.has_reference else None
        return Block(membership, ticks, error, y.reshape(shape), u.reshape(shape), reference)

    def _uri(self) -> str:
        if not self.path.is_file():
            raise self._error("there is no such recording", "Check the path; `flockstep run` prints it.")
        # SQLite would want to make a log, if the recording was ever left with one.
        frozen = not os.access(self.path.resolve().parent, os.W_OK) and self._lost_its_log()
        return f"{sqlite_uri(self.path.resolve())}?mode=ro{'&immutable=1' * frozen}"

    def _check_format(self) -> None:
        if self._one("PRAGMA application_id")[0] != file_format.APPLICATION_ID:
            raise self._foreign()
        if (version := self._one("PRAGMA user_version")[0]) > (newest := file_format.VERSION):
            problem = f"this recording has format {version}, and this flockstep reads up to {newest}"
            raise self._error(problem, "Upgrade flockstep.")
        # SQLite itself notices a cut only when it falls before the last page.
        size = 0 if self.path is IN_MEMORY else self.path.stat().st_size
        if size % self._one("PRAGMA page_size")[0] and not self._has_log():
            raise self._error("this recording is truncated", "Copy it again.")

    def _has_log(self) -> bool:
        return beside(self.path, "-wal").exists()

    def _lost_its_log(self) -> bool:
        # Only asked in a read-only folder, since closing a file drops this process's locks on it.
        with contextlib.suppress(OSError):
            if not self._has_log():
                with self.path.open("rb") as file:
                    return file.read(20)[18:] == _WAL_MODE
        return False

    def _state(self, tick: int, raw: bytes, crc: int) -> Array:
        if checksum(raw) != crc:
            raise self._altered(f"the state at tick {tick} fails its checksum")
        return np.frombuffer(raw)

    def _one(self, statement: str, *values: Any) -> Any:
        if (row := self._db.execute(statement, values).fetchone()) is None:
            raise ValueError("a row is missing")
        return row

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError, LookupError, TypeError) as error:
            code = getattr(error, "sqlite_errorname", "")
            if code == "SQLITE_NOTADB":
                raise self._foreign() from None
            if code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_IOERR", "SQLITE_BUSY")):
                remedy = "Check the permissions and free space of it and its folder."
                raise self._error(f"cannot open this recording ({error})", remedy) from None
            remedy = "Copy it again, with its -wal file if it has one."
            raise self._error(f"this recording is truncated or damaged ({error})", remedy) from None

    def _foreign(self) -> RecordingError:
        return self._error("this is not a flockstep recording", "Give the .flock file that a run wrote.")

    def _altered(self, problem: str) -> AlteredError:
        return AlteredError(Fault(str(self.path), problem, "The file was changed after the run wrote it."))

    def _error(self, problem: str, remedy: str) -> RecordingError:
        return RecordingError(Fault(str(self.path), problem, remedy))


def event_entry(logged: Logged) -> EventJson:
    """An event as results list it."""
    tick, origin, event = logged
    name = event.listener if isinstance(event, SetLink | Unlink) else getattr(event, "id", None)
    if isinstance(event, Formation) and len(event.offsets) == 1:
        name = event.offsets[0][0]
    return {"tick": tick, "kind": event.kind, "id": name, "origin": origin, "text": describe(event)}
