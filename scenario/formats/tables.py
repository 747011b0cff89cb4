"""CSV files as spreadsheets save them: any separator, either decimal mark, stray rows and columns."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from flockstep.scenario.reading import Invalid, format_value

Row = tuple[int, list[str]]
"""A line number and the cells."""

_EITHER_MARK = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_MARK = {
    mark: re.compile(
        rf"[-+−]?(\d*|[1-9]\d{{0,2}}([{group} '’\xa0\u202f]\d{{3}})+)([{mark}]\d*)?([eE][-+−]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Table:
    """A CSV file's text, with the separator that it uses."""

    file: str
    text: str
    separator: str

    def rows(self, *, comments: bool = False) -> Iterator[Row]:
        """The rows that hold something, without empty cells at their ends. `# ` begins a comment."""
        text = self.text.replace("\t", " ") if self.separator == " " else self.text
        reader = csv.reader(io.StringIO(text), delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                while cells and not cells[-1]:
                    cells.pop()
                if cells and (comments or cells[0][:2] not in ("# ", "#")):
                    yield reader.line_num, cells
        except csv.Error as error:
            remedy = "Check its quotes."
            raise self.invalid(reader.line_num, f"this is not valid CSV: {error}", remedy) from None

    def invalid(self, line: int | None, problem: str, remedy: str) -> Invalid:
        return Invalid(problem, remedy, file=self.file, line=line)

    def number_reader(self, cells: Iterable[str]) -> Callable[[str], str]:
        """A function that respells this file's numbers with a decimal point. One mark holds for the file."""
        marked = (cell for cell in cells if "," in cell or "." in cell)
        telling = (cell for cell in marked if not _EITHER_MARK.fullmatch(cell))
        found = next((mark for cell in telling for mark in ".," if _WITH_MARK[mark].fullmatch(cell)), None)
        mark = found or ("," if self.separator == ";" else ".")
        other = "." if mark == "," else ","

        def respelt(cell: str) -> str:
            if cell.isdigit() or (mark == "." and cell.replace(".", "", 1).isdigit()):
                return cell
            if other in cell and _EITHER_MARK.fullmatch(cell):
                raise Invalid(
                    f"{format_value(cell)} is ambiguous: `{other}` may be a decimal mark "
                    "or separate thousands",
                    f"Write {cell.replace(other, '')} or {cell.replace(other, mark)}.",
                )
            if _WITH_MARK[mark].fullmatch(cell):
                return re.sub(rf"[{other} '’\xa0\u202f]", "", cell).replace(",", ".")
            if _WITH_MARK[other].fullmatch(cell):
                problem = f"{format_value(cell)} has another decimal mark than the numbers before it"
                raise Invalid(problem, "Use points throughout, or commas throughout.")
            return cell

        return respelt


def table_of(text: str, file: str) -> Table:
    # Excel's own way to name the separator.
    if named := re.match(r'"?sep=([,;|\t])"?.*', text, re.IGNORECASE):
        return Table(file, text[named.end() :], named[1])
    sample = text[:20_000]
    # The comma comes late, since it may be the decimal mark of a file that has another separator.
    for separator in "\t;|, ":
        rows = [cells for _, cells in islice(Table(file, sample, separator).rows(), 50)]
        if 2 * sum(len(cells) > 1 for cells in rows) >= max(len(rows), 1):
            return Table(file, text, separator)
    return Table(file, text, ";" if ";" in sample else ",")
