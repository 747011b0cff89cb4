"""The file that an export or a report goes to. It appears whole or not at all."""

import contextlib
import errno
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from flockstep.common.errors import Fault, InputError


def format_of(out: Path, known: Collection[str]) -> str:
    """The extension of `out`, without its dot."""
    if (kind := out.suffix[1:].lower()) in known:
        return kind
    *others, last = (f".{name}" for name in known)
    problem = f"cannot write the format {out.suffix}" if kind else "this name has no extension"
    raise InputError(Fault(str(out), problem, f"End the name in {', '.join(others)} or {last}."))


@contextlib.contextmanager
def replacing(out: Path, recording: Path) -> Iterator[BinaryIO]:
    """A new file, which takes the place of `out` once the block has ended without an error."""
    try:
        # A link stays a link: it is the file behind it that is replaced.
        target = Path(os.path.realpath(out))
        if fault := _obstacle(target, recording):
            raise InputError(Fault(str(out), *fault))
        draft = target.with_name(f".flockstep-{secrets.token_hex(6)}.part")
        try:
            with _kill_as_interrupt(), draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
                # Some file systems admit that they are full only now.
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(str(out), error) from None


def unwritable(place: str, error: OSError) -> InputError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space, or write to another disk." if full else "Check the name and the permissions."
    return InputError(Fault(place, f"cannot write here: {error.strerror or error}", remedy))


@contextlib.contextmanager
def _kill_as_interrupt() -> Iterator[None]:
    """A plain `kill` would otherwise skip the cleaning up."""
    with contextlib.ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            undo.callback(signal.signal, signal.SIGTERM, before)
        yield


def _obstacle(target: Path, recording: Path) -> tuple[str, str] | None:
    if not target.parent.is_dir():
        return "its folder does not exist", "Create it, or choose another."
    if not target.exists():
        return None
    if target.samefile(recording):
        return "this is the recording itself", "Choose another name."
    if not target.is_file():
        return f"this is {'a folder' if target.is_dir() else 'a device or a pipe'}", "Name a plain file."
    if not os.access(target, os.W_OK):
        return "this file is read-only", "Choose another name."
    return None
