"""A graph given by its adjacency matrix or its Laplacian. By default, row i listens to column j."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse

from flockstep.common.errors import counted, listed
from flockstep.scenario import limits, values
from flockstep.scenario.formats.edge_files import Edge
from flockstep.scenario.formats.link_ends import DIVIDED, end_of_rows
from flockstep.scenario.formats.matrix_tables import counts
from flockstep.scenario.matrices import dimensions, is_square, labelled_matrix
from flockstep.scenario.reading import Invalid, Reading, printable
from flockstep.scenario.values import check_graph_size

_ROW_SUM = 1e-3
"""The share of a Laplacian's diagonal by which its row may miss zero, since files round their numbers."""


def matrix_links(
    value: Any, key: str, agents: Collection[str], reading: Reading
) -> tuple[list[str], list[Edge]] | None:
    """The agents in the order of the rows, and the links. `agents` is empty if the matrix is to name them."""
    labels, corner, path = list[str](), "", f"graph.{key}"
    if not sparse.issparse(value):
        if (found := labelled_matrix(value, path, reading, is_square)) is None:
            return None
        value, corner = np.atleast_2d(found.array), found.corner
        labels = _labels(found.rows, found.columns, agents, path, reading)
    size = value.shape[0]
    if value.shape != (size, size):
        problem = f"the matrix must be square, but it is {dimensions(value)}"
        raise Invalid(problem, "Give it a row and a column for each agent.")
    if agents and size != len(agents):
        problem = f"the matrix has {counted(size, 'row')}, but there are {counted(len(agents), 'agent')}"
        raise Invalid(problem, "Give it a row and a column for each agent, in the order of `agents`.")
    check_graph_size(size, 0)
    names = _names(labels if len(labels) == size else [], agents, size)
    entries = sparse.csr_array(value, dtype=float)
    entries.sum_duplicates()
    if not np.isfinite(entries.data).all():
        raise Invalid("the matrix has NaN or infinity", "Use finite numbers.")
    by_source = _rows_are_sources(corner, entries, path, reading)
    weights = (_from_laplacian(entries, by_source) if key == "laplacian" else entries).tocoo()
    weights.eliminate_zeros()
    check_graph_size(size, weights.nnz)
    _check_weights(weights, key)
    weights = weights.T if by_source else weights
    ends = zip(weights.col.tolist(), weights.row.tolist(), weights.data.tolist(), strict=True)
    return names, [(0, names[j], names[i], (weight, None, None)) for j, i, weight in ends]


def _rows_are_sources(corner: str, entries: Any, path: str, reading: Reading) -> bool:
    end = end_of_rows(corner)
    if end is None and all(parts := DIVIDED.split(corner)) and len(parts) > 1 and (entries != entries.T).nnz:
        problem = f"the corner {printable(corner)[:80]} is not understood, so each row listens to its columns"
        remedy = "Write from/to in it if the rows are the sources, and to/from if they are the listeners."
        reading.warn(reading.origin.locate(path), problem, remedy)
    return end == "from"


def _labels(
    rows: list[str], columns: list[str], agents: Collection[str], path: str, reading: Reading
) -> list[str]:
    """R and MATLAB head columns V1 or Var1 by themselves, so a heading alone may name nobody."""
    if rows and rows != columns and sorted(rows) == sorted(columns):
        raise Invalid("the rows and the columns name the agents in different orders", "Sort both alike.")
    if counts(columns, after="VXAar") and not set(rows) & set(columns):
        return rows if any(rows) else []
    if not any(rows) or (counts(rows) and agents and set(columns) == set(agents) != set(rows)):
        return columns
    if len(rows) == len(columns) and (set(rows) & set(columns) or not counts(rows)):
        _check_alike(rows, columns, agents, path, reading)
    return rows


def _check_alike(
    rows: list[str], columns: list[str], agents: Collection[str], path: str, reading: Reading
) -> None:
    """Where the rows are the listed agents, or the columns name none of them, a warning is enough."""
    beside, above = list(map(_spelling, rows)), list(map(_spelling, columns))
    if not (unlike := [i for i, pair in enumerate(zip(beside, above, strict=True)) if pair[0] != pair[1]]):
        return
    i = unlike[0]
    problem = f"row {i + 1} is labelled {rows[i][:80]}, but column {i + 1} is labelled {columns[i][:80]}"
    remedy = "Give the rows and the columns the same ids, in the same order."
    is_moved = any(above[j] in beside for j in unlike)
    if is_moved or (len(unlike) < len(rows) and set(rows) != set(agents)):
        raise Invalid(printable(problem), remedy)
    reading.warn(reading.origin.locate(path), f"{printable(problem)}; the rows' labels were used", remedy)


def _spelling(label: str) -> str:
    """What is left once R or MATLAB has made a variable's name of it."""
    return re.sub(r"[\W_]+|^x(?=\d)", "", label.casefold())


def _names(labels: list[str], agents: Collection[str], size: int) -> list[str]:
    """Labels count where they name the agents. Rows that are only numbered go by their order."""
    names = [] if counts(labels) and set(labels) != set(agents) else [values.label(text) for text in labels]
    if len(set(names)) < len(names):
        raise Invalid("two rows of the matrix have the same label", "Give each its agent's id.")
    strangers = [name for name in names if name not in agents]
    if agents and 0 < len(strangers) < len(names):
        problem = f"some rows are labelled with agents' ids, but {listed(strangers)} is no agent"
        raise Invalid(problem, "Label each row with its agent's id, or none.")
    if names and not (agents and strangers):
        return names
    return list(agents) or list(map(str, range(1, size + 1)))


def _from_laplacian(laplacian: Any, by_source: bool) -> Any:
    """Where the rows are the sources, the diagonal may balance either the rows or the columns."""
    diagonal = laplacian.diagonal()

    def unbalanced(axis: int) -> Any:
        return np.flatnonzero(abs(laplacian.sum(axis=axis)) > _ROW_SUM * abs(diagonal))

    if (rows := unbalanced(1)).size and (not by_source or unbalanced(0).size):
        remedy = "Write the sum of the row's weights on the diagonal. Roots go under `reference.roots`."
        if not diagonal.any():
            remedy = "If this is the adjacency matrix, give it as `adjacency`."
        elif not unbalanced(0).size:
            remedy = "Its columns do, so transpose it: row i listens to column j."
        raise Invalid(f"each row of a Laplacian sums to 0, but row {rows[0] + 1} does not", remedy)
    return sparse.diags_array(diagonal) - laplacian


def _check_weights(weights: Any, key: str) -> None:
    is_loop = weights.row == weights.col
    if not (wrong := np.flatnonzero(is_loop | (weights.data < 0) | (weights.data > limits.WEIGHT))).size:
        return
    first, weight = wrong[0], weights.data[wrong[0]]
    entry = f"row {weights.row[first] + 1}, column {weights.col[first] + 1}"
    if key == "laplacian" and weight < 0:
        raise Invalid(f"{entry} is positive", "Off its diagonal, a Laplacian holds the weights negated.")
    if (weights.data < 0).any() and is_loop.any():
        raise Invalid("this matrix has negative entries", "If it is a Laplacian, give it as `laplacian`.")
    if is_loop[first]:
        raise Invalid(f"{entry} is not 0, but an agent cannot listen to itself", "Make the diagonal 0.")
    try:
        values.weight(float(weight))
    except Invalid as error:
        raise Invalid(f"{error.problem} ({entry})", error.remedy) from None
