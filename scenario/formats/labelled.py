"""A matrix with the words that stood around it."""

from collections.abc import Callable
from typing import NamedTuple

from flockstep.fleet.system import Array

Fits = Callable[[Array], bool]
"""Whether a matrix has the shape that its place in the scenario demands."""


class LabelledMatrix(NamedTuple):
    """The numbers of a table, and the labels that stood beside and above them and in its corner, if any."""

    array: Array
    rows: list[str]
    columns: list[str]
    corner: str = ""


def undirected(array: Array) -> Array:
    """numpy.savetxt writes a row vector as a column, so a single row or column has no direction."""
    return array.ravel() if 1 in array.shape else array
