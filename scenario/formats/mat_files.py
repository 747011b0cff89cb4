"""The variables of a binary .mat file. The codes are from MathWorks' "MAT-File Format", level 5.

scipy reads the numbers. It trusts a file's type codes and sizes, and crashes on damaged ones, so it is
handed one matrix at a time, once that is checked.
"""

import io
import struct
import zlib
from functools import cache, partial
from typing import Any, NamedTuple

from flockstep.scenario import limits
from flockstep.scenario.formats.variables import NUMBERS, STRUCT, Variable
from flockstep.scenario.values import check_size

_HEADER = 128
_INT8, _MATRIX, _COMPRESSED = 1, 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_NOT_NUMERIC = ("cell", "object", "char", "function", "opaque", "unknown")


class _Element(NamedTuple):
    """One data element: its type code, its content, and all of it as the file has it."""

    code: int
    data: memoryview
    whole: memoryview


def mat_variables(raw: bytes) -> dict[str, Variable]:
    from scipy.io import whosmat
    from scipy.io.matlab import matfile_version

    if matfile_version(io.BytesIO(raw))[0] == 0:
        return {
            name: Variable(kind if kind in _NOT_NUMERIC else NUMBERS, partial(_loaded, raw, name, shape))
            for name, shape, kind in whosmat(io.BytesIO(raw))
        }
    header = raw[:_HEADER]
    variables = dict(_variable(header, part.whole) for part in _elements(header, memoryview(raw)[_HEADER:]))
    return {name: variable for name, variable in variables.items() if not name.startswith("__")}


def _variable(header: bytes, element: bytes | memoryview) -> tuple[str, Variable]:
    from scipy.io import whosmat

    try:
        ((name, shape, kind),) = whosmat(io.BytesIO(header + element))
    except TypeError:
        # scipy finds no shape for an object of MATLAB's newer classes, such as `ss`. Its name comes second.
        return bytes(_parts(header, element)[1].data).decode("latin-1"), Variable("object")
    if kind == STRUCT and shape == (1, 1):
        # Every field is found through its struct, which would be inflated again each time.
        return name, Variable(STRUCT, cache(partial(_fields, header, element)))
    if kind == STRUCT or len(shape) > 2:
        return name, Variable("struct array" if kind == STRUCT else f"{len(shape)}-dimensional array")
    if kind in _NOT_NUMERIC:
        return name, Variable(kind)
    return name, Variable(NUMBERS, partial(_matrix, header, element, name, shape))


def _matrix(header: bytes, element: bytes | memoryview, name: str, shape: tuple[int, ...]) -> Any:
    parts = _parts(header, element)
    if any(part.code not in _DATA_TYPES for part in parts):
        raise ValueError(name)
    return _loaded(header + _joined(header, [part.whole for part in parts]), name, shape)


def _loaded(raw: bytes, name: str, shape: tuple[int, ...]) -> Any:
    from scipy.io import loadmat

    check_size(*shape)
    array = loadmat(io.BytesIO(raw), variable_names=[name])[name]
    if not hasattr(array, "tocsc"):
        return array
    sparse = array.tocsc()
    sparse.check_format()
    return sparse.toarray()


def _fields(header: bytes, element: bytes | memoryview) -> dict[str, Variable]:
    """A field is laid out as a variable is, but with no name. Given one, it can be read as a variable."""
    _, _, _, length, names, *contents = _parts(header, element)
    (width,) = struct.unpack(f"{_order(header)}i", length.data)
    named = struct.pack(f"{_order(header)}II8s", _INT8, 1, b"x")
    fields = {}
    for i, content in enumerate(contents):
        name = bytes(names.data[i * width : (i + 1) * width]).partition(b"\0")[0].decode("latin-1")
        if parts := [part.whole for part in _parts(header, content.whole)]:
            fields[name] = _variable(header, _joined(header, [*parts[:2], named, *parts[3:]]))[1]
    return fields


def _parts(header: bytes, element: bytes | memoryview) -> list[_Element]:
    """A variable's flags, its dimensions, its name, and then what it holds."""
    (outer,) = _elements(header, memoryview(element))
    if outer.code == _COMPRESSED:
        inflated = zlib.decompressobj().decompress(outer.data, limits.DATA_BYTES)
        (outer,) = _elements(header, memoryview(inflated))
    parts = _elements(header, outer.data)
    # scipy takes the length of the flags for granted.
    if outer.code != _MATRIX or (parts and len(parts[0].whole) != 16):
        raise ValueError(outer.code)
    return parts


def _elements(header: bytes, body: memoryview) -> list[_Element]:
    elements: list[_Element] = []
    start = 0
    while start < len(body):
        code, size = struct.unpack_from(f"{_order(header)}II", body, start)
        # An element of up to four bytes lies within its tag, and has its size in the code's upper half.
        first, size = (start + 4, code >> 16) if code >> 16 else (start + 8, size)
        end = first + size
        if end > len(body) or (code >> 16 and size > 4) or len(elements) == limits.VARIABLES:
            raise ValueError(code)
        padded = end if code == _COMPRESSED else end + (start - end) % 8
        elements.append(_Element(code & 0xFFFF, body[first:end], body[start:padded]))
        start = padded
    return elements


def _joined(header: bytes, parts: list[Any]) -> bytes:
    content = b"".join(parts)
    return struct.pack(f"{_order(header)}II", _MATRIX, len(content)) + content


def _order(header: bytes) -> str:
    return "<" if header.endswith(b"IM") else ">"
