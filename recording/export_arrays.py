"""NumPy's .npz and MATLAB's .mat. `savez` and `savemat` need whole arrays, so the long ones are streamed."""

import math
import zipfile
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from flockstep.common.errors import Fault, InputError
from flockstep.fleet.system import Array
from flockstep.recording.format import Block
from flockstep.recording.reader import Reader
from flockstep.scenario.formats.mat_writing import cell_of_texts, doubles_header

_CELLS_AT_ONCE = 2**16
_MAT_BYTES = 2**31 - 256
"""The most that MATLAB reads of one variable, less its header."""


def write_npz(reader: Reader, file: BinaryIO) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        with archive.open("agents.npy", "w", force_zip64=True) as entry:
            np.save(entry, np.array(list(reader.agents)), allow_pickle=False)
        for name, shape in _shapes(reader).items():
            kind = "<i8" if name == "tick" else "<f8"
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                header = {"descr": kind, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(entry, header)
                for piece in _pieces(reader, name, shape):
                    entry.write(piece.astype(kind, copy=False).tobytes())


def write_mat(reader: Reader, file: BinaryIO) -> None:
    from scipy.io import savemat

    shapes = _shapes(reader)
    if (size := 8 * max(map(math.prod, shapes.values()))) > _MAT_BYTES:
        problem = f"its largest array takes {size / 2**30:.1f} GiB, and a .mat file holds up to 2 GiB in one"
        remedy = "Export to .npz or .csv, or record fewer ticks with --record-every."
        raise InputError(Fault(str(reader.path), problem, remedy))
    savemat(file, {})
    file.write(cell_of_texts("agents", list(reader.agents)))
    for name, shape in shapes.items():
        file.write(doubles_header(name, shape if len(shape) > 1 else (*shape, 1)))
        start, done = file.tell(), 0
        # MATLAB stores column by column, so each piece adds a strip to every column.
        for piece in _pieces(reader, name, shape):
            for column, strip in enumerate(np.ascontiguousarray(piece.T).reshape(-1, len(piece))):
                file.seek(start + 8 * (column * reader.samples + done))
                file.write(strip.data)
            done += len(piece)
        file.seek(start + 8 * math.prod(shape))


def _shapes(reader: Reader) -> dict[str, tuple[int, ...]]:
    samples, agents = reader.samples, len(reader.agents)
    return {
        "tick": (samples,),
        "time": (samples,),
        "error": (samples,),
        "y": (samples, agents, reader.outputs),
        "u": (samples, agents, reader.inputs),
        **({"yr": (samples, reader.outputs)} if reader.has_reference else {}),
    }


def _pieces(reader: Reader, name: str, shape: tuple[int, ...]) -> Iterator[Array]:
    """One array, some samples at a time. Each piece is overwritten by the next."""
    # With fewer samples, a large fleet's strips in a .mat file would be too short to write quickly.
    size = min(reader.samples, max(32, _CELLS_AT_ONCE // math.prod(shape[1:])))
    if name in ("tick", "time"):
        for first in range(0, reader.samples, size or 1):
            ticks = reader.every * np.arange(first, min(first + size, reader.samples), dtype=float)
            yield ticks if name == "tick" else ticks * reader.dt
        return
    piece, filled = np.full((size, *shape[1:]), np.nan), 0
    for block, columns in _placed(reader):
        values = getattr(block, name)
        where = (columns, slice(values.shape[2])) if values.ndim == 3 else ()
        while count := min(len(values), size - filled):
            piece[filled : filled + count, *where] = values[:count]
            values, filled = values[count:], filled + count
            if filled == size:
                yield piece
                piece[:], filled = np.nan, 0
    if filled:
        yield piece[:filled]


def _placed(reader: Reader) -> Iterator[tuple[Block, list[int]]]:
    """Each block, with its members' places among all who were ever members."""
    place, membership = {name: i for i, name in enumerate(reader.agents)}, None
    for block in reader.batches():
        if block.membership is not membership:
            membership, columns = block.membership, [place[name] for name in block.membership.members]
        yield block, columns
