"""Users' names and ids as plain text in a figure, whatever characters they hold."""

import textwrap
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from unicodedata import east_asian_width

from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

from flockstep.fleet.outputs import OutputLabel

SIZE, SMALL = 8.0, 7.0
_LETTERS_PER_INCH = 14.5


def write(text: Text, words: str, longest: int) -> None:
    """Set `text` to `words`, never read as mathematics. A character that no font has becomes its code."""
    _write_lines(text, [words], longest)


def name_axis(axis: Axis, label: OutputLabel, unnamed: str, after: str = "") -> None:
    """Label it with a signal's name and unit, on two lines if one would be longer than its panel."""
    axes = axis.axes
    pixels = axes.bbox.height if axis is axes.yaxis else axes.bbox.width
    room = int(_LETTERS_PER_INCH * (pixels / axes.figure.dpi + 0.15))
    lines = [(label.name or unnamed) + after, *[f"({label.unit})"] * bool(label.unit)]
    if len(wrapped := textwrap.wrap(" ".join(lines), room)) <= 2:
        lines = wrapped
    axis.labelpad = 2
    axis.label.set(size=SIZE, linespacing=1)
    _write_lines(axis.label, lines, room)


def _write_lines(text: Text, lines: list[str], longest: int) -> None:
    own = font_manager.findfont(text.get_fontproperties())
    fallbacks = {letter: _family_with(letter) for letter in "".join(lines) if not _has(own, letter)}
    spelt = (
        [letter if fallbacks.get(letter, True) else ascii(letter)[1:-1] for letter in line] for line in lines
    )
    words = "\n".join(_shortened(pieces, longest) for pieces in spelt)
    families = dict.fromkeys([*text.get_fontfamily(), *filter(None, fallbacks.values())])
    text.set(text=words, fontfamily=list(families), parse_math=False, usetex=False)


def _shortened(pieces: list[str], longest: int) -> str:
    if _width("".join(pieces)) > longest:
        # Ids that are alike tend to differ at their ends.
        while _width("".join(pieces)) >= longest:
            del pieces[(len(pieces) - 1) // 2]
        pieces.insert(len(pieces) // 2, "…")
    return "".join(pieces)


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
