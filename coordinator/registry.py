"""This user's live runs. Each has a private folder that holds its sockets and says how to reach it."""

import contextlib
import getpass
import json
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import filelock

from flockstep.common.errors import Fault, InputError, RunError

_LONGEST_BASE = 60
"""An ipc path holds about a hundred characters."""


class LiveRun(NamedTuple):
    """A run's entry in the registry: how a client on this machine reaches it."""

    name: str
    address: str
    keys: str | None
    insecure: bool
    pid: int


@contextlib.contextmanager
def run_folder() -> Iterator[Path]:
    """The lock in it is held for as long as the run lives, and no longer, however the run ends."""
    folder = Path(tempfile.mkdtemp(prefix="", dir=_home()))
    try:
        with filelock.FileLock(folder / "alive", thread_local=False):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def announce(folder: Path, run: LiveRun) -> None:
    (folder / "run.part").write_text(json.dumps(run._asdict()))
    (folder / "run.part").replace(folder / "run.json")


def live_runs() -> list[LiveRun]:
    runs = []
    for note in sorted(_home().glob("*/run.json")):
        # A run may end, and take its folder along, at any point here.
        with contextlib.suppress(OSError):
            run = LiveRun(**json.loads(note.read_text()))
            try:
                with filelock.FileLock(note.with_name("alive"), timeout=0):
                    note.unlink(missing_ok=True)
            except filelock.Timeout:
                runs.append(run)
            else:
                shutil.rmtree(note.parent, ignore_errors=True)
    return runs


def only_run() -> LiveRun:
    runs = live_runs()
    if not runs:
        remedy = "Start one, or give --connect ADDRESS."
        raise RunError(f"no coordinator: you have no live run on this machine. {remedy}")
    if len(runs) > 1:
        choices = "".join(
            f"\n  --connect {run.address}{f' --keys {run.keys}' if run.keys else ''}"
            f"   ({run.name}, process {run.pid})"
            for run in runs
        )
        raise InputError(Fault("", f"you have {len(runs)} live runs", f"Choose one:{choices}"))
    return runs[0]


def _home() -> Path:
    posix = hasattr(os, "getuid")
    name = f"flockstep-{os.getuid() if posix else getpass.getuser()}"
    bases = [os.environ.get("XDG_RUNTIME_DIR"), tempfile.gettempdir()]
    fitting = [b for b in bases if b and (not posix or len(os.fsencode(f"{b}/{name}")) <= _LONGEST_BASE)]
    for base in [*fitting, "/tmp"]:
        home = Path(base, name)
        with contextlib.suppress(OSError):
            home.mkdir(mode=0o700, exist_ok=True)
            found = home.lstat()
            if not posix or (
                stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
            ):
                return home
    remedy = "Remove it, or set XDG_RUNTIME_DIR to a folder of your own."
    raise InputError(Fault(str(home), "this is not a folder that only you can use", remedy))
