"""An FMU's zip file, and the limits past which it is refused before the time or the memory is spent."""

import io
import zipfile
from pathlib import Path, PurePosixPath
from xml.parsers import expat

from flockstep.common.errors import Fault, InputError

_DESCRIPTION = "modelDescription.xml"
_MIB = 2**20
_UNPACKED_MIB, _DESCRIPTION_MIB, _FILES = 1024, 64, 100_000
_VARIABLES, _TAGS_AND_ATTRIBUTES = 250_000, 4_000_000
_LONGEST_TAG = 4 * _MIB
_SMALLER = "Export a smaller model, or hide its inner variables."


def check_limit(path: Path, count: float, most: int, what: str, remedy: str = _SMALLER) -> None:
    """`what` says what the FMU has, with {} for the count."""
    if count > most:
        problem = f"{what.format(f'{count:,.0f}')}, and the limit is {most:,}"
        raise InputError(Fault(str(path), problem, remedy))


def read_archive(path: Path) -> tuple[bytes, dict[PurePosixPath, bytes]]:
    """Its description, and the first bytes of each library. Raises InputError, or what zipfile does."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        # zipfile gives no more of a member than the size that is stated here.
        size = sum(member.file_size for member in members)
        remedy = "Leave out the resources that it does not need."
        check_limit(path, size / _MIB, _UNPACKED_MIB, "it unpacks to {} MiB", remedy)
        check_limit(path, len(members), _FILES, "it holds {} files", remedy)
        size = archive.getinfo(_DESCRIPTION).file_size
        check_limit(path, size / _MIB, _DESCRIPTION_MIB, f"its {_DESCRIPTION} has {{}} MiB")
        # Other methods are unpacked in one piece, whatever size is stated.
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            problem = "it is not compressed by deflate, as FMI demands"
            raise InputError(Fault(str(path), problem, "Zip it again with that method."))
        if (broken := archive.testzip()) is not None:
            raise ValueError(f"{broken} fails its checksum")
        with archive.open(_DESCRIPTION) as member:
            text = member.read(size)
        libraries = [name for name in archive.namelist() if _is_library(PurePosixPath(name))]
        beginnings = {PurePosixPath(name): archive.open(name).read(4) for name in libraries}
    _check_description(path, text)
    return text, beginnings


def alone_in_a_zip(description: bytes) -> io.BytesIO:
    """For FMPy, which would read other files of the FMU too, at any size."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(_DESCRIPTION, description)
    return packed


def _is_library(file: PurePosixPath) -> bool:
    return file.parts[:1] == ("binaries",) and file.suffix in (".so", ".dll", ".dylib")


def _check_description(path: Path, text: bytes) -> None:
    """Count as it streams by, since a tree of it takes tens of times its size."""
    items = text.count(b"<") - text.count(b"</") + text.count(b"=")
    check_limit(path, items, _TAGS_AND_ATTRIBUTES, f"its {_DESCRIPTION} has {{}} tags and attributes")
    variables = 0

    def refusal(problem: str, remedy: str) -> InputError:
        return InputError(Fault(str(path), f"its {_DESCRIPTION} {problem}", remedy))

    def count(tag: str, attributes: dict[str, str]) -> None:
        nonlocal variables
        variables += tag == "Alias" or ("name" in attributes and "valueReference" in attributes)

    def refuse_doctype(*_: object) -> None:
        raise refusal("has a DOCTYPE, whose entities can stand for any amount of text", "Remove that.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.StartDoctypeDeclHandler = count, refuse_doctype
    try:
        for start in range(0, len(text) + 1, _MIB):
            parser.Parse(text[start : start + _MIB], start + _MIB > len(text))
            if variables > _VARIABLES:
                raise refusal(f"has more than {_VARIABLES:,} variables, which is the limit", _SMALLER)
            if start - parser.CurrentByteIndex > _LONGEST_TAG:
                raise refusal(
                    f"has a tag of more than {_LONGEST_TAG // _MIB} MiB, which is the limit", _SMALLER
                )
    except expat.ExpatError as error:
        try:
            text.decode()
        except UnicodeDecodeError as wrong:
            line = text.count(b"\n", 0, wrong.start) + 1
            if line == error.lineno:
                problem = f"is not in UTF-8, as FMI demands: line {line} has the byte {text[wrong.start]:#x}"
                raise refusal(problem, "Save it as UTF-8, or export the FMU again.") from None
        raise ValueError(f"{_DESCRIPTION}: {error}") from None
