"""A file of named variables: MATLAB's and Octave's .mat, or numpy's .npz."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flockstep.fleet.system import Array
from flockstep.scenario import limits
from flockstep.scenario.formats.files import read_bytes
from flockstep.scenario.formats.mat_files import mat_variables
from flockstep.scenario.formats.octave_text import is_octave_text, octave_variables
from flockstep.scenario.formats.variables import NUMBERS, STRUCT, Variable
from flockstep.scenario.reading import Invalid, choices, format_value, printable
from flockstep.scenario.values import check_size

_SAVE_AGAIN = {
    ".mat": "Save it again with save('model.mat', 'A', 'B', 'C', '-v7').",
    ".npz": "Save it again with numpy.savez('model.npz', A=A, B=B, C=C), from arrays of real numbers.",
}
ARCHIVES = tuple(_SAVE_AGAIN)
_UNREADABLE = {
    (b"MATLAB 7.", b"\x89HDF"): "a v7.3 (HDF5) file",
    (b"Octave-1-",): "in Octave's own binary format",
    (b"\x1f\x8b",): "compressed with gzip, as by Octave's -zip",
}
_TAKE_APART = "Save a system's numbers: [A, B, C, D] = ssdata(sys), or [num, den] = tfdata(sys, 'v')."


class Archive:
    """A variable is unpacked only when asked for, and if it is small. `plant.A` names a struct's field."""

    def __init__(self, path: Path) -> None:
        self._name, self._suffix = printable(str(path)), ".npz" if path.suffix.lower() == ".npz" else ".mat"
        raw = read_bytes(path, limits.DATA_BYTES)
        for beginnings, what in _UNREADABLE.items():
            if raw.startswith(beginnings):
                raise self._invalid(f"is {what}, which cannot be read")
        with self._unpacking():
            if self._suffix == ".npz":
                npz = np.lib.npyio.NpzFile(io.BytesIO(raw), allow_pickle=False)
                self._variables = {name: Variable(NUMBERS, partial(_entry, npz, name)) for name in npz.files}
            elif is_octave_text(raw[:200].decode(errors="replace")):
                self._variables = octave_variables(raw.decode(errors="replace"))
            elif raw.strip() and not raw.translate(None, b"0123456789+-.eE, \t\r\n"):
                problem = f"{self._name} is a table of numbers, as `save -ascii` writes"
                raise Invalid(problem, "End its name with .txt.")
            else:
                self._variables = mat_variables(raw)

    def names(self, struct: str = "") -> list[str]:
        """The variables, or the fields of a struct."""
        if not struct:
            return list(self._variables)
        if not self.is_struct(struct):
            raise Invalid(f"{format_value(struct)} in {self._name} is no struct", "Leave out `name`.")
        with self._unpacking():
            return list(self._find(struct).load())

    def is_struct(self, name: str) -> bool:
        return self._find(name).kind == STRUCT

    def name_for(self, key: str, name: str | None) -> str:
        """The variable `name`, else `key`, else the only one. Of a struct, it is the field `key`."""
        names = self.names()
        only = len(names) == 1 and names[0] not in set("ABCDEGS")
        name = name or (names[0] if only else key)
        return f"{name}.{key}" if self.is_struct(name) and key in self.names(name) else name

    def matrix(self, name: str) -> Array:
        variable = self._find(name)
        if variable.kind != NUMBERS:
            remedy = _TAKE_APART if variable.kind in ("object", "opaque", "cell") else _SAVE_AGAIN[".mat"]
            if variable.kind == STRUCT:
                fields = [f"{name}.{field}" for field in self.names(name)]
                remedy = f"Give one field as `name`. {choices('', fields, 'fields')}"
            what = f"{'an' if variable.kind.startswith('o') else 'a'} {printable(variable.kind[:40])}"
            raise Invalid(f"{self._name} holds {format_value(name)} as {what}, and not as a matrix", remedy)
        with self._unpacking():
            array = variable.load()
            if array.dtype.kind == "c" and not array.imag.any():
                array = array.real
            if array.dtype.kind not in "biuf" or array.ndim > 2:
                raise self._invalid(f"holds {format_value(name)}, but not as a matrix of real numbers")
            check_size(*array.shape)
            return np.array(array, float, order="C", ndmin=1)

    def _find(self, name: str) -> Variable:
        if name in self._variables:
            return self._variables[name]
        struct, _, field = name.rpartition(".")
        known = self._variables
        if struct and self._suffix == ".mat" and name.count(".") <= limits.NESTING:
            if (outer := self._find(struct)).kind != STRUCT:
                problem = f"{format_value(struct)} in {self._name} is no single struct, so it has no fields"
                raise Invalid(f"{problem} to read", _TAKE_APART)
            with self._unpacking():
                known = {f"{struct}.{inner}": variable for inner, variable in outer.load().items()}
            if name in known:
                return known[name]
        remedy = choices(name, known, "variables") if known else _SAVE_AGAIN[self._suffix]
        if any(variable.kind in ("object", "opaque") for variable in known.values()):
            remedy += f" {_TAKE_APART}"
        elif holder := next((outer for outer, variable in known.items() if variable.kind == STRUCT), None):
            remedy += f" A struct's field is named as in {printable(holder)}.{printable(field)}."
        raise Invalid(f"{self._name} has no variable {format_value(name)}", remedy)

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


def _entry(npz: Any, name: str) -> Any:
    if npz.zip.getinfo(f"{name}.npy").file_size > limits.DATA_BYTES:
        check_size(limits.MATRIX_SIDE + 1)
    return npz[name]
