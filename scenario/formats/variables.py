"""A variable of an archive, whatever kind of file holds it."""

from collections.abc import Callable
from typing import Any, NamedTuple

STRUCT, NUMBERS = "struct", "matrix"


class Variable(NamedTuple):
    """A variable that is not unpacked yet.

    kind: NUMBERS, STRUCT, or the name of something that cannot be read, such as "cell"
    load: gives the array of NUMBERS, or the variables of a STRUCT by their field names
    """

    kind: str
    load: Callable[[], Any] = dict
