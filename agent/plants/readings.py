"""From what a user's `measure()` returns to real numbers, with nothing lost on the way."""

from collections.abc import Callable
from typing import Any

import numpy as np

_FLOAT = np.dtype(float)
_CONVERTED = {"b": "True or False", "U": "text", "S": "bytes"}
"""By numpy's kind. They make sense as numbers, but are as likely to be a driver's status."""


class ReadingError(Exception):
    """A reading is no real numbers. The text says what it is instead."""


def as_floats(reading: Any, on_converted: Callable[[str], object]) -> bytes:
    """Raises ReadingError. `on_converted` is told the kind of any value that only spells a number."""
    if isinstance(reading, float) or (type(reading) is np.ndarray and reading.dtype == _FLOAT):
        return np.asarray(reading).tobytes()
    if isinstance(reading, list | tuple):
        # One by one, since numpy would drop the masks of the parts.
        parts = [as_floats(part, on_converted) for part in reading]
        if len(set(map(len, parts))) > 1:
            raise ReadingError("has parts of different lengths")
        return b"".join(parts)
    if isinstance(reading, np.ndarray) and np.ma.is_masked(reading):
        raise ReadingError("has a masked value")
    values = np.asarray(reading)
    kind = values.dtype.kind
    if kind == "c":
        raise ReadingError("is complex")
    if kind == "O" and values.ndim:
        return as_floats(values.tolist(), on_converted)
    if kind in "iufbUS" or (kind == "O" and hasattr(reading, "__float__")):
        try:
            floats = values.astype(float)
        except (TypeError, ValueError, OverflowError):
            raise ReadingError("is not a number") from None
        if kind in _CONVERTED:
            on_converted(_CONVERTED[kind])
        return floats.tobytes()
    raise ReadingError("is not a number")
