"""Standard streams that outlast their reader, and a standard input that is safe to wait on.

A terminal may hang up, and `head` closes its pipe. Neither may end a run, or cut short a plant's `close()`.
"""

import errno
import io
import os
import sys
from typing import BinaryIO

_GONE = (errno.EPIPE, errno.EIO, *[errno.EINVAL] * (sys.platform == "win32"))


class _LastingStream(io.TextIOWrapper):
    """A text stream that discards what is written once its reader is gone."""

    def write(self, text: str) -> int:
        try:
            return super().write(text)
        except OSError as error:
            self._discard(error)
            return len(text)

    def flush(self) -> None:
        try:
            super().flush()
        except OSError as error:
            self._discard(error)

    def _discard(self, error: OSError) -> None:
        if error.errno not in _GONE:
            raise error
        discard_output(self.fileno())


def discard_output(descriptor: int) -> None:
    _replace_with_null(descriptor, os.O_WRONLY)


def outlast_readers() -> None:
    for name in ("stdout", "stderr"):
        if isinstance(old := getattr(sys, name), io.TextIOWrapper):
            settings = old.encoding, "backslashreplace", None, old.line_buffering, old.write_through
            setattr(sys, name, _LastingStream(old.buffer, *settings))


def private_input() -> BinaryIO:
    """Take standard input for a thread to wait on, and leave an empty one in its place.

    On Windows, a read that waits blocks all other use of that pipe, and the libraries that scipy loads
    look at standard input as they start.
    """
    taken = os.fdopen(os.dup(0), "rb", buffering=0)
    _replace_with_null(0, os.O_RDONLY)
    return taken


def _replace_with_null(descriptor: int, mode: int) -> None:
    null = os.open(os.devnull, mode)
    os.dup2(null, descriptor)
    os.close(null)
