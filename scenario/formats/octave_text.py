"""The variables of a file in Octave's text format, which its `save` writes unless told otherwise."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from flockstep.fleet.system import Array
from flockstep.scenario import limits
from flockstep.scenario.formats.variables import NUMBERS, STRUCT, Variable
from flockstep.scenario.values import check_size

_BEGINNING = re.compile(r"^[#%] name: (\S+) *\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_SETTING = re.compile(r"^[#%] (\w+): *(\S*)", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*$", re.MULTILINE)
_NUMERIC = re.compile(
    r"((float|u?int\d+|bool|diagonal|float diagonal|permutation|sparse|sparse bool) |null_)?matrix"
    r"|((float|u?int\d+) )?scalar|bool|(double_)?range"
)

_Block = tuple[str, str, str]
"""A variable's name, its type, and the text up to the next name."""


def is_octave_text(text: str) -> bool:
    return text.startswith(("# Created by Octave", "% Created by Octave")) or bool(_BEGINNING.match(text))


def octave_variables(text: str) -> dict[str, Variable]:
    pieces = _BEGINNING.split(re.sub(r"\r\n?", "\n", text), limits.VARIABLES)
    blocks = zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True)
    return dict(_variable(block, blocks, 0) for block in blocks)


def _variable(block: _Block, following: Iterator[_Block], depth: int) -> tuple[str, Variable]:
    """A struct, a cell or an object is followed by its contents, which this takes from `following`."""
    name, kind, text = block[0], block[1].strip(), block[2]
    if _NUMERIC.fullmatch(kind):
        return name, Variable(NUMBERS, partial(_matrix, kind, text))
    if depth > limits.NESTING:
        raise ValueError(name)
    settings = dict(_SETTING.findall(text))
    count = 0
    if kind == "cell":
        sizes = _words(text) if "ndims" in settings else [settings["rows"], settings["columns"]]
        count = int(np.prod(list(map(int, sizes))))
    elif kind in ("scalar struct", "struct", "class"):
        count = int(settings["length"])
    contents = dict(_variable(next(following), following, depth + 1) for _ in range(count))
    if kind == "scalar struct":
        return name, Variable(STRUCT, contents.copy)
    return name, Variable({"struct": "struct array", "class": "object"}.get(kind, kind.removeprefix("sq_")))


def _matrix(kind: str, text: str) -> Array:
    settings = dict(_SETTING.findall(text))
    numbers = np.array([word.replace("NA", "nan") for word in _words(text)], float)
    if kind.endswith("range"):
        first, last, step = numbers[:3]
        check_size(count := int((last - first) / step + 1e-9) + 1)
        return np.asarray(first + step * np.arange(count))[None]
    if kind.endswith(("scalar", "bool")):
        return numbers.reshape(1, 1)
    if "ndims" in settings:
        rank = int(settings["ndims"])
        return numbers[rank:].reshape(numbers[:rank].astype(int), order="F")
    shape = [int(settings.get("size") or settings[side]) for side in ("rows", "columns")]
    check_size(*shape)
    array = np.zeros(shape)
    if "diagonal" in kind:
        array[np.diag_indices(min(shape))] = numbers.reshape(min(shape))
    elif "permutation" in kind:
        array[numbers.astype(int).reshape(shape[0]) - 1, np.arange(shape[0])] = 1
        return array if settings["orient"] == "c" else array.T
    elif "sparse" in kind:
        rows, columns, entries = numbers.reshape(int(settings["nnz"]), 3).T
        array[rows.astype(int) - 1, columns.astype(int) - 1] = entries
    else:
        array[:] = numbers.reshape(shape)
    return array


def _words(text: str) -> list[str]:
    return _COMMENT.sub("", text).split()
