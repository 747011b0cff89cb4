"""The words by which a table's heading says which end of a link is the source, and which the listener."""

import re
from typing import Literal

End = Literal["from", "to"]

_SOURCES = (
    "from",
    "source",
    "src",
    "origin",
    "sender",
    "transmitter",
    "tx",
    "publisher",
    "speaker",
    "talker",
)
_LISTENERS = ("to", "target", "dst", "dest", "destination", "sink", "listener", "receiver", "recipient", "rx")
_PAIRS = {
    "tail": "head",
    "leader": "follower",
    "parent": "child",
    "predecessor": "successor",
    "upstream": "downstream",
    "master": "slave",
}
_NOUNS: dict[str, End] = {
    **dict.fromkeys((*_SOURCES, *_PAIRS), "from"),
    **dict.fromkeys((*_LISTENERS, *_PAIRS.values(), "subscriber", "children"), "to"),
}
_VERBS: dict[str, End] = {
    **dict.fromkeys(("listens to", "listen to", "hears", "follows", "receives from"), "from"),
    **dict.fromkeys(("heard by", "followed by", "sends to", "talks to", "leads"), "to"),
}
"""The end that comes after each."""
_OTHER: dict[End | None, End | None] = {"from": "to", "to": "from", None: None}
_EITHER = re.compile(r"(id|node|agent|name|vehicle|robot|member|neighbou?r)s?")
_DOWN, _ACROSS = re.compile(r"(?i)[↓⬇▼]|\brows?\b"), re.compile(r"(?i)[→➡►]|\bcol(umn)?s?\b")
DIVIDED = re.compile(r"[\\/|→]|->")


def words_of(cell: str) -> list[str]:
    """Without those that any column of agents may have."""
    words = re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).casefold())
    return [word for word in words if word and not _EITHER.fullmatch(word)]


def end_named(cell: str) -> End | None:
    """The end that a column with this heading holds."""
    phrase = " ".join(words_of(cell))
    return _VERBS.get(phrase) or _noun(phrase)


def is_either_end(cell: str) -> bool:
    """Whether this heading, such as "agent", says that it holds agents and no more."""
    return any(map(str.isalpha, cell)) and not words_of(cell)


def end_of_rows(corner: str) -> End | None:
    """The end that a matrix's rows are, by its corner: "from/to" names the rows first."""
    words = words_of(corner)
    if verb := next((verb for verb in _VERBS if f" {verb} " in f" {' '.join(words)} "), None):
        end = _OTHER[_VERBS[verb]]
    elif (end := next(filter(None, map(_noun, words)), None)) is None:
        return None
    down, across = _DOWN.search(corner), _ACROSS.search(corner)
    if down and across:
        return end if down.start() < across.start() else _OTHER[end]
    first = DIVIDED.split(corner)[0]
    return end if verb or any(map(_noun, words_of(first))) else _OTHER[end]


def _noun(word: str) -> End | None:
    return _NOUNS.get(word) or (_NOUNS.get(word.removesuffix("s")) if len(word) > 4 else None)
