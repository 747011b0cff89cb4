"""A matrix kept in a file: a variable of an archive, or a CSV table."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from flockstep.protocol.errors import counted
from flockstep.protocol.system import Array
from flockstep.scenario import limits, values
from flockstep.scenario.formats.archives import ARCHIVES, Archive
from flockstep.scenario.formats.tables import Row, Table, read_table
from flockstep.scenario.reading import Invalid, Reading, format_value, place
from flockstep.scenario.values import check_size


def read_matrix(path: Path, name: str | None, key: str, reading: Reading) -> Array:
    """The matrix for `key`. An archive gives the variable `name`, else `key`, else its only one."""
    suffix = path.suffix.lower()
    if suffix in ARCHIVES:
        archive = Archive(path)
        only = name is None and len(archive.names) == 1 and archive.names[0] not in set("ABCDEGS")
        return archive.matrix(archive.names[0] if only else name or key)
    if suffix not in (".csv", ".tsv", ".txt"):
        raise Invalid(
            f"{format_value(path.name)} is no kind of matrix file", "Use a .mat, .npz or .csv file."
        )
    if name not in (None, key):
        raise Invalid("a CSV file holds one matrix, which has no name", "Leave out `name`.")
    return _csv_matrix(read_table(path, reading), key, reading)


def _csv_matrix(table: Table, key: str, reading: Reading) -> Array:
    rows = list(islice(table.rows(), limits.MATRIX_SIDE + 20))
    check_size(max((len(cells) for _, cells in rows), default=0) - 1, len(rows) - 19)
    rows = _without_labels(table, rows)
    if not rows:
        raise table.invalid(None, "the file holds no numbers", "Write one row of the matrix on each line.")
    if table.separator == "," and all(re.fullmatch(r"[-+−]?\d+(,\d+)?", ",".join(row)) for _, row in rows):
        rows = _column_with_commas(table, rows, key, reading)
    respelt = table.number_reader(cell for _, cells in rows for cell in cells)
    matrix = []
    for line, cells in rows:
        if len(cells) != len(rows[0][1]) or not all(cells):
            raise table.invalid(
                line,
                f"this row has {counted(sum(map(bool, cells)), 'number')}, "
                f"but the first has {counted(len(rows[0][1]), 'column')}",
                "Fill every cell, with 0 where there is nothing.",
            )
        try:
            matrix.append([values.number(respelt(cell)) for cell in cells])
        except Invalid as error:
            raise table.invalid(line, error.problem, error.remedy) from None
    array = np.array(matrix)
    check_size(*array.shape)
    # numpy.savetxt writes a row vector as a column, so a single row or column has no direction.
    return array.ravel() if 1 in array.shape else array


def _without_labels(table: Table, rows: list[Row]) -> list[Row]:
    """Drop a title, a header, and a first column of names or of nothing."""
    start = next((i for i, (_, cells) in enumerate(rows) if _holds_data(cells)), len(rows))
    if start:
        _check_heading(table, *rows[start - 1])
    rows = rows[start:]
    # pandas numbers the columns and the rows, and leaves the corner empty.
    numbered = len(rows) > 1 and rows[0][1] == ["", *map(str, range(len(rows[1][1]) - 1))]
    if numbered and [cells[0] for _, cells in rows[1:]] == list(map(str, range(len(rows) - 1))):
        return [(line, cells[1:]) for line, cells in rows[1:]]
    while rows and all(len(cells) > 1 and _is_label(cells[0]) for _, cells in rows):
        rows = [(line, cells[1:]) for line, cells in rows]
    return rows


def _check_heading(table: Table, line: int, cells: list[str]) -> None:
    """Columns count by position, which a heading such as x2,x1 contradicts."""
    names = [name for cell in cells if (name := re.fullmatch(r"(\D+)(\d{1,4})", cell))]
    numbers = [int(name[2]) for name in names]
    if len({name[1] for name in names}) == 1 and numbers != sorted(numbers):
        raise table.invalid(line, "the columns are headed out of order", "Sort them, or remove the heading.")


def _is_label(cell: str) -> bool:
    return not re.match(r"(?i)[-+−(]?([.,]?\d|nan$|inf)|#[A-Z]|N/?A$", cell)


def _holds_data(cells: list[str]) -> bool:
    """A title may hold a year, but then it is mostly words."""
    numbers = sum(not _is_label(cell) and not re.search(r"[a-zA-Z]{4}|\d-\d", cell) for cell in cells)
    return 2 * numbers >= sum(map(bool, cells))


def _column_with_commas(table: Table, rows: list[Row], key: str, reading: Reading) -> list[Row]:
    """One column with decimal commas has no semicolon to give it away, and looks like two."""
    if any(re.fullmatch(r"0\d+", cells[-1]) for _, cells in rows if len(cells) == 2):
        return [(line, [".".join(cells)]) for line, cells in rows]
    if key in ("B", "E") and any(len(cells) == 2 for _, cells in rows):
        line, cells = next(row for row in rows if len(row[1]) == 2)
        problem = f"{','.join(cells)} may be two columns, or one number with a decimal comma"
        remedy = "Write the numbers with decimal points, as in 1.0"
        if any(len(cells) == 1 for _, cells in rows):
            raise table.invalid(line, problem, f"{remedy}.")
        if not any(len(cells[1]) == 1 and cells[1] == "0" for _, cells in rows):
            reading.warn(place(table.file, line), f"{problem}; it was read as two", f"{remedy}, to be plain.")
    return rows
