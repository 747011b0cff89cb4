"""Writing a recording. Rows pile up in one open transaction, which `save` commits with a checkpoint."""

import contextlib
import json
import sqlite3
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import filelock
import msgpack
import numpy as np

from flockstep.common.errors import Fault, RecordingError, RunError
from flockstep.common.timing import Timing
from flockstep.fleet.plant import CompiledPlant
from flockstep.fleet.system import Array
from flockstep.law.interface import Law
from flockstep.law.kinds import encode_matrices
from flockstep.recording import encoding
from flockstep.recording import format as file_format
from flockstep.recording.format import Block, Checkpoint, Logged, Membership, Reports, checksum
from flockstep.recording.layouts import encode_layout
from flockstep.recording.single_file import beside, fold_and_close, remove_logs
from flockstep.recording.write_behind import WriteBehind
from flockstep.synthesis import TargetModel

_PAGE, _LARGE_PAGE = 2**12, 2**16
"""Bytes. Large pages halve the time of writing a large fleet, but each commit writes whole ones."""
_LARGE_LOG = 256
"""The large pages in the log at which SQLite moves them to the file. Its default would be 64 MiB."""


class WriteError(RunError):
    """The disk refused a write. The recording is as it was at the last `save`."""


class InUseError(RecordingError):
    """Another run holds the recording."""


