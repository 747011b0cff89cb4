"""The links in a CSV file."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache
from itertools import chain, compress, islice, takewhile
from pathlib import Path
from typing import NamedTuple

from flockstep.common.errors import counted
from flockstep.scenario import limits, values
from flockstep.scenario.formats.link_ends import end_named, is_either_end, words_of
from flockstep.scenario.formats.matrix_tables import counts, matrix_in
from flockstep.scenario.formats.tables import Row, Table
from flockstep.scenario.graphs.link_maker import Written
from flockstep.scenario.reading import Invalid, Reading, format_value, place, printable

Edge = tuple[int, str, str, Written]
"""Where it was written (a line or an index), the source, the listener, and what else it says."""

_HEADINGS = {
    **dict.fromkeys(("weight", "weights", "w"), "weight"),
    **dict.fromkeys(("delay", "delay s", "delay seconds"), "delay"),
    "loss": "loss",
}
_FORM = "Write each link as from,to or from,to,weight."
_BOTH_WAYS = {"": False, "directed": False, "undirected": True, "mutual": True}
"""The values of Gephi's `Type` column."""
AS_A_MATRIX = "Give it as graph: {{adjacency: {0}}} or as graph: {{laplacian: {0}}}."
_AS_A_LIST = "If each row is an agent and then all who listen to it, end the file's name with .adjlist."

# How numpy and pandas write a whole number. 1.000 is not here, since it may be a thousand.
_WHOLE_FLOAT = re.compile(r"\d{1,15}[.,](0{1,2}|0{4,})|\d([.,]\d+)?[eE]\+\d\d?")


class _Columns(NamedTuple):
    """The last row before the links, the columns that matter, and how many there may be."""

    heading: Row
    source: int
    listener: int
    weight: int | None
    width: int
    direction: int | None = None
    delay: int | None = None
    loss: int | None = None


def edges_in(table: Table, agents: Collection[str], undirected: bool, reading: Reading) -> Iterator[Edge]:
    def check_size(above: int) -> None:
        lines = table.text.count("\n") - table.text.count("\n\n") - table.text.count("\n#")
        values.check_graph_size(0, (lines - above) * (1 + undirected))

    # A title and a heading take a few lines at most.
    check_size(20)
    if (columns := _by_heading(table, agents, reading)) is None:
        _check_is_no_matrix(table)
        _check_is_no_adjacency_list(table, reading)
        columns = _by_position(table, agents, reading)
    (start, heading), source, listener, weights, width, direction, delays, losses = columns
    check_size(start)
    by_agent = next((i for i in (source, listener) if is_either_end(_cell(heading, i))), None)
    by_agent = by_agent if any(map(end_named, heading)) else None

    def links() -> Iterator[Row]:
        # Files that were joined end to end repeat their heading.
        return (row for row in table.rows() if row[0] > start and row[1] != heading)

    def agent(cell: str) -> str:
        if cell.isdigit() or cell in agents or not _WHOLE_FLOAT.fullmatch(cell):
            return values.label(cell)
        return values.label(float(cell.replace(",", ".")))

    numeric = [column for column in (weights, delays, losses) if column is not None]
    # Put off, since it reads the whole file where that has no decimal mark.
    respelt = cache(lambda: table.number_reader(_cell(cells, i) for i in numeric for _, cells in links()))

    def number(cells: list[str], column: int | None, read: Callable[[str], float]) -> float | None:
        if column is None or not (written := _cell(cells, column)):
            return None
        return read(written if written.isdigit() else respelt()(written))

    for line, cells in links():
        try:
            # A table with a row for each agent has no link in the root's.
            if _cell(cells, by_agent) and not _cell(cells, source if by_agent == listener else listener):
                continue
            if not max(source, listener) < len(cells) <= width:
                remedy = _FORM + " Quote a decimal comma." * (len(cells) > width and table.separator == ",")
                raise Invalid(f"this row has {counted(len(cells), 'cell')}", f"{remedy} {_AS_A_LIST}")
            weight = number(cells, weights, values.weight)
            written = weight, number(cells, delays, values.link_delay), number(cells, losses, values.loss)
            if (both_ways := _BOTH_WAYS.get(_cell(cells, direction).casefold())) is None:
                problem = f"{format_value(_cell(cells, direction))} is no type of link"
                raise Invalid(problem, "Write Directed or Undirected.")
            ends = agent(cells[source]), agent(cells[listener])
            yield line, *ends, written
            if both_ways and ends[0] != ends[1]:
                yield line, ends[1], ends[0], written
        except Invalid as error:
            reading.add(place(table.file, line), error.problem, error.remedy)


