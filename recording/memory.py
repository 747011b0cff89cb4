"""Writers that make no file."""

import contextlib
import sqlite3
from pathlib import Path

from flockstep.fleet.system import Array
from flockstep.recording.format import IN_MEMORY, SCHEMA, Block, Logged
from flockstep.recording.writer import Writer

CAN_KEEP_IN_MEMORY = hasattr(sqlite3.Connection, "serialize")
"""Some builds of SQLite before 3.36 cannot."""


class MemoryWriter(Writer):
    """The writer of a recording that has no file. After `close`, `image` has the bytes of one."""

    def __init__(self) -> None:
        super().__init__(IN_MEMORY)
        self.image = b""

    def close(self) -> None:
        db, self._db = self._db, None
        if db is not None:
            with contextlib.closing(db):
                db.rollback()
                self.image = db.serialize() if db.execute("PRAGMA page_count").fetchone()[0] else b""

    def _claim(self, path: Path) -> None:
        """Nobody else can reach it."""

    def _open_new(self, *, force: bool, large: bool) -> None:
        self._connect(IN_MEMORY, f"BEGIN; {SCHEMA}")


class BlockCollector(MemoryWriter):
    """A writer that only keeps the samples, in `blocks`."""

    def __init__(self, every: int, skipped_peak: float) -> None:
        super().__init__()
        self.every, self.skipped_peak = every, skipped_peak
        self.blocks: list[Block] = []

    def anchor(self, tick: int, state: Array) -> None:
        """Nothing will be replayed from it."""

    def _store(self, block: Block) -> None:
        self.blocks.append(block)


class NoWriter(BlockCollector):
    """The writer of a run that is only foreseen, and keeps nothing."""

    def __init__(self) -> None:
        super().__init__(1, 0.0)

    def event(self, logged: Logged) -> None:
        pass

    def block(self, block: Block) -> None:
        pass