class Writer:
    """The only writer of one recording, for as long as it is open.

    After `close`, `unfolded` says why the recording is not a single file, if it is not.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.every = 1
        self._membership: Membership | None = None
        self._membership_id = 0
        self.skipped_peak = 0.0
        self.unfolded: str | None = None
        self._db: sqlite3.Connection | None = None
        self._draft: Path | None = None
        self._new_and_empty = self._discard = False
        self._behind: WriteBehind | None = None
        self._has_journal = False
        self._claim(path)

    def create(
        self,
        header: dict[str, Any],
        every: int,
        target: TargetModel | None,
        *,
        force: bool,
        large: bool = False,
    ) -> None:
        self.every = every
        self._open_new(force=force, large=large)
        self.meta("header", header)
        self.meta("record_every", every)
        self.meta("network", encoding.encode_target(target))

    def reopen(self, every: int, skipped_peak: float = 0.0) -> None:
        self.every, self.skipped_peak = every, skipped_peak
        # WAL lets reports read while the run writes, and survives kill -9 without a sync per commit.
        self._connect(self.path, "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN")
        assert self._db is not None
        if self._db.execute("PRAGMA page_size").fetchone()[0] == _LARGE_PAGE:
            self._run(f"PRAGMA wal_autocheckpoint = {_LARGE_LOG}")
        # Each format adds to the one before, and what happens from here on may need the additions.
        self._run(f"PRAGMA user_version = {file_format.VERSION}")
        self._run(file_format.JOURNAL)
        self._has_journal = True

    @contextlib.contextmanager
    def in_the_background(self) -> Iterator[None]:
        """Within this, samples and checkpoints are written a little later. All are by its end."""
        with contextlib.closing(behind := WriteBehind()):
            self._behind = behind
            try:
                yield
                behind.finish()
            finally:
                self._behind = None

    def meta(self, key: str, value: Any) -> None:
        self._run("INSERT OR REPLACE INTO meta VALUES (?, ?)", key, json.dumps(value))

    def session(self, mode: str, timing: Timing | None = None) -> None:
        self.meta("session", encoding.encode_session(mode, timing))

    def model(self, name: str, system: dict[str, Any], plant: CompiledPlant, law: Law) -> None:
        row = name, json.dumps(system), encode_matrices(plant, law)
        self._run("INSERT INTO models VALUES (?, ?, ?)", *row)

    def event(self, logged: Logged) -> None:
        text = json.dumps(encoding.encode_event(logged.event))
        self._run("INSERT INTO events VALUES (NULL, ?, ?, ?)", logged.tick, logged.origin, text)

    def block(self, block: Block) -> None:
        """Store a block of consecutive ticks, or those of them that are multiples of `every`."""
        if self.every > 1:
            block = self._thinned(block)
        if len(block.ticks):
            self._store(block)

    def anchor(self, tick: int, state: Array) -> None:
        raw = state.tobytes()
        row = tick, raw, checksum(raw)
        self._soon(partial(self._execute, "INSERT INTO anchors VALUES (?, ?, ?)", *row), len(raw))

    def journal(self, tick: int, reports: Reports) -> None:
        """Make one more tick survive a crash, far more cheaply than `save`. All else must have been saved."""
        raw, self._has_journal = msgpack.packb(reports, buf_size=1024), True
        self._execute("INSERT INTO journal VALUES (?, ?, ?)", tick, raw, checksum(raw), alone=True)
        self._new_and_empty = False

    def save(self, checkpoint: Checkpoint, membership: Membership) -> None:
        self._stored(membership)
        if self._has_journal:
            self._has_journal = False
            self._run("DELETE FROM journal WHERE tick < ?", checkpoint.tick)
        text = json.dumps(encoding.encode_checkpoint(checkpoint))
        self._soon(partial(self._commit, checkpoint.tick, text, checkpoint.state), checkpoint.state.nbytes)
        if self._draft is not None:
            self._publish(self._draft)

    def close(self) -> None:
        """Drop what was not saved. A new recording that could not take its first tick is removed."""
        db, self._db = self._db, None
        if unwanted := self._draft or (self.path if self._discard else None):
            if db is not None:
                db.close()
            with contextlib.suppress(OSError):
                unwanted.unlink()
                remove_logs(unwanted)
            self._draft, self._discard = None, False
        elif db is not None:
            self.unfolded = fold_and_close(db, self.path)
        if self._lock.is_locked:
            with contextlib.suppress(OSError):
                Path(self._lock.lock_file).unlink()
            self._lock.release()

    def _claim(self, path: Path) -> None:
        if not path.parent.is_dir():
            raise RecordingError(Fault(str(path), "its folder does not exist", "Create it, or change --out."))
        if path.is_dir():
            raise RecordingError(Fault(str(path), "this is a folder", "Give the name of a file."))
        self._lock = filelock.FileLock(beside(path, "-lock"), thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except filelock.Timeout:
            problem = "another run is writing this recording"
            raise InUseError(Fault(str(path), problem, "Stop that run, or use another file.")) from None
        except OSError as error:
            raise self._unwritable(error) from None

    def _open_new(self, *, force: bool, large: bool) -> None:
        if self.path.exists() and not force:
            remedy = "Choose another name, or pass --force to overwrite it."
            raise RecordingError(Fault(str(self.path), "this file exists", remedy))
        # It gets its name at the first `save`, so that no crash leaves a file that cannot be resumed.
        self._draft, self._new_and_empty = Path(f"{self.path}-draft"), True
        try:
            self._draft.unlink(missing_ok=True)
        except OSError as error:
            raise self._unwritable(error) from None
        pages = f"PRAGMA page_size = {_LARGE_PAGE if large else _PAGE}"
        unsynced = "PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF"
        self._connect(self._draft, f"{pages}; {unsynced}; BEGIN; {file_format.SCHEMA}")

    def _connect(self, path: Path, script: str) -> None:
        try:
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            self._db.executescript(script)
        except sqlite3.Error as error:
            self._discard = self._new_and_empty
            raise self._unwritable(error) from None

    def _publish(self, draft: Path) -> None:
        assert self._db is not None
        self._db.close()
        try:
            self.path.unlink(missing_ok=True)
            remove_logs(self.path)
            draft.replace(self.path)
        except OSError as error:
            raise self._unwritable(error) from None
        self._draft = None
        self.reopen(self.every)

    def _store(self, block: Block) -> None:
        layout = self._stored(block.membership)
        self._soon(partial(self._insert, block, layout), block.y.nbytes + block.u.nbytes)

    def _insert(self, block: Block, layout: int) -> None:
        z = msgpack.packb({name: values.tobytes() for name, values in block.z.items()})
        yr = b"" if block.yr is None else block.yr.tobytes()
        y, u = (np.ascontiguousarray(signal).data for signal in (block.y, block.u))
        parts = block.error.tobytes(), y, u, yr, z
        row = int(block.ticks[0]), len(block.ticks), layout, *parts, checksum(*parts)
        self._execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", *row)

    def _commit(self, tick: int, text: str, state: Array) -> None:
        raw = state.tobytes()
        row = tick, text, raw, checksum(raw)
        self._execute("INSERT OR REPLACE INTO checkpoint VALUES (1, ?, ?, ?, ?)", *row)
        self._execute("COMMIT")
        self._new_and_empty &= tick == 0

    def _thinned(self, block: Block) -> Block:
        first = int(-block.ticks[0] % self.every)
        # Each sample carries the peak since the one before, so that thinning hides no excursion.
        errors = np.concatenate([[self.skipped_peak], block.error, [0.0]])
        peaks = np.maximum.reduceat(errors, [0, *range(first + 2, len(errors), self.every)])
        self.skipped_peak = float(peaks[-1])
        return replace(block.take(slice(first, None, self.every)), error=peaks[:-1])

    def _stored(self, membership: Membership) -> int:
        if membership is not self._membership:
            text = json.dumps(encode_layout(membership, self._membership))
            self._membership_id = self._run("INSERT INTO layouts VALUES (NULL, ?, ?)", membership.tick, text)
            self._membership = membership
        return self._membership_id

    def _soon(self, write: Callable[[], object], size: int) -> None:
        if self._behind is None:
            write()
        else:
            self._behind.add(write, size)

    def _run(self, statement: str, *values: Any) -> int:
        if self._behind is not None:
            self._behind.finish()
        return self._execute(statement, *values)

    def _execute(self, statement: str, *values: Any, alone: bool = False) -> int:
        """A statement that stands `alone` is committed at once."""
        assert self._db is not None
        try:
            if self._db.in_transaction == alone:
                self._db.execute("COMMIT" if alone else "BEGIN")
            return self._db.execute(statement, values).lastrowid or 0
        except sqlite3.Error as error:
            problem = f"cannot write {self.path}: {error}. Free some space"
            if self._new_and_empty:
                self._discard = True
                raise RunError(f"{problem}, and try again.") from None
            raise WriteError(f"{problem}, then continue with `flockstep resume`.") from None

    def _unwritable(self, error: Exception) -> RecordingError:
        if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            problem = "another program is reading this recording"
            return RecordingError(Fault(str(self.path), problem, "Close it there, and try again."))
        problem = f"cannot write here: {getattr(error, 'strerror', None) or error}"
        remedy = "Check the folder's permissions and free space."
        return RecordingError(Fault(str(self.path), problem, remedy))