def with_blanks_noticed(edges: Iterable[Edge], file: str, reading: Reading) -> Iterator[Edge]:
    """The same links, and then a warning if some have a weight and others have none."""
    blank, is_weighted = None, False
    for edge in edges:
        if edge[3][0] is None:
            blank = blank or edge
        else:
            is_weighted = True
        yield edge
    if blank and is_weighted:
        line, source, listener, _ = blank
        problem = f"the link from {source} to {listener} has a blank weight among others, and was given 1"
        remedy = "Fill it in, or set `weight` beside `file` for all such links."
        reading.warn(place(file, line), problem, remedy)


def warn_of_unused(names: list[str], noun: str, has_weights: bool, where: str, reading: Reading) -> None:
    if names:
        shown = printable(", ".join(names))[:80]
        problem = f"the {noun}s {shown} are not used" if len(names) > 1 else f"the {noun} {shown} is not used"
        remedy = "Remove what is not needed." if has_weights else "If it holds the weights, call it `weight`."
        if re.search("delay|latency|loss|drop", shown, re.IGNORECASE):
            remedy = "Call a delay in seconds `delay`, and the chance of a loss, from 0 to below 1, `loss`."
        reading.warn(where, problem, remedy)


def _cell(cells: list[str], column: int | None) -> str:
    return cells[column] if column is not None and column < len(cells) else ""


def _role(cell: str) -> str | None:
    # In "loss %" the sign says that the column is no share of 1.
    return None if "%" in cell else end_named(cell) or _HEADINGS.get(" ".join(words_of(cell)))


def column_roles(cells: list[str]) -> list[str | None]:
    """Beside one end, as in "agent, listens to", a column of agents is the other."""
    roles = list(map(_role, cells))
    # Beside `from`, a column such as "leader" is about something else.
    is_plain = [words_of(cell) in (["from"], ["source"], ["to"], ["target"]) for cell in cells]
    taken = set(compress(roles, is_plain))
    roles = [
        role if plain or role not in taken else None for role, plain in zip(roles, is_plain, strict=True)
    ]
    either = [i for i, cell in enumerate(cells) if is_either_end(cell)]
    if roles[2:] == ["weight"]:
        either = [i for i, role in enumerate(roles) if not role]
    if len(lacking := {"from", "to"}.difference(roles)) == len(either) == 1:
        roles[either[0]] = lacking.pop()
    return roles


def _by_heading(table: Table, agents: Collection[str], reading: Reading) -> _Columns | None:
    # numpy.savetxt writes the heading as a comment.
    top = list(islice(table.rows(comments=True), 20))
    for line, written in top:
        cells = written[1:] if written[0] == "#" and table.separator == " " else written
        roles = column_roles(cells)
        # Where spaces part the cells, a title or a comment is a row too.
        widths = (len(row) for below, row in top if below > line and not row[0].startswith("#"))
        if table.separator == " " and not all(roles) and len(cells) > max(widths, default=0):
            continue
        if "weight" in roles and ("from" in roles) != ("to" in roles) and "w" not in cells:
            raise table.invalid(line, "the heading lacks a `from` or a `to` column", _FORM)
        if "from" not in roles or "to" not in roles:
            continue
        ends = cells[roles.index("from")], cells[roles.index("to")]
        if "from" not in cells and _is_a_link(table, (line, written), ends, agents, reading):
            return None
        if any(roles.count(role) > 1 for role in roles if role):
            raise table.invalid(line, "two columns have the same meaning", "Keep one of the two.")
        direction = _other_columns(table, line, cells, roles, reading)
        weight, delay, loss = (roles.index(role) if role in roles else None for role in values.OF_A_LINK)
        places = roles.index("from"), roles.index("to")
        return _Columns((line, cells), *places, weight, len(cells), direction, delay, loss)
    return None


def _is_a_link(
    table: Table, row: Row, ends: tuple[str, str], agents: Collection[str], reading: Reading
) -> bool:
    """Agents may be called leader and follower too. Then they are listed, or are in other links."""
    line, written = row
    if written[0].startswith("#") or "weight" in map(_role, written):
        return False
    if agents:
        above = takewhile(lambda other: other[0] <= line, table.rows())
        return any(sum(cell in agents for cell in cells) > 1 for _, cells in above)
    others = (cells for _, cells in table.rows() if cells != written)
    if (first := next(others, None)) is None:
        return True
    # The count spares reading a large file once more.
    if all(table.text.count(end) == 1 for end in ends):
        return False
    shared = set(ends).intersection(chain(first, chain.from_iterable(others)))
    if len(shared) == 1 and not any(is_either_end(cell) or _is_number(cell) for cell in written):
        problem = f"the row {printable(', '.join(ends))} may be a heading, but was read as a link"
        remedy = "Head the columns from,to to be plain, or list `agents`."
        reading.warn(place(table.file, line), problem, remedy)
    return bool(shared)


