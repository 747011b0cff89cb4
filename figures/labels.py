"""Users' names and ids as plain text in a figure, whatever characters they hold."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from unicodedata import east_asian_width

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

SIZE, SMALL = 8.0, 7.0


def write(text: Text, words: str, longest: int) -> None:
    """Set `text` to `words`, never read as mathematics. A character that no font has becomes its code."""
    own = font_manager.findfont(text.get_fontproperties())
    fallbacks = {letter: _family_with(letter) for letter in words if not _has(own, letter)}
    pieces = [letter if fallbacks.get(letter, True) else ascii(letter)[1:-1] for letter in words]
    if _width("".join(pieces)) > longest:
        # Ids that are alike tend to differ at their ends.
        while _width("".join(pieces)) >= longest:
            del pieces[(len(pieces) - 1) // 2]
        pieces.insert(len(pieces) // 2, "…")
    families = dict.fromkeys([*text.get_fontfamily(), *filter(None, fallbacks.values())])
    text.set(text="".join(pieces), fontfamily=list(families), parse_math=False, usetex=False)


def _width(words: str) -> int:
    """In Latin letters."""
    return len(words) + sum(east_asian_width(letter) in "WF" for letter in words)


@lru_cache(maxsize=1024)
def _family_with(letter: str) -> str | None:
    return next((family for family, path in _installed() if _has(path, letter)), None)


def _installed() -> Iterator[tuple[str, str]]:
    fonts = font_manager.fontManager.ttflist
    regular = (font for font in fonts if (font.style, font.weight) == ("normal", 400))
    upright = {font.name for font in regular if Path(font.fname).exists()}
    # The "last resort" font has a box for every character.
    for family in sorted(upright, key=lambda name: ("Sans" not in name, name)):
        if "lastresort" not in family.lower().replace(" ", ""):
            yield family, font_manager.findfont(FontProperties(family=[family]))


def _has(path: str, letter: str) -> bool:
    return bool(font_manager.get_font(path).get_char_index(ord(letter)))
