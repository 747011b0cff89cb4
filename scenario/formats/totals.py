"""The rows and columns of totals that spreadsheets and pandas put beside a matrix."""

import re
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.system import Array
from flockstep.scenario.formats.labelled import Fits, LabelledMatrix, undirected
from flockstep.scenario.reading import Reading, printable

_SUM = r"total(e?s?| général)|sum[as]?|s[ou]mme|gesamt(ergebnis|summe)?|σ|∑|all|(in|out)?[ _.-]?degree"
_MEAN = r"means?|averages?|avg|mittelwert|moyenne"
_MADE_BY: dict[str, tuple[Callable[..., Any], ...]] = {
    # A pivot table's total is whatever its cells are, and pandas' default is the mean.
    _SUM: (np.sum, np.mean, np.count_nonzero),
    _MEAN: (np.mean,),
    "median": (np.median,),
    "min(imum)?": (np.min,),
    "max(imum)?": (np.max,),
}
_ROUNDED = 1e-2


def is_total(label: str) -> bool:
    return bool(_functions(label))


def without_totals(
    found: LabelledMatrix, key: str, fits: Fits | None, where: str, reading: Reading
) -> LabelledMatrix:
    """A row or a column is left out, with a warning, if both its label and its numbers are a total's."""
    array, rows, columns, _ = found
    if not any(map(is_total, (*rows, *columns))):
        return found
    if array.ndim == 1:
        array = array[:, None] if len(rows) == array.size or len(columns) != array.size else array[None]
    down, across = (
        np.array([is_total(label) for label in labels] if len(labels) == size else [False] * size)
        for labels, size in zip((rows, columns), array.shape, strict=True)
    )
    own_rows, own_columns = ~_totals(array[:, ~across], rows, down), ~_totals(array[~down].T, columns, across)
    rest = array[own_rows][:, own_columns]
    rest = undirected(rest) if found.array.ndim == 1 else rest
    # A state may well be called "total", and then the matrix needs it.
    if fits is not None and not fits(rest):
        return found
    remedy = f"Delete it, or give it another label if it belongs to {key}."
    for side, labels, named, own in ("row", rows, down, own_rows), ("column", columns, across, own_columns):
        for label in map(printable, compress(labels, ~own)):
            problem = f"the {side} {label} only sums up the other {side}s, and was left out of {key}"
            reading.warn(where, problem, remedy)
        if len(named) > 1 and named[-1] and own[-1] and np.mean in _functions(labels[-1]):
            problem = (
                f"the {side} {printable(labels[-1])} is labelled like a total, but was read as part of {key}"
            )
            reading.warn(where, problem, remedy)
    return found._replace(
        array=rest, rows=list(compress(rows, own_rows)), columns=list(compress(columns, own_columns))
    )


def _functions(label: str) -> tuple[Callable[..., Any], ...]:
    """Those that may have made a row with this label."""
    word = re.sub(r"^(grand|sub|row|column|col)[ _.-]?| of .*|[.:]$", "", label.strip().casefold())
    return next((functions for words, functions in _MADE_BY.items() if re.fullmatch(words, word)), ())


def _totals(array: Array, labels: list[str], named: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those of the named rows that are what their labels say of the others, as a file rounds it."""
    others, result = array[~named], np.zeros_like(named)
    with np.errstate(all="ignore"):
        for i in np.flatnonzero(named) if others.size else ():
            misses = (abs(array[i] - function(others, axis=0)) for function in _functions(labels[i]))
            result[i] = any((miss <= _ROUNDED * abs(others).max(axis=0)).all() for miss in misses)
    return result
