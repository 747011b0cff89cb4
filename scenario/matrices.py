"""A matrix or vector in any of its written forms: nested lists, a number, MATLAB text or a file."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from flockstep.protocol.errors import counted
from flockstep.protocol.events import Vector
from flockstep.protocol.system import Array
from flockstep.scenario import values
from flockstep.scenario.formats.matrix_files import read_matrix
from flockstep.scenario.reading import Invalid, Reading, format_value
from flockstep.scenario.schema import MatrixFileKeys, validated
from flockstep.scenario.values import check_size

_FORMS = 'Write it as [[1, 1], [0, 1]], as "[1 1; 0 1]", or as {file: model.mat, name: A}.'


def matrix(value: Any, path: str, reading: Reading) -> Array | None:
    """The numbers, or None where they are left out or at fault. A flat list stays one-dimensional."""
    if value is None:
        return None
    with reading.at(path):
        if isinstance(value, Mapping):
            keys = validated(MatrixFileKeys, value, path, reading)
            if keys is None:
                return None
            array = read_matrix(reading.file(keys.file), keys.name, path.rpartition(".")[2], reading)
            if not np.isfinite(array).all():
                raise Invalid(
                    f"the matrix in {format_value(keys.file)} has NaN or infinity", "Use finite numbers."
                )
        else:
            array = _written(value)
        if not array.size:
            raise Invalid("there are no numbers here", "Give some, or leave the key out.")
        return array
    return None


def as_rows(value: Any, path: str, reading: Reading) -> Array | None:
    """A matrix whose shape only the design knows. A flat list is one row."""
    array = matrix(value, path, reading)
    return None if array is None else np.atleast_2d(array)


def vector(value: Any, size: int | None, why: str, path: str, reading: Reading) -> Vector | None:
    """A row or a column of `size` entries. `why` says what fixes that size."""
    if value is None or (size == 0 and value == []):
        return None
    # A big fleet may give every agent's state, so the usual form has a short cut.
    is_plain = type(value) is list and len(value) == size and all(type(x) is float for x in value)
    if is_plain and math.isfinite(sum(value)):
        return tuple(value)
    if (array := matrix(value, path, reading)) is None:
        return None
    if array.size != max(array.shape):
        reading.fault(path, f"expected a vector, but this is {dimensions(array)}", "Write one flat list.")
    elif size is not None and array.size != size:
        remedy = f"Give {counted(size, 'number')}." if size else "Leave it out."
        reading.fault(path, f"this has {counted(array.size, 'entry', 'entries')}, but {why}", remedy)
    else:
        return tuple(array.ravel().tolist())
    return None


def dimensions(array: Array) -> str:
    return "×".join(map(str, array.shape)) if array.ndim == 2 else f"a flat list of {array.size}"


def _written(value: Any) -> Array:
    if isinstance(value, str):
        return _from_rows(*_matlab(value))
    if not isinstance(value, list | tuple):
        return np.array([values.number(value)])
    if not any(isinstance(row, list | tuple) for row in value):
        return _from_rows(*_flat(value))
    check_size(len(value))
    rows = [_flat(row if isinstance(row, list | tuple) else [row])[0] for row in value]
    if any(len(row) != 1 for row in rows):
        raise Invalid("every entry of this list must be one row of numbers", _FORMS)
    return _from_rows([row for (row,) in rows], False)


def _flat(items: list[Any] | tuple[Any, ...]) -> tuple[list[list[Any]], bool]:
    """Unquoted MATLAB text reaches here as a YAML list that was cut at its commas."""
    is_text = any(isinstance(item, str) and re.search(r"[;\s]", item.strip()) for item in items)
    if is_text and all(isinstance(item, str) for item in items):
        return _matlab(",".join(items))
    return [list(items)], True


def _matlab(text: str) -> tuple[list[list[Any]], bool]:
    """The rows, and whether they are a flat list."""
    text = re.sub(r"\.\.\.[^\n]*\n?|%[^\n]*", " ", text).strip().rstrip("; ")
    transposed = text.endswith(("]'", "].'"))
    text = text.rstrip(".'") if transposed else text
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1].strip()
    if text.startswith("[") and text.endswith("]"):
        text = re.sub(r"\][\s,;]*\[", ";", text[1:-1])
    if re.search(r"\.(mat|npz|csv)$", text):
        raise Invalid(f"{format_value(text)} is not a matrix", "To read it from a file, write {file: NAME}.")
    lines = [line for line in re.split(r"[;\n]", text) if line.strip()]
    check_size(len(lines))
    if any(re.search(r"\d,\d", line) and re.search(r"\d\s+[-+]?\d", line) for line in lines):
        problem = "these numbers are parted by both spaces and commas, so the commas may be decimal marks"
        raise Invalid(problem, "Write decimal points, and part the numbers in one way.")
    rows = [re.split(r"\s*,\s*|\s+", line.strip().removesuffix(",").strip()) for line in lines]
    if transposed:
        return _from_rows(rows, False).T.tolist(), False
    return rows or [[]], len(rows) <= 1


def _from_rows(rows: list[list[Any]], flat: bool) -> Array:
    check_size(len(rows), *map(len, rows))
    numbers = []
    for i, row in enumerate(rows, 1):
        numbers.append([_entry(item, "" if flat else f"row {i}, ", j) for j, item in enumerate(row, 1)])
        if len(row) != len(rows[0]):
            problem = f"row {i} has {counted(len(row), 'entry', 'entries')}, but row 1 has {len(rows[0])}"
            raise Invalid(problem, "Give every row the same length.")
    return np.array(numbers[0] if flat else numbers, float)


def _entry(item: Any, row: str, column: int) -> float:
    try:
        return values.number(item)
    except Invalid as error:
        raise Invalid(f"{error.problem} ({row}entry {column})", error.remedy) from None
