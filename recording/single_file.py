"""Folding SQLite's log into a recording, so that a finished one is the single file that users copy about."""

import contextlib
import shutil
import sqlite3
from pathlib import Path

_WAIT_FOR_READERS = 1000
"""Milliseconds. Most readers are done by then, and a copy is not needed."""


def beside(path: Path, suffix: str) -> Path:
    """SQLite keeps its files beside the real one, not beside a link to it."""
    return Path(f"{path.resolve()}{suffix}")


def remove_logs(path: Path) -> None:
    for suffix in ("-wal", "-shm", "-journal"):
        beside(path, suffix).unlink(missing_ok=True)


def fold_and_close(db: sqlite3.Connection, path: Path) -> str | None:
    """Returns why the log had to stay. Nothing is lost in that case."""
    try:
        with contextlib.closing(db):
            db.rollback()
            try:
                db.executescript(f"PRAGMA busy_timeout = {_WAIT_FOR_READERS}; PRAGMA journal_mode = DELETE")
            except sqlite3.OperationalError as error:
                if not error.sqlite_errorname.startswith("SQLITE_BUSY"):
                    raise
                _replace_with_a_copy(db, path)
    except (sqlite3.Error, OSError) as error:
        if beside(path, "-wal").exists():
            cause = getattr(error, "strerror", None) or error
            remedy = "Copy the two together. `flockstep resume` joins them, given space and no other reader"
            return f"the latest ticks of {path} stay in {path}-wal ({cause}). {remedy}"
    return None


def _replace_with_a_copy(db: sqlite3.Connection, path: Path) -> None:
    """A reader keeps the log in use. It goes on reading the old files, which then have no name."""
    draft = beside(path, "-draft")
    try:
        draft.unlink(missing_ok=True)
        # Page for page, so that the copy agrees with the log for the moment in which both are there.
        with contextlib.closing(sqlite3.connect(draft)) as copy:
            db.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
        db.close()
        shutil.copymode(path, draft)
        draft.replace(path.resolve())
        remove_logs(path)
    finally:
        draft.unlink(missing_ok=True)
        remove_logs(draft)
