"""A matrix in a CSV table, told apart from the heading and the row labels that tools write around it."""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from flockstep.common.errors import counted
from flockstep.fleet.system import Array
from flockstep.scenario import limits, values
from flockstep.scenario.formats.labelled import Fits, LabelledMatrix, undirected
from flockstep.scenario.formats.link_ends import end_named
from flockstep.scenario.formats.tables import Row, Table
from flockstep.scenario.formats.totals import is_total
from flockstep.scenario.reading import Invalid, Reading, place, printable
from flockstep.scenario.values import check_size

_INDEX_HEADING = re.compile(r"(?i)|index|idx|id|#|no\.?|nr\.?|rows?|row[._ ]?names|unnamed: 0")
_R_HEADING = re.compile(r"[VX]\d+|x")
_WITH_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
_WHOLE = re.compile(r"[-+−]?\d+")
_WHOLE_FLOAT = re.compile(r"[-+−]?\d+[.,]0+")
_NO_LINK = ("", "-", "–", "—")


class _Cells(NamedTuple):
    """One reading of a table: the rows taken for numbers, and the labels beside and above them."""

    rows: list[Row]
    margin: list[str]
    heading: list[str]
    corner: str = ""

    def first_column(self) -> list[str]:
        return [cells[0] for _, cells in self.rows]

    def without_first_row(self) -> "_Cells":
        return _Cells(self.rows[1:], self.margin[1:], self.rows[0][1])

    def without_first_column(self) -> "_Cells":
        rows = [(line, cells[1:]) for line, cells in self.rows]
        if len(self.heading) < len(self.rows[0][1]):
            return _Cells(rows, self.first_column(), self.heading, self.corner)
        return _Cells(rows, self.first_column(), self.heading[1:], self.heading[0])


def matrix_in(table: Table, key: str, fits: Fits | None, reading: Reading) -> LabelledMatrix:
    """The matrix for `key`. Without `fits`, any shape will do."""
    rows = list(islice(table.rows(), limits.MATRIX_SIDE + 20))
    check_size(max((len(cells) for _, cells in rows), default=0) - 1, len(rows) - 19)
    cells = _between_ids(rows) if key in ("adjacency", "laplacian") else None
    cells = cells or _by_content(table, rows, key, fits, reading)
    array = _numbers(table, cells)
    check_size(*array.shape)
    return LabelledMatrix(array, cells.margin, cells.heading, cells.corner)


