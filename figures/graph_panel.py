"""The graph: nodes and arrows while they can be told apart, and the adjacency matrix beyond."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

from flockstep.figures.labels import SIZE, SMALL, write
from flockstep.figures.placement import place
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array

ROOT: dict[str, Any] = {"marker": "s", "markeredgecolor": "black", "markeredgewidth": 1.1, "linestyle": ""}
HELD = (0, (2, 1.5))
IMPERFECT = "#c2185b"

_MOST_NODES, _MOST_ARROWS = 120, 400
_FEW = 12
_LONGEST = 12
_CELLS = 150


def fits_arrows(graph: Graph) -> bool:
    return len(graph.sources) <= _MOST_NODES and sum(map(len, graph.sources.values())) <= _MOST_ARROWS


def draw_arrows(axes: Axes, graph: Graph, colours: Mapping[str, ColorType]) -> None:
    """An arrow points from an agent to its listener."""
    points = place(graph.sources, (edge[:2] for edge in graph.edges()))
    count, places = len(points), dict(zip(graph.sources, points, strict=True))
    longest = max(len(name) if name.isascii() else _LONGEST for name in graph.sources)
    inside = count <= 70 and longest <= 2
    beside = count <= _FEW and not inside
    diameter = min(11.0, (70 if inside else 50) / count**0.5) + 4 * (inside and count <= _FEW)
    for name, at in places.items():
        colour = colours[name]
        style = ROOT if graph.is_root(name) else {"marker": "o", "markeredgewidth": 0}
        axes.plot(*at, color=colour, markersize=diameter, clip_on=False, zorder=3, **style)
        if inside:
            ink = "black" if np.dot(to_rgb(colour), (0.3, 0.59, 0.11)) > 0.55 else "white"
            size = min(SIZE, 0.6 * diameter)
            text = axes.text(at[0], at[1], "", color=ink, size=size, ha="center", va="center_baseline")
            write(text, name, 2)
        elif beside:
            linked = {*graph.sources[name], *dict(graph.listeners(name))}
            _name(axes, name, at, [places[other] for other in linked])
    _links(axes, graph, places, diameter)
    width, height = np.abs(list(places.values())).max(axis=0)
    width += 0.2 + 0.09 * min(longest, _LONGEST) if beside else 0.12
    height += 0.35 if beside else 0.12
    axes.update_datalim([(-width, -height), (width, height)])
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")


def draw_matrix(axes: Axes, graph: Graph) -> None:
    """A cell is dark where an agent of its rows listens to one of its columns."""
    count = len(graph.sources)
    cells = min(count, _CELLS)
    linked = np.zeros((cells, cells))
    linked[tuple(index.astype(np.int64) * cells // count for index in graph.adjacency().nonzero())] = 0.85
    edges = 0.5, count + 0.5
    axes.imshow(linked, "Greys", vmin=0, vmax=1, extent=(*edges, *edges[::-1]), interpolation="none")
    if graph.imperfect:
        cell = {name: i * cells // count for i, name in enumerate(graph.sources)}
        marks = np.zeros((cells, cells, 4))
        for row, column in {(cell[b], cell[a]) for a, b, link in graph.edges() if link.imperfect}:
            marks[row, column] = to_rgba(IMPERFECT)
        axes.imshow(marks, extent=(*edges, *edges[::-1]), interpolation="none")
    roots = {i * cells // count: i + 1 for i, name in enumerate(graph.sources) if graph.is_root(name)}
    rows = list(roots.values())
    axes.plot(
        rows, rows, color="white", markersize=4, clip_on=False, zorder=3, scalex=False, scaley=False, **ROOT
    )
    axes.set_xlabel("source, by place in the fleet", size=SIZE)
    axes.set_ylabel("listener", size=SIZE)
    axes.spines[:].set(visible=True, color="0.7", zorder=-1)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 2.5, 5, 10]))


def _links(axes: Axes, graph: Graph, places: dict[str, Array], diameter: float) -> None:
    links = {(a, b): link for a, b, link in graph.edges()}
    few = len(places) <= _FEW
    for (source, listener), link in links.items():
        back = links.get((listener, source))
        if (mutual := back == link) and source > listener:
            continue
        start, end, bend = places[source], places[listener], 0.15 if back and not mutual else 0.0
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            arrowstyle="<|-|>" if mutual else "-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=8 if few else 5.5,
            shrinkA=diameter / 2 + few,
            shrinkB=diameter / 2 + (0.2 * diameter if graph.is_root(listener) else 0),
            color=IMPERFECT if link.imperfect else "0.3" if len(links) < 100 else "0.5",
            linewidth=(0.7 if few else 0.4) * (1 + link.imperfect),
            linestyle=HELD if link.held else "-",
        )
        axes.add_artist(arrow)
        if link.weight != 1 and len(links) <= 2 * _FEW:
            x, y = (start + end) / 2 + bend / 2 * (end - start)[::-1] * (1, -1)
            axes.text(x, y, f"{link.weight:.3g}", size=SMALL - 1, ha="center", va="center", bbox=_backing())


def _name(axes: Axes, name: str, at: Array, neighbours: list[Array]) -> None:
    """Beside the node, in the widest gap between its links."""
    angles = np.sort([np.arctan2(*(other - at)[::-1]) for other in neighbours] or [-np.pi / 2])
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    angle = angles[gaps.argmax()] + gaps.max() / 2
    x, y = np.cos(angle), np.sin(angle)
    label = axes.annotate("", tuple(at), (9 * x, 9 * y), textcoords="offset points", size=SMALL)
    across = "left" if x > 0.4 else "right" if x < -0.4 else "center"
    upright = "bottom" if y > 0.4 else "top" if y < -0.4 else "center"
    label.set(ha=across, va=upright, bbox=_backing())
    write(label, name, _LONGEST)


def _backing() -> dict[str, Any]:
    return {"facecolor": "white", "linewidth": 0, "pad": 0.8, "alpha": 0.85}
