"""A figure as wide as a two-column page, filled from the top with rows of two panels."""

import io
from collections.abc import Sequence
from string import ascii_lowercase

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flockstep.figures.labels import SIZE, SMALL, write

LEFT, RIGHT = 0, 1

# In inches. A fixed layout draws twice as fast as an automatic one, and no long name can collapse it.
_WIDTH, _PANEL, _STARTS = 7.16, 2.75, (0.68, 4.18)
_HEAD, _TITLE, _GAP, _AXIS = 0.38, 0.26, 0.18, 0.42


class _NotebookFigure(Figure):
    """A figure that a notebook shows even though pyplot does not know of it."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=240)
        return picture.getvalue(), {"width": round(120 * self.get_figwidth())}


class PanelGrid:
    """A figure with rows of two panels.

    `rows` are the heights of the rows' panels, and `foot` is the room under them.
    """

    def __init__(self, rows: Sequence[float], foot: float) -> None:
        self._rows = rows
        self._height = self._top(len(rows)) - _TITLE + foot
        self.figure: Figure = _NotebookFigure(figsize=(_WIDTH, self._height), dpi=120, facecolor="white")
        self.figure.set_layout_engine("none")

    def head(self, name: str, facts: str) -> None:
        lines = (name, 0.18, SIZE + 2, "0", 48), (facts, 0.33, SMALL, "0.3", 140)
        for words, down, size, colour, longest in lines:
            text = self.figure.text(0.5, 1 - down / self._height, "", size=size, color=colour, ha="center")
            write(text, words, longest)

    def title(self, row: int, column: int, words: str) -> None:
        x, y = (_STARTS[column] + _PANEL / 2) / _WIDTH, 1 - (self._top(row) - 0.08) / self._height
        self.figure.text(x, y, f"({ascii_lowercase[2 * row + column]}) {words}", size=SIZE + 1, ha="center")

    def panel(self, row: int, column: int, down: float = 0, height: float | None = None) -> Axes:
        """It begins `down` from the top of its row, and by default takes the rest."""
        height = self._rows[row] - down if height is None else height
        axes = self._axes(_STARTS[column], self._top(row) + down, _PANEL, height)
        axes.tick_params(labelsize=SMALL, length=2.5, width=0.6, pad=2)
        axes.spines[:].set_linewidth(0.6)
        axes.spines[["top", "right"]].set_visible(False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_offset_text().set_fontsize(SMALL)
        return axes

    def stack(self, row: int, column: int, count: int) -> list[Axes]:
        step = (self._rows[row] + _GAP) / count
        panels = [self.panel(row, column, i * step, step - _GAP) for i in range(count)]
        for axes in panels if count > 1 else ():
            axes.yaxis.set_label_coords(-0.42 / _PANEL, 0.5)
        return panels

    def drawing(self, row: int, column: int) -> Axes:
        """A panel without axes, which takes their room too."""
        axes = self._axes(_STARTS[column] - 0.2, self._top(row), _PANEL + 0.4, self._rows[row] + _AXIS - 0.05)
        axes.set_axis_off()
        return axes

    def _top(self, row: int) -> float:
        return _HEAD + _TITLE + sum(self._rows[:row]) + row * (_AXIS + _TITLE)

    def _axes(self, left: float, top: float, width: float, height: float) -> Axes:
        total = self._height
        bounds = (left / _WIDTH, 1 - (top + height) / total, width / _WIDTH, height / total)
        return self.figure.add_axes(bounds)


def time_axis(panels: Sequence[Axes], labelled: Sequence[Axes], start: float, end: float) -> None:
    """Give `panels` one time axis, with its numbers under those that are `labelled`."""
    for axes in panels:
        if axes is not panels[0]:
            axes.sharex(panels[0])
        axes.grid(axis="y", color="0.92", linewidth=0.5)
        axes.set_axisbelow(True)
        if axes in labelled:
            axes.set_xlabel("time (s)", size=SIZE, labelpad=3)
        else:
            axes.tick_params(labelbottom=False)
            axes.xaxis.get_offset_text().set_visible(False)
    # A little room at the left keeps a quick transient off the axis.
    panels[0].set_xlim(start - 0.012 * (end - start), end + 0.005 * (end - start))
    panels[0].locator_params(axis="x", nbins=6, steps=[1, 2, 2.5, 5, 10])
    panels[0].ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)
