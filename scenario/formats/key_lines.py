"""The line of each key path in JSON or TOML text, which their parsers do not tell."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

from flockstep.scenario import limits
from flockstep.scenario.formats.yaml_text import too_deep
from flockstep.scenario.reading import child

_TOKEN = re.compile(
    r'''"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''.*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#[^\n]*|[\[\]{},:=\n]|[^\s\[\]{},:="'#.]+""",
    re.DOTALL,
)


@dataclass
class _Open:
    """A bracket that is still open. `index` is None in a mapping; `value` is the path of its entry."""

    path: str
    index: int | None = None
    value: str | None = None


def key_lines(text: str, file: str, *, toml: bool) -> Iterator[tuple[str, int]]:
    """Every (key path, line), in the order of the text. Text that is not valid gives nonsense."""
    stack = [_Open("", value=None if toml else "")]
    keys: list[str] = []
    tables: dict[str, int] = {}
    line, header = 1, 0
    for match in _TOKEN.finditer(text):
        token, top = match[0], stack[-1]
        if len(stack) + len(keys) > limits.NESTING + 1:
            raise too_deep(file, line)
        if token == "\n" or token[0] == "#":
            if toml and len(stack) == 1:
                top.value, keys = None, []
        elif token in "]}" and not header:
            if len(stack) > 1:
                stack.pop()
        elif token == ",":
            top.value = None
        elif top.index is None and top.value is None:
            if token == "[":
                header += 1
            elif token in ":=]":
                path = "" if header else top.path
                for count, key in enumerate(keys, 1):
                    path = child(path, key)
                    yield path, line
                    if header == 2 and count == len(keys):
                        tables[path] = tables.get(path, -1) + 1
                    if header and path in tables:
                        path = child(path, tables[path])
                        yield path, line
                top.path, top.value, keys, header = path if header else top.path, path, [], 0
            else:
                keys.append(_unquoted(token))
        else:
            if top.value is None:
                assert top.index is not None
                top.value, top.index = child(top.path, top.index), top.index + 1
                yield top.value, line
            if token in "[{":
                stack.append(_Open(top.value, 0 if token == "[" else None))
        line += token.count("\n")


def _unquoted(token: str) -> str:
    try:
        return str(json.loads(token)) if token[0] == '"' else token.strip("'")
    except ValueError:
        return token


class LazyLines:
    """The line of each key path in a file.

    It reads only as far as it must, since a big file without faults is never asked for a line.
    """

    def __init__(self, found: Iterator[tuple[str, int]]) -> None:
        self._found = found
        self._lines: dict[str, int] = {}

    def __call__(self, path: str) -> int | None:
        if path not in self._lines:
            for key, line in self._found:
                self._lines.setdefault(key, line)
                if key == path:
                    break
        return self._lines.get(path)