def _other_columns(
    table: Table, line: int, heading: list[str], roles: list[str | None], reading: Reading
) -> int | None:
    """Find Gephi's `Type`, and warn of the rest. A link's own id, or an empty column, says nothing."""
    others = [i for i, name in enumerate(heading) if name.casefold() not in ("", "id") and not roles[i]]

    def cells_of(column: int) -> Iterator[str]:
        return (_cell(cells, column) for below, cells in table.rows() if below > line and cells != heading)

    direction = next((i for i in others if heading[i].casefold() == "type"), None)
    if direction is not None and not any(
        cell and cell.casefold() in _BOTH_WAYS for cell in cells_of(direction)
    ):
        direction = None
    empty = set(others)
    for below, cells in table.rows() if others else ():
        if below > line and not (empty := {i for i in empty if not _cell(cells, i)}):
            break
    unused = [heading[i] for i in others if i != direction and i not in empty]
    warn_of_unused(unused, "column", "weight" in roles, place(table.file, line), reading)
    return direction


def _check_is_no_matrix(table: Table) -> None:
    """A square of three or more numbers a side, with a zero or negative one, cannot be a list of links."""
    width = max((len(cells) for _, cells in islice(table.rows(), 20)), default=0)
    if not 3 <= width <= limits.MATRIX_SIDE + 1 or len(list(islice(table.rows(), width + 20))) > width + 5:
        return
    try:
        array = matrix_in(table, "adjacency", lambda array: array.shape == array.T.shape, Reading()).array
    except Invalid:
        return
    size = len(array)
    if array.shape == (size, size) and size >= 3 and (size > 3 or array[:, 2].min() <= 0):
        looks_like_one = not array.diagonal().any() or ((array.diagonal() >= 0).all() and array.min() < 0)
        if looks_like_one or size > 4:
            remedy = AS_A_MATRIX.format(f"{{file: {printable(Path(table.file).name)}}}")
            raise table.invalid(None, f"this is a {size}×{size} matrix, and not a list of links", remedy)


def _check_is_no_adjacency_list(table: Table, reading: Reading) -> None:
    """Such a list has one row for each agent, and in its third column agents where weights would be."""
    firsts, seconds, thirds = set(), set(), set()
    for _, cells in table.rows():
        if len(cells) > 3 or cells[0] in firsts or len(set(cells)) < len(cells):
            return
        firsts.add(cells[0])
        seconds.update(cells[1:2])
        values.check_graph_size(len(firsts) - 20, 0)
        thirds.update(cells[2:])
    if not thirds or not thirds <= firsts | seconds:
        return
    problem = "the third column may hold weights, or the second neighbours of an adjacency list"
    remedy = f"If it holds weights, head the columns from, to and weight. {_AS_A_LIST}"
    if table.separator == " " and seconds | thirds <= firsts:
        raise table.invalid(None, f"this is ambiguous: {problem}", remedy)
    reading.warn(place(table.file, None), f"{problem}; it was read as weights", remedy)


def _by_position(table: Table, agents: Collection[str], reading: Reading) -> _Columns:
    """With no known heading, pass over the first rows only where they cannot be links."""
    top = list(islice(table.rows(), 20))
    heading: Row = (0, [])
    # R and pandas leave a gap above their row numbers.
    if (
        len(top) > 1
        and not top[0][1][0]
        and all(row[0] and len(row) == len(top[0][1]) > 2 for _, row in top[1:])
    ):
        if not counts(top[0][1][1:], after="VX"):
            _warn_of_heading(table, top[0], reading)
        return _Columns(top[0], 1, 2, 3, 4)
    while len(top) > 1 and _is_title(top[0][1], top[-1][1], agents, table):
        heading = top.pop(0)
        if sum(map(bool, heading[1])) > 1:
            _warn_of_heading(table, heading, reading)
            break
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in top), default=0)
    return _Columns(heading, margin, margin + 1, margin + 2, margin + 3)


def _warn_of_heading(table: Table, heading: Row, reading: Reading) -> None:
    problem = f"the row {printable(', '.join(heading[1]))[:80]} was taken for a heading"
    reading.warn(place(table.file, heading[0]), problem, "Head the columns from,to,weight to be plain.")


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
