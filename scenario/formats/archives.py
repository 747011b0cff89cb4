"""The variables of a .mat or .npz file."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from flockstep.protocol.system import Array
from flockstep.scenario import limits
from flockstep.scenario.formats.files import read_bytes
from flockstep.scenario.reading import Invalid, choices, format_value, printable
from flockstep.scenario.values import check_size

_SAVE_AGAIN = {
    ".mat": "Save it again with save('model.mat', 'A', 'B', 'C', '-v7').",
    ".npz": "Save it again with numpy.savez('model.npz', A=A, B=B, C=C), from arrays of real numbers.",
}
ARCHIVES = tuple(_SAVE_AGAIN)
_NOT_NUMERIC = ("cell", "struct", "object", "char", "function", "opaque", "unknown")
_MAT_HEADER, _MAT_COMPRESSED = 128, 15
_MAT_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}


class Archive:
    """A variable is unpacked only when asked for, and if it is small."""

    def __init__(self, path: Path) -> None:
        self._name, self._suffix = printable(str(path)), path.suffix.lower()
        self._raw = read_bytes(path, limits.DATA_BYTES)
        if self._raw.startswith((b"MATLAB 7.3", b"\x89HDF")):
            raise self._invalid("is a v7.3 (HDF5) file, which cannot be read")
        with self._unpacking():
            if self._suffix == ".mat":
                from scipy.io import whosmat

                self._listed = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(self._raw))}
                self.names = [name for name in self._listed if not name.startswith("__")]
            else:
                self._npz = np.lib.npyio.NpzFile(io.BytesIO(self._raw), allow_pickle=False)
                self.names = list(self._npz.files)

    def matrix(self, name: str) -> Array:
        if name not in self.names:
            remedy = choices(name, self.names, "variables") if self.names else _SAVE_AGAIN[self._suffix]
            raise Invalid(f"{self._name} has no variable {format_value(name)}", remedy)
        with self._unpacking():
            array = self._from_mat(name) if self._suffix == ".mat" else self._from_npz(name)
            if array.dtype.kind == "c" and not array.imag.any():
                array = array.real
            if array.dtype.kind not in "biuf" or array.ndim > 2:
                raise self._invalid(f"holds {format_value(name)}, but not as a matrix of real numbers")
            check_size(*array.shape)
            return np.array(array, float, order="C", ndmin=1)

    def _from_mat(self, name: str) -> Any:
        from scipy.io import loadmat

        shape, kind = self._listed[name]
        if kind in _NOT_NUMERIC or len(shape) > 2:
            raise self._invalid(f"holds {format_value(name)} as a {kind}, and not as a matrix")
        check_size(*shape)
        array = loadmat(_checked_variable(self._raw, name))[name]
        if kind != "sparse":
            return array
        sparse = array.tocsc()
        sparse.check_format()
        return sparse.toarray()

    def _from_npz(self, name: str) -> Any:
        if self._npz.zip is None or self._npz.zip.getinfo(f"{name}.npy").file_size > limits.DATA_BYTES:
            check_size(limits.MATRIX_SIDE + 1)
        return self._npz[name]

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except Invalid:
            raise
        except Exception:
            # On damaged input these readers raise nearly every built-in exception.
            raise self._invalid(f"is damaged, or is no {self._suffix} file of plain matrices") from None

    def _invalid(self, problem: str) -> Invalid:
        return Invalid(f"{self._name} {problem}", _SAVE_AGAIN[self._suffix])


def _checked_variable(raw: bytes, name: str) -> io.BytesIO:
    """A .mat file with this variable alone. scipy trusts its type codes, and crashes on a damaged one."""
    from scipy.io.matlab import matfile_version, varmats_from_mat

    if matfile_version(io.BytesIO(raw))[0] == 0:
        return io.BytesIO(raw)
    alone: bytes = dict(varmats_from_mat(io.BytesIO(raw)))[name].getvalue()
    tag = struct.Struct("<II" if raw[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM" else ">II")
    body = alone[_MAT_HEADER:]
    if tag.unpack_from(body)[0] == _MAT_COMPRESSED:
        body = zlib.decompressobj().decompress(body[tag.size :], limits.DATA_BYTES)
    # The first element holds the array's flags, and scipy takes its length for granted.
    position = 3 * tag.size
    while position < len(body):
        code, size = tag.unpack_from(body, position)
        # An element of up to four bytes lies within its tag, and has its size in the code's upper half.
        position += tag.size + (0 if code >> 16 else size + -size % 8)
        if code & 0xFFFF not in _MAT_DATA_TYPES or position > len(body):
            raise ValueError(code)
    return io.BytesIO(alone[:_MAT_HEADER] + body)
