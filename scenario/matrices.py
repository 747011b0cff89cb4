"""A matrix or vector in any of its written forms: nested lists, a number, MATLAB text or a file."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from flockstep.common.errors import counted
from flockstep.fleet.events import Vector
from flockstep.fleet.system import Array
from flockstep.scenario import limits, values
from flockstep.scenario.formats.labelled import Fits, LabelledMatrix
from flockstep.scenario.formats.matrix_files import read_matrix
from flockstep.scenario.formats.totals import without_totals
from flockstep.scenario.reading import Invalid, Reading, format_value, place
from flockstep.scenario.schema import MatrixFileKeys, validated
from flockstep.scenario.values import check_size

_FORMS = 'Write it as [[1, 1], [0, 1]], as "[1 1; 0 1]", or as {file: model.mat, name: A}.'


class Side(NamedTuple):
    """The number of rows or columns that a matrix must have, and what each stands for."""

    size: int
    of: str


class LabelledRows(list[Any]):
    """The rows of a data frame, with the labels of its rows and its columns, and the names of those two."""

    rows: list[str]
    columns: list[str]
    corner: str


def matrix(value: Any, path: str, reading: Reading, fits: Fits | None = None) -> Array | None:
    """The numbers, or None where they are left out or at fault. A flat list stays one-dimensional.

    `fits` tells the numbering of a CSV file's rows or columns from its numbers. It refuses nothing.
    """
    labelled = labelled_matrix(value, path, reading, fits)
    return None if labelled is None else labelled.array


def labelled_matrix(value: Any, path: str, reading: Reading, fits: Fits | None) -> LabelledMatrix | None:
    if value is None:
        return None
    key, file = path.rpartition(".")[2], None
    with reading.at(path):
        if isinstance(value, Mapping):
            keys = validated(MatrixFileKeys, value, path, reading)
            if keys is None:
                return None
            file = reading.origin.resolve(keys.file)
            found = read_matrix(file, keys.name, key, fits, reading)
            if not np.isfinite(found.array).all():
                remedy = "Use finite numbers."
                raise Invalid(f"the matrix in {format_value(keys.file)} has NaN or infinity", remedy)
        elif isinstance(value, LabelledRows):
            found = LabelledMatrix(_written(value), value.rows, value.columns, value.corner)
        else:
            found = LabelledMatrix(_written(value), [], [])
        if not found.array.size:
            raise Invalid("there are no numbers here", "Give some, or leave the key out.")
        if found.rows or found.columns:
            where = place(str(file), None, path) if file else reading.origin.locate(path)
            return without_totals(found, key, fits, where, reading)
        return found
    return None


def square(value: Any, largest: int, path: str, reading: Reading) -> Array | None:
    if (array := matrix(value, path, reading, is_square)) is None:
        return None
    name, rows = path.rpartition(".")[2], np.atleast_2d(array)
    if not is_square(array):
        problem = f"{name} must be square, but it is {dimensions(array)}"
        reading.fault(path, problem, "Write it row by row, as in [[1, 1], [0, 1]] or [1 1; 0 1].")
    elif len(rows) > largest:
        problem = f"{name} has order {len(rows)}, and the limit is {largest}"
        reading.fault(path, problem, "Reduce the order first.")
    else:
        return rows
    return None


def is_square(array: Array) -> bool:
    return len(set(np.atleast_2d(array).shape)) == 1


def fitted(value: Any, rows: Side | None, columns: Side | None, path: str, reading: Reading) -> Array | None:
    """The matrix in the shape that the others demand. A flat list is the row or the column that fits."""
    if rows is None and columns is None:
        # Another matrix is at fault, so no reading of a file can be ruled in or out.
        matrix(value, path, reading, lambda array: False)
        return None
    array = matrix(value, path, reading, lambda array: shape_of(array, rows, columns) is not None)
    return None if array is None else reshaped(array, rows, columns, path, reading)


def reshaped(
    array: Array, rows: Side | None, columns: Side | None, path: str, reading: Reading
) -> Array | None:
    name = path.rpartition(".")[2]
    if (shape := shape_of(array, rows, columns)) is None:
        sides = [(side, noun) for side, noun in ((rows, "row"), (columns, "column")) if side]
        needs = " and ".join(f"{counted(side.size, noun)} (one per {side.of})" for side, noun in sides)
        is_transposed = shape_of(array.T, rows, columns)
        remedy = "Transpose it." if is_transposed else "Write it row by row, in that shape."
        reading.fault(path, f"{name} is {dimensions(array)}, but it needs {needs}", remedy)
    elif max(shape) > limits.ORDER:
        problem = f"{name} is {dimensions(array)}, and the limit is {limits.ORDER} inputs or outputs"
        reading.fault(path, problem, "Keep only those that are used.")
    else:
        return array.reshape(shape)
    return None


def shape_of(array: Array, rows: Side | None, columns: Side | None) -> tuple[int, ...] | None:
    """The shape in which the array has these sides, if there is one."""
    for shape in [(1, array.size), (array.size, 1)] if array.ndim == 1 else [array.shape]:
        if all(side is None or side.size == size for side, size in zip((rows, columns), shape, strict=True)):
            return shape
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
    array = matrix(value, path, reading, lambda array: array.ndim == 1 and size in (None, array.size))
    if array is None:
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
    check_size(*getattr(value, "shape", ()))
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