def counts(labels: list[str], after: str = "") -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …, after any of the letters that a tool puts first."""
    numbers = [label.lstrip(after) for label in labels]
    return any(numbers == list(map(str, range(first, first + len(labels)))) for first in (0, 1))


def _between_ids(rows: list[Row]) -> _Cells | None:
    """A graph's matrix with ids above and beside it. They fix each cell, so a blank one can stand for 0."""
    indent = min(
        (next(i for i, cell in enumerate(row) if cell) for _, row in rows[len(rows) // 2 :]), default=0
    )
    rows = [(line, row[indent:] or [""]) for line, row in rows]
    for i, (_, (corner, *heading)) in enumerate(rows[:20]):
        above = next((cell for _, row in rows[:i][-1:] for cell in row[1:] if end_named(cell)), "")
        below = rows[i + 1 :]
        # Where pandas names both sides, the name of the rows has a line of its own.
        if below and end_named(name := " ".join(below[0][1])) and name not in heading:
            above, corner, below = corner, name, below[1:]
        margin = [row[0] for _, row in below]
        if _are_ids(corner, margin, heading) and all(len(row) <= len(heading) + 1 for _, row in below):
            padded = ((line, row[1:] + [""] * (len(heading) + 1 - len(row))) for line, row in below)
            filled = [(line, ["0" if cell in _NO_LINK else cell for cell in row]) for line, row in padded]
            return _Cells(filled, margin, heading, f"{corner}/{above}" if above else corner)
    return None


def _are_ids(corner: str, margin: list[str], heading: list[str]) -> bool:
    beside, above = (
        [label.casefold() for label in labels if not is_total(label)] for labels in (margin, heading)
    )
    if not (_is_label(corner) and all(margin) and all(heading) and set(beside) & set(above)):
        return False
    # A symmetric matrix with a blank diagonal and no labels also repeats its first row in its first column.
    is_no_row = corner not in _NO_LINK or any(map(_is_label, above)) or (counts(above) and len(above) > 2)
    return is_no_row and (len(margin) == len(heading) or len(beside) == len(above))


def _by_content(table: Table, rows: list[Row], key: str, fits: Fits | None, reading: Reading) -> _Cells:
    cells = _without_labels(table, rows)
    if not cells.rows:
        raise table.invalid(None, "the file holds no numbers", "Write one row of the matrix on each line.")
    _warn_of_lost_row(table, rows[: -len(cells.rows)], cells, key, reading)
    if not _is_plain(table, cells) and not cells.margin:
        cells = _column_with_commas(table, cells, key, reading)
    return _without_numbering(table, cells, key, fits, reading)


def _warn_of_lost_row(table: Table, above: list[Row], cells: _Cells, key: str, reading: Reading) -> None:
    """Under the true heading, a first row with blanks or with words among its numbers passes for one too."""
    if not any(sum(map(bool, row)) >= max(2, len(cells.rows[0][1])) for _, row in above[:-1]):
        return
    line, written = above[-1][0], list(filter(None, above[-1][1]))
    if (len(written) == 1 and any(cells.margin)) or not (
        all(map(_is_label, written)) or counts(cells.heading)
    ):
        problem = (
            f"the row {printable(', '.join(written))[:80]} was taken for a heading, and left out of {key}"
        )
        reading.warn(place(table.file, line), problem, "Delete it, or give it a number in every column.")


def _numbers(table: Table, found: _Cells) -> Array:
    rows, width = found.rows, max(len(cells) for _, cells in found.rows)
    respelt = table.number_reader(cell for _, cells in rows for cell in cells)
    matrix = []
    for line, cells in rows:
        if len(cells) < width or not all(cells):
            blank = [*cells, ""].index("") + 1
            numbers = counted(sum(map(bool, cells)), "number")
            problem = f"this row has {numbers}, and none in column {blank} of {width}"
            raise table.invalid(line, problem, "Fill every cell, with 0 where there is nothing.")
        try:
            matrix.append([values.number(respelt(cell)) for cell in cells])
        except Invalid as error:
            raise table.invalid(line, error.problem, error.remedy) from None
    return undirected(np.array(matrix))


def _without_labels(table: Table, rows: list[Row]) -> _Cells:
    """Drop what cannot be part of the matrix: a title, a heading, and row labels."""
    start = next((i for i, (_, cells) in enumerate(rows) if _holds_data(cells)), len(rows))
    if start:
        _check_heading(table, *rows[start - 1])
    cells = _Cells(rows[start:], [], rows[start - 1][1] if start else [])
    if _begins_with_numbered_heading(table, cells):
        cells = cells.without_first_row()
    while cells.rows and all(len(row) > 1 for _, row in cells.rows):
        if not (all(map(_is_label, cells.first_column())) or _has_index(table, cells)):
            break
        cells = cells.without_first_column()
    return cells


def _begins_with_numbered_heading(table: Table, cells: _Cells) -> bool:
    """pandas numbers the columns, and above its index leaves a gap or puts the index's name."""
    if len(cells.rows) < 2 or cells.heading[:1] == [""]:
        return False
    (_, top), (_, below) = cells.rows[:2]
    index = cells.first_column()[1:]
    if len(top) == len(below) - 1:
        return counts(top) and _is_plain(table, cells) and (counts(index) or all(map(_is_label, index)))
    if len(top) != len(below) or len(top) < 2 or not all(map(str.isdigit, top[1:])):
        return False
    if not top[0]:
        return all(index) and (counts(top[1:]) or top[1:] == index)
    return _is_label(top[0]) and top[1] == "0" and counts(top[1:]) and all(map(str.isdigit, index))


def _has_index(table: Table, cells: _Cells) -> bool:
    """Whether the heading or the quotes prove that the numbers of the first column are row labels."""
    index, heading, width = cells.first_column(), cells.heading, len(cells.rows[0][1])
    if any(cells.margin):
        return False
    if len(heading) == width and len(set(index)) == len(index):
        by_a_tool = all(name.isdigit() or _R_HEADING.fullmatch(name) for name in heading[1:])
        if _INDEX_HEADING.fullmatch(heading[0]):
            return by_a_tool or all(_WHOLE.fullmatch(cell) or _WHOLE_FLOAT.fullmatch(cell) for cell in index)
        if heading[1] == "0" and not heading[0].isdigit():
            return True
    if not counts(index):
        return False
    # R quotes its row names and not its numbers.
    if re.search(rf'^\s*"{index[-1]}"[,;|\t ]+[-+\d.]', table.text, re.MULTILINE) and index[0] == "1":
        return True
    is_short = len(heading) == width - 1 and _is_plain(table, cells)
    return is_short and (counts(heading) or all(map(_R_HEADING.fullmatch, heading)))


def _is_plain(table: Table, cells: _Cells) -> bool:
    """False where the rows may be one column with decimal commas."""
    return table.separator != "," or not all(_WITH_COMMA.fullmatch(",".join(row)) for _, row in cells.rows)


def _without_numbering(table: Table, cells: _Cells, key: str, fits: Fits | None, reading: Reading) -> _Cells:
    """A first row or column that counts may be labels or numbers. The shape decides where it can."""

    def has_shape(option: _Cells) -> bool:
        whole = np.array([len(option.rows), len(option.rows[0][1])])
        totals = [sum(map(is_total, labels)) for labels in (option.margin, option.heading)]
        shapes = whole, np.maximum(whole - totals, 0)
        return fits is None or any(fits(undirected(np.empty(shape))) for shape in shapes)

    options = {}
    if len(cells.rows) > 1 and not cells.heading and counts(cells.rows[0][1]):
        options["row"] = cells.without_first_row()
    if all(len(row) > 1 for _, row in cells.rows) and not any(cells.margin) and counts(cells.first_column()):
        options["column"] = cells.without_first_column()
    options = {side: option for side, option in options.items() if has_shape(option)}
    if len(options) == 1 and not has_shape(cells):
        return next(iter(options.values()))
    for side, option in options.items():
        if _weigh(table, cells, option, side, key, reading, shape_is_known=fits is not None):
            return option
    return cells


def _weigh(
    table: Table,
    cells: _Cells,
    option: _Cells,
    side: str,
    key: str,
    reading: Reading,
    *,
    shape_is_known: bool,
) -> bool:
    """Both readings fit, so say so. True where the way that the numbers are written settles it for labels."""
    labels = option.heading if side == "row" else option.margin
    rest = [cell for _, row in option.rows for cell in row]
    has_whole_floats = any(map(_WHOLE_FLOAT.fullmatch, rest))
    # No tool writes 1 in one row and 1.0 in the next, but a data frame's columns may differ so.
    stands_out = not any(map(_WHOLE.fullmatch, rest))
    if len(labels) == 1 and (labels != ["0"] or not (shape_is_known or has_whole_floats)):
        return False
    if side == "row" and labels[0] == "1" and not (stands_out and has_whole_floats):
        return False
    shown = ", ".join(labels[:4]) + ", …" * (len(labels) > 4)
    meaning = "a heading" if side == "row" else "row numbers"
    problem = f"the first {side} ({shown}) may be {meaning} or part of {key}"
    remedy = (
        f"Delete the {side} (in pandas, write with header=False, index=False), "
        f"or if it belongs to {key}, write {labels[0]} as {labels[0]}.0."
    )
    line = cells.rows[0][0]
    if side == "row" and stands_out and has_whole_floats:
        reading.warn(place(table.file, line), f"{problem}; it was taken for a heading", remedy)
        return True
    if (labels[0] == "0" and (stands_out or len(labels) > 2)) or (stands_out and has_whole_floats):
        raise table.invalid(line, f"this is ambiguous: {problem}", remedy)
    reading.warn(place(table.file, line), f"{problem}; it was read as part of {key}", remedy)
    return False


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


def _column_with_commas(table: Table, cells: _Cells, key: str, reading: Reading) -> _Cells:
    """One column with decimal commas has no semicolon to give it away, and looks like two."""
    rows = cells.rows
    pairs = [(line, row) for line, row in rows if len(row) == 2]
    one_heading = len(cells.heading) == 1 and _R_HEADING.fullmatch(cells.heading[0])
    if one_heading or any(re.match(r"0\d", row[1]) for _, row in pairs):
        return cells._replace(rows=[(line, [".".join(row)]) for line, row in rows])
    if key in ("B", "E") and pairs and not any("e" in cell.lower() for _, row in rows for cell in row):
        line, row = pairs[0]
        problem = f"{','.join(row)} may be two columns, or one number with a decimal comma"
        remedy = "Write the numbers with decimal points, as in 1.0"
        if len(pairs) < len(rows):
            raise table.invalid(line, problem, f"{remedy}.")
        if not any(row[1] == "0" for _, row in pairs):
            reading.warn(place(table.file, line), f"{problem}; it was read as two", f"{remedy}, to be plain.")
    return cells
