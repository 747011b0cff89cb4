"""CSV: one row per sample and member."""

import re
from itertools import product
from typing import BinaryIO

import numpy as np
import orjson
from numpy.typing import NDArray

from flockstep.fleet.system import Array
from flockstep.recording.format import Block
from flockstep.recording.reader import Reader

_CELLS_AT_ONCE = 2**15

# The apostrophe is escaped too, so that dropping one from the front always gives the id back.
_FORMULA = re.compile(r"\s*[-+=@－＋＝＠']")
_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def write_csv(reader: Reader, file: BinaryIO) -> None:
    widths = {"y": reader.outputs, "u": reader.inputs, "yr": reader.outputs * reader.has_reference}
    signals = [f"{letter}{i + 1}" for letter, width in widths.items() for i in range(width)]
    file.write(",".join(["tick", "time", "agent", *signals]).encode() + b"\n")
    membership = None
    for block in reader.batches():
        if block.membership is not membership:
            membership = block.membership
            names = [_text_cell(name).encode() + b"," for name in membership.members]
            inputs = np.array([reader.model_inputs[model] for model in membership.models])
            lacking = np.zeros((len(names), len(signals)), bool)
            lacking[:, reader.outputs :][:, : reader.inputs] = np.arange(reader.inputs) >= inputs[:, None]
        step = max(1, _CELLS_AT_ONCE // lacking.size)
        for first in range(0, len(block.ticks), step):
            file.write(_rows(block.take(slice(first, first + step)), reader.dt, names, lacking))


def _text_cell(name: str) -> str:
    """An id that a spreadsheet shows and does not evaluate."""
    if _FORMULA.match(name) and not _NUMBER.fullmatch(name):
        name = f"'{name}"
    return '"' + name.replace('"', '""') + '"' if re.search('[",;]', name) else name


def _rows(block: Block, dt: float, names: list[bytes], lacking: NDArray[np.bool_]) -> bytes:
    outputs = block.y.shape[2]
    values = np.full((len(block.ticks), *lacking.shape), np.nan)
    values[..., :outputs] = block.y
    values[..., outputs : outputs + block.u.shape[2]] = block.u
    if block.yr is not None:
        values[..., -outputs:] = block.yr[:, None]
    times = _lines(block.ticks[:, None].astype(float) * dt)
    stamps = [b"\n%d,%b," % pair for pair in zip(block.ticks.tolist(), times, strict=True)]
    lines = _lines(values.reshape(-1, lacking.shape[1]))
    # JSON has no word for the infinities and NaN of a diverged run.
    for row in np.flatnonzero(~(np.isfinite(values) | lacking).all(axis=2)).tolist():
        sample, member = divmod(row, len(names))
        cells = zip(values[sample, member].tolist(), lacking[member], strict=True)
        lines[row] = ",".join("" if absent else repr(value) for value, absent in cells).encode()
    parts = lines * 2
    parts[::2], parts[1::2] = map(b"".join, product(stamps, names)), lines
    return b"".join(parts)[1:] + b"\n"


def _lines(rows: Array) -> list[bytes]:
    """The shortest digits that read back exactly, many times faster than `repr`. NaN is left empty."""
    return orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].replace(b"null", b"").split(b"],[")
