"""A file's bytes, within a limit, and its text in whatever encoding it was saved."""

import codecs
import re
import stat
from pathlib import Path

from flockstep.scenario import limits
from flockstep.scenario.reading import Invalid, Reading, place, printable

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# By the byte's surrogate escape, so that text which is partly UTF-8 keeps that part.
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_bytes(path: Path, limit: int) -> bytes:
    name = printable(str(path))
    try:
        status = path.stat()
        # A pipe or a device could block for ever, or never end.
        if not stat.S_ISREG(status.st_mode):
            raise Invalid(f"{name} is not a regular file", "Name a file, not a folder, a pipe or a device.")
        if status.st_size > limit:
            problem = f"{name} is larger than the limit of {limit // limits.MIB} MiB for its kind"
            raise Invalid(problem, "Describe a big fleet with `count` and a graph kind or an edge file.")
        return path.read_bytes()
    except FileNotFoundError:
        remedy = "Check the name. A path in a file is relative to that file's folder."
        raise Invalid(f"there is no file {name}", remedy) from None
    except Invalid:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise Invalid(f"{name} cannot be read ({reason})", "Check its name and its permissions.") from None


def read_text(path: Path, limit: int, reading: Reading) -> str:
    """The text, with no byte-order mark and with every line ending as a line feed."""
    raw = read_bytes(path, limit)
    try:
        text = _decoded(raw, str(path), reading)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text or raw.startswith(b"PK\x03\x04"):
        remedy = "Save it as plain text in UTF-8; from a spreadsheet, as CSV UTF-8."
        raise Invalid("this is not text in a known encoding", remedy, file=str(path))
    # Ctrl-Z is how some Windows tools still end a file.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(raw: bytes, file: str, reading: Reading) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    start = raw[:200]
    if 4 * start.count(0) > len(start):
        return raw.decode("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        escaped = raw.decode("utf-8", "surrogateescape")
    # No file says which code page it is in, so show the guess unless it touches only comments.
    if doubt := re.search(r"^[^#\n]*?([^\s,;#]{0,20}[\udc80-\udcff][^\s,;]{0,20})", escaped, re.MULTILINE):
        reading.warn(
            place(file, escaped.count("\n", 0, doubt.start()) + 1),
            f"this is not UTF-8, and was read as Windows-1252, which gives {doubt[1].translate(_CP1252)!r}",
            "If that is wrong, save the file as UTF-8.",
        )
    return escaped.translate(_CP1252)


def pasting_remedy(text: str) -> str | None:
    """For a syntax error whose likely cause cannot be seen, or is not where the parser stops."""
    for mark, what in (("```", "a code fence"), ("\xa0", "a no-break space"), ("“", "curly quotes")):
        if (found := text.find(mark)) >= 0:
            line = text.count("\n", 0, found) + 1
            return f"Line {line} has {what}, as text pasted from a page does; retype or remove that."
    return None
