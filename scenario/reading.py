"""The state of one reading of a scenario: where things stand in the file, and what is wrong so far."""

import difflib
import re
import reprlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from flockstep.common.errors import Fault, InputError, ScenarioError
from flockstep.fleet.outputs import OutputLabel
from flockstep.scenario import limits

_LAST_KEY = re.compile(r"(\.[^.\[]*|\[[^.\[]*)$")


class Invalid(ValueError):
    """One value is wrong. Whoever catches this knows the key path; `file` and `line` point elsewhere."""

    def __init__(self, problem: str, remedy: str, *, file: str = "", line: int | None = None) -> None:
        super().__init__(problem)
        self.problem, self.remedy, self.file, self.line = problem, remedy, file, line


@dataclass(frozen=True)
class Origin:
    """Where a document came from. `folder` anchors its file references, and None forbids them."""

    file: str = ""
    folder: Path | None = None
    line_of: Callable[[str], int | None] = lambda path: None

    def locate(self, path: str) -> str:
        """A key that the file lacks is placed at the nearest key around it."""
        known = path
        while (line := self.line_of(known)) is None and (last := _LAST_KEY.search(known)):
            known = known[: last.start()]
        return place(self.file, line, path)

    def resolve(self, name: str) -> Path:
        """The file that the document means by this name."""
        if self.folder is None:
            raise Invalid("a file cannot be named here", "Give the values themselves.")
        # A scenario written on Windows should open anywhere.
        return self.folder / name.replace("\\", "/")


@dataclass
class Reading:
    """One pass over a scenario, which gathers its faults and warnings. `outputs` names those in messages."""

    origin: Origin = field(default_factory=Origin)
    error: type[InputError] = ScenarioError
    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    outputs: tuple[OutputLabel, ...] = ()

    def add(self, where: str, problem: str, remedy: str) -> None:
        """Note a fault at a finished place, and give up once nobody would read on."""
        if len(self.faults) == limits.FAULTS:
            raise self.error(*self.faults, Fault("", "there are more faults", "Mend these to see them."))
        self.faults.append(Fault(where, problem, remedy))

    def fault(self, path: str, problem: str, remedy: str) -> None:
        self.add(self.origin.locate(path), problem, remedy)

    def reject(self, path: str, error: Invalid) -> None:
        where = place(error.file, error.line, path) if error.file else self.origin.locate(path)
        self.add(where, error.problem, error.remedy)

    def warn(self, where: str, problem: str, remedy: str) -> None:
        if len(self.warnings) < limits.FAULTS:
            text = str(Fault(where, problem, remedy))
            if text not in self.warnings:
                self.warnings.append(text)

    @contextmanager
    def at(self, path: str) -> Iterator[None]:
        """Turn an Invalid into a fault at this key path, and carry on after the block."""
        try:
            yield
        except Invalid as error:
            self.reject(path, error)

    def raise_faults(self) -> None:
        if self.faults:
            raise self.error(*self.faults)


def place(file: str, line: int | None, path: str = "") -> str:
    return ", ".join(part for part in (printable(file), f"line {line}" if line else "", path) if part)


def child(path: str, key: object) -> str:
    if isinstance(key, int):
        return f"{path}[{key}]"
    name = printable(str(key)[:80])
    return f"{path}.{name}" if path else name


def printable(text: str) -> str:
    """Messages quote the user's text, which must not steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def format_value(value: Any) -> str:
    """A value, short enough for a message."""
    if value is None or isinstance(value, bool):
        return {None: "an empty value", True: "true", False: "false"}[value]
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    return reprlib.repr(value)


def nearest(word: str, known: Collection[str]) -> str | None:
    folded = {name.casefold(): name for name in islice(known, 2000)}
    close = difflib.get_close_matches(word[:80].strip().casefold(), folded, n=1)
    return folded[close[0]] if close else None


def choices(word: str, known: Collection[str], plural: str) -> str:
    """The remedy for an unknown name."""
    close = nearest(word, known)
    rest = f" and {len(known) - 16:,} more" if len(known) > 16 else ""
    every = f"The {plural} are {printable(', '.join(islice(known, 16)))}{rest}."
    return f"Did you mean `{printable(close)}`? {every}" if close else every
