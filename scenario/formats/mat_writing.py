"""What scipy cannot write in a .mat file, in this machine's byte order, as `savemat` writes the rest.

The codes are from MathWorks' "MAT-File Format", level 5.
"""

import math
import struct
from collections.abc import Sequence

_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 9, 14, 17, 18
_CELL_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 1, 4, 6


def doubles_header(name: str, shape: tuple[int, ...]) -> bytes:
    """All of a matrix of doubles but its numbers, so that those can be streamed."""
    size = 8 * math.prod(shape)
    head = _head(name, _DOUBLE_CLASS, shape) + struct.pack("=II", _DOUBLE, size)
    return struct.pack("=II", _MATRIX, len(head) + size) + head


def cell_of_texts(name: str, texts: Sequence[str]) -> bytes:
    """A column of cells. scipy writes text as UTF-8, of which Octave reads a byte for each character."""
    return _element(_MATRIX, _head(name, _CELL_CLASS, (len(texts), 1)) + b"".join(map(_text, texts)))


def _text(text: str) -> bytes:
    # UTF-16 is MATLAB's own choice, but scipy cannot read a character that takes two of its units.
    code, encoding = (_UTF16, "utf-16") if max(text) <= "\uffff" else (_UTF32, "utf-32")
    data = text.encode(encoding).removeprefix("".encode(encoding))
    return _element(_MATRIX, _head("", _CHAR_CLASS, (1, len(text))) + _element(code, data))


def _head(name: str, kind: int, shape: tuple[int, ...]) -> bytes:
    flags, sides = struct.pack("=II", kind, 0), struct.pack(f"={len(shape)}i", *shape)
    return _element(_UINT32, flags) + _element(_INT32, sides) + _element(_INT8, name.encode())


def _element(code: int, data: bytes) -> bytes:
    return struct.pack("=II", code, len(data)) + data + bytes(-len(data) % 8)
