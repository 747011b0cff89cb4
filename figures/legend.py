"""The agents' colours, and the legend that explains them."""

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from flockstep.figures import graph_panel, time_panels
from flockstep.figures.labels import SMALL, write
from flockstep.fleet.graph import Graph

# Okabe and Ito's colours, which colour-blind readers can tell apart, then some of Paul Tol's.
_PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"),
    *("#332288", "#999933", "#882255", "#777777"),
)
_LONGEST = 20
_LINE = 115
"""About the characters that fit across the figure."""


def colours_of(agents: list[str]) -> dict[str, ColorType]:
    if len(agents) <= len(_PALETTE):
        return dict(zip(agents, _PALETTE, strict=False))
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(agents))).tolist()
    return dict(zip(agents, map(tuple, shades), strict=True))


class Legend:
    """The agents' colours, and their legend.

    It names every agent of a small fleet and, of a large one, enough to show how the colours run.
    """

    def __init__(self, agents: list[str], drawn: list[str], graph: Graph) -> None:
        self.colours, named = colours_of(agents), drawn
        if len(agents) > len(_PALETTE):
            named = [drawn[round(i)] for i in np.linspace(0, len(drawn) - 1, 5)]
        entries: list[tuple[Artist, str]] = [
            (Line2D([], [], color=self.colours[name], linewidth=1.8), name) for name in named
        ]
        if len(drawn) < len(agents):
            entries.append((Patch(color=time_panels.BAND), f"range of all {len(agents):,}"))
        if graph.roots is not None:
            entries.append((Line2D([], [], **time_panels.REFERENCE), "reference"))
            entries.append((Line2D([], [], color="white", markersize=5, **graph_panel.ROOT), "root"))
        if graph.held and graph_panel.fits_arrows(graph):
            held = Line2D([], [], color="0.3", linewidth=0.7, linestyle=graph_panel.HELD)
            entries.append((held, "held back"))
        if graph.imperfect and any(link.imperfect for _, _, link in graph.edges()):
            line = Line2D([], [], color=graph_panel.IMPERFECT, linewidth=1.4, marker=">", markersize=4)
            entries.append((line, "late or lossy link"))
        widths = [7 + (min(len(label), _LONGEST) if label.isascii() else _LONGEST) for _, label in entries]
        self._entries = entries
        self._columns = len(entries) if sum(widths) <= _LINE else _LINE // max(widths)
        self.height = 0.08 + 0.16 * -(-len(entries) // self._columns)

    def draw(self, figure: Figure) -> None:
        # A legend fills column by column, and is read row by row.
        entries = [entry for first in range(self._columns) for entry in self._entries[first :: self._columns]]
        # It also drops a label that starts with an underscore, so the words go in afterwards.
        legend = figure.legend(
            [handle for handle, _ in entries],
            ["-"] * len(entries),
            loc="lower center",
            ncols=self._columns,
            fontsize=SMALL,
            frameon=False,
            columnspacing=1.4,
            handletextpad=0.5,
        )
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            write(text, label, _LONGEST)
