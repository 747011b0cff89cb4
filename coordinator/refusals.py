"""A request that meets an unexpected error is refused, since it must not end a fleet that is running."""

import contextlib
import traceback
from collections.abc import Iterator
from pathlib import Path

from flockstep.common.errors import Fault, InputError, RefusedError
from flockstep.recording.writer import WriteError


@contextlib.contextmanager
def refusing(doing: str) -> Iterator[None]:
    """Any error becomes an InputError, but for a full disk, which does end the run."""
    try:
        yield
    except (InputError, WriteError):
        raise
    except BaseException as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(frame.filename).name}, line {frame.lineno}"
        problem = f"{doing} met an unexpected {type(error).__name__}: {error!s:.300} ({where})"
        remedy = "The run goes on. Look for a number of extreme size in what was given."
        raise RefusedError(Fault("", problem, remedy)) from error
