"""A matrix kept in a file: a variable of an archive, or a CSV table."""

from pathlib import Path

from flockstep.scenario import limits
from flockstep.scenario.formats.archives import ARCHIVES, Archive
from flockstep.scenario.formats.files import read_text
from flockstep.scenario.formats.labelled import Fits, LabelledMatrix
from flockstep.scenario.formats.matrix_tables import matrix_in
from flockstep.scenario.formats.octave_text import is_octave_text
from flockstep.scenario.formats.tables import table_of
from flockstep.scenario.reading import Invalid, Reading, format_value


def read_matrix(
    path: Path, name: str | None, key: str, fits: Fits | None, reading: Reading
) -> LabelledMatrix:
    """The matrix for `key`. An archive gives the variable `name`, else `key`, else its only one."""
    suffix = path.suffix.lower()
    if suffix not in ARCHIVES:
        if suffix not in (".csv", ".tsv", ".txt", ".dat"):
            remedy = "Use a .mat, .npz or .csv file."
            raise Invalid(f"{format_value(path.name)} is no kind of matrix file", remedy)
        if not is_octave_text(text := read_text(path, limits.DATA_BYTES, reading)):
            if name not in (None, key):
                raise Invalid("a CSV file holds one matrix, which has no name", "Leave out `name`.")
            return matrix_in(table_of(text, str(path)), key, fits, reading)
    archive = Archive(path)
    return LabelledMatrix(archive.matrix(archive.name_for(key, name)), [], [])
