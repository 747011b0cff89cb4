"""The links in a CSV file."""

import re
from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import NamedTuple

from flockstep.protocol.errors import counted
from flockstep.scenario import values
from flockstep.scenario.formats.tables import Row, Table
from flockstep.scenario.reading import Invalid, Reading, place, printable

Edge = tuple[int, str, str, float | None]
"""Where it was written (a line or an index), the source, the listener, and the weight if one is given."""

_HEADINGS = {
    **dict.fromkeys(("from", "source", "src", "sender", "tail"), "from"),
    **dict.fromkeys(("to", "target", "dst", "dest", "destination", "listener", "receiver", "head"), "to"),
    **dict.fromkeys(("weight", "weights", "w"), "weight"),
}
_FORM = "Write each link as from,to or from,to,weight."

# How numpy and pandas write a whole number. 1.000 is not here, since it may be a thousand.
_WHOLE_FLOAT = re.compile(r"\d{1,15}[.,](0{1,2}|0{4,})|\d([.,]\d+)?[eE]\+\d\d?")


class _Columns(NamedTuple):
    """The last row before the links, the columns that matter, and how many there may be."""

    heading: Row
    source: int
    listener: int
    weight: int | None
    width: int


def edges_in(table: Table, agents: Collection[str], reading: Reading) -> Iterator[Edge]:
    columns = _by_heading(table, reading) or _by_position(table, agents, reading)
    (start, heading), source, listener, column, width = columns

    def links() -> Iterator[Row]:
        # Files that were joined end to end repeat their heading.
        return (row for row in table.rows() if row[0] > start and row[1] != heading)

    def weight_in(cells: list[str]) -> str:
        return cells[column] if column is not None and column < len(cells) else ""

    def agent(cell: str) -> str:
        if cell.isdigit() or cell in agents or not _WHOLE_FLOAT.fullmatch(cell):
            return values.label(cell)
        return values.label(float(cell.replace(",", ".")))

    respelt = table.number_reader(weight_in(cells) for _, cells in links() if column is not None)
    for line, cells in links():
        try:
            if not max(source, listener) < len(cells) <= width:
                remedy = _FORM + (" Quote a decimal comma." if len(cells) > width else "")
                raise Invalid(f"this row has {counted(len(cells), 'cell')}", remedy)
            weight = values.weight(respelt(written)) if (written := weight_in(cells)) else None
            yield line, agent(cells[source]), agent(cells[listener]), weight
        except Invalid as error:
            reading.add(place(table.file, line), error.problem, error.remedy)


def _role(cell: str) -> str | None:
    words = [word for word in re.split(r"[\W_]+", cell.casefold()) if word not in ("", "id", "node", "agent")]
    return _HEADINGS.get(words[0]) if len(words) == 1 else None


def _by_heading(table: Table, reading: Reading) -> _Columns | None:
    # numpy.savetxt writes the heading as a comment.
    top = list(islice(table.rows(comments=True), 20))
    for line, written in top:
        cells = written[1:] if written[0] == "#" and table.separator == " " else written
        roles = [_role(cell) for cell in cells]
        if "weight" in roles and ("from" in roles) != ("to" in roles) and "w" not in cells:
            raise table.invalid(line, "the heading lacks a `from` or a `to` column", _FORM)
        if "from" not in roles or "to" not in roles:
            continue
        # A link between agents that are called source and target, say, shares them with other links.
        ends = {cells[roles.index("from")], cells[roles.index("to")]}
        if "from" not in cells and any(row != written and ends & set(row) for _, row in top):
            return None
        if any(roles.count(role) > 1 for role in ("from", "to", "weight")):
            raise table.invalid(line, "two columns have the same meaning", "Keep one from, to and weight.")
        unused = [cell for cell, role in zip(cells, roles, strict=True) if cell and role is None]
        if unused and "weight" not in roles:
            problem = f"the column {printable(', '.join(unused))[:80]} is not used"
            reading.warn(place(table.file, line), problem, "If it holds the weights, call it `weight`.")
        weight = roles.index("weight") if "weight" in roles else None
        return _Columns((line, cells), roles.index("from"), roles.index("to"), weight, len(cells))
    return None


def _by_position(table: Table, agents: Collection[str], reading: Reading) -> _Columns:
    """With no known heading, pass over the first rows only where they cannot be links."""
    top = list(islice(table.rows(), 20))
    heading: Row = (0, [])
    while len(top) > 1 and _is_title(top[0][1], top[-1][1], agents, table):
        heading = line, cells = top.pop(0)
        if sum(map(bool, cells)) > 1:
            problem = f"the row {printable(', '.join(cells))[:80]} was taken for a heading"
            reading.warn(place(table.file, line), problem, "Head the columns from,to,weight to be plain.")
            break
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in top), default=0)
    return _Columns(heading, margin, margin + 1, margin + 2, margin + 3)


def _is_title(cells: list[str], link: list[str], agents: Collection[str], table: Table) -> bool:
    """Words that name no agent: one alone, or above numbers, or where the agents are known."""
    words = set(cells) - {""}
    if any(map(_is_number, words)):
        return False
    above_numbers = any(word and _is_number(below) for word, below in zip(cells, link, strict=False))
    if not (len(words) == 1 or above_numbers or agents):
        return False
    if agents:
        return not any(word in agents for word in words)
    return words.isdisjoint(chain.from_iterable(row for _, row in table.rows() if row != cells))


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell) is not None
