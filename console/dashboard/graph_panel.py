"""The graph, coloured by each agent's error."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.events import Event, Tap
from bokeh.models import ColumnDataSource, HoverTool, WheelZoomTool

from flockstep.console.dashboard import style, text
from flockstep.console.dashboard.frame import FleetView, Frame

# Steps, not a gradient: a settled fleet then needs no repainting, however large it is.
COLOURS = ("#3b8fd4", "#fbe38e", "#f9b04f", "#e8622c", "#a3182b")
_UNMEASURED = "#d5dae0"
LINK_KINDS = (
    ("#8794a3", "solid", "is heard by"),
    ("#a348c9", "dashed", "warming up"),
    ("#00876c", "dotted", "late or lossy"),
)
"""The colour, the dashes and the legend of each `Link.kind`."""
AGENT_LOOK: dict[str, Any] = {
    "marker": "marker",
    "size": "size",
    "fill_color": "colour",
    "line_color": style.INK,
}
_MOST_LABELS = 80


class GraphPanel:
    """The drawing of the graph in one tab."""

    def __init__(self, on_pick: Callable[[str], None]) -> None:
        self._on_pick = on_pick
        self._fleet: FleetView | None = None
        self._picked: str | None = None
        self._agents = style.source("x", "y", "id", "model", "marker", "size", "colour")
        self._labels = style.source("x", "y", "label", "offset")
        self._ring = style.source("x", "y", "size")
        columns = "x0", "y0", "x1", "y1", "x", "y", "angle", "size", "alpha"
        self._links = [style.source(*columns) for _ in LINK_KINDS]
        self.legend = style.panel("network_legend")
        zoom = WheelZoomTool()
        corners = ColumnDataSource({"x": [-1.08, 1.08], "y": [-1.12, 1.04]})
        plot = self.plot = style.plane("network", ["pan", zoom, "reset"], corners)
        plot.axis.visible = plot.grid.visible = False
        plot.toolbar.update(active_scroll=zoom, logo=None, autohide=True)
        plot.update(toolbar_location="right", toolbar_inner=True)

        for source, (colour, dash, _) in zip(self._links, LINK_KINDS, strict=True):
            look: dict[str, Any] = {"source": source, "color": colour, "alpha": "alpha"}
            plot.segment("x0", "y0", "x1", "y1", line_dash=dash, line_width=1.4, **look)
            plot.scatter(marker="triangle", size="size", angle="angle", line_width=0, **look)
        plot.scatter(source=self._ring, size="size", fill_alpha=0.12, color=style.ACCENT, line_width=1.5)
        agents = plot.scatter(source=self._agents, **AGENT_LOOK)
        agents.glyph.line_alpha = 0.55
        below: dict[str, Any] = {"y_offset": "offset", "text_align": "center", "text_baseline": "top"}
        labels = plot.text(source=self._labels, text="label", **below, **style.LABELS)
        labels.glyph.update(background_fill_color="white", background_fill_alpha=0.6)
        tooltips = [("id", "@id"), ("model", "@model")]
        plot.add_tools(HoverTool(renderers=[agents], tooltips=tooltips, visible=False))
        plot.on_event(Tap, self._on_tap)

    def draw(self, frame: Frame, picked: str | None) -> None:
        if (fleet := frame.fleet) is None:
            return
        colours = agent_colours(frame, fleet)
        if fleet is not self._fleet:
            self._draw_agents(fleet, colours)
            self._draw_links(fleet)
            self.legend.text = _legend(fleet)
        elif colours != self._agents.data["colour"]:
            self._agents.data["colour"] = colours
        if fleet is not self._fleet or picked != self._picked:
            x, y = fleet.points[[name == picked for name in fleet.members]].T
            self._ring.data = {"x": x, "y": y, "size": np.full(len(x), 1.2 * marker_size(fleet) + 7)}
        self._fleet, self._picked = fleet, picked

    def _draw_agents(self, fleet: FleetView, colours: list[str]) -> None:
        names, (x, y), size, roots = list(fleet.members), fleet.points.T, marker_size(fleet), set(fleet.roots)
        self._agents.data = {
            "x": x,
            "y": y,
            "id": names,
            "model": list(fleet.members.values()),
            "marker": ["square" if name in roots else "circle" for name in names],
            "size": np.full(len(names), size),
            "colour": colours,
        }
        count = len(names) if len(names) <= _MOST_LABELS else 0
        self._labels.data = {
            "x": x[:count],
            "y": y[:count],
            "label": [text.short(name, 14 if count < 25 else 8) for name in names[:count]],
            "offset": np.full(count, 0.6 * size + 3),
        }

    def _draw_links(self, fleet: FleetView) -> None:
        crowding = len(fleet.links) / len(fleet.members)
        for kind, source in enumerate(self._links):
            links = fleet.links[fleet.kinds == kind]
            start, end = fleet.points[links[:, 0]], fleet.points[links[:, 1]]
            # Past the middle, so that a link in each direction shows two heads.
            head, along = start + 0.6 * (end - start), end - start
            faded = min(1.0, max(0.06, 1.5 / max(crowding, 1), 60 / max(len(links), 1)))
            source.data = {
                **dict(zip(("x0", "y0", "x1", "y1", "x", "y"), np.hstack([start, end, head]).T, strict=True)),
                "angle": np.arctan2(along[:, 1], along[:, 0]) - np.pi / 2,
                "size": np.full(len(links), 2 + 0.35 * marker_size(fleet)),
                "alpha": np.full(len(links), 1.0 if kind == 1 else faded),
            }

    def _on_tap(self, event: Event) -> None:
        """The nearest agent, since in a large fleet they are too small to hit."""
        if isinstance(event, Tap) and (fleet := self._fleet) is not None:
            distances = np.linalg.norm(fleet.points - np.array([event.x, event.y], float), axis=1)
            if distances.min() < 0.25:
                self._on_pick(list(fleet.members)[int(distances.argmin())])


def agent_colours(frame: Frame, fleet: FleetView) -> list[str]:
    steps = np.searchsorted(_bounds(fleet), frame.agent_errors)
    measured = zip(frame.agent_errors.tolist(), steps.tolist(), strict=True)
    return [_UNMEASURED if math.isnan(error) else COLOURS[step] for error, step in measured]


def marker_size(fleet: FleetView) -> float:
    return min(28.0, max(3.0, 125 / math.sqrt(len(fleet.members) + 8) + 2))


def _bounds(fleet: FleetView) -> list[float]:
    return [max(fleet.tolerance, 1e-16) * 100**step for step in range(len(COLOURS) - 1)]


def _legend(fleet: FleetView) -> str:
    labels = [*(f"≤ {text.bound(bound)}" for bound in _bounds(fleet)), "more"]
    marks = [("square", style.INK, "root")] * fleet.has_reference
    kinds = LINK_KINDS[: 2 + bool((fleet.kinds == 2).any())]
    marks += [("line" if dash == "solid" else dash, colour, label) for colour, dash, label in kinds]
    if len(fleet.links) < fleet.link_count:
        marks.append(("none", "", f"{len(fleet.links):,} of {fleet.link_count:,} links drawn"))
    scale = [("dot", colour, label) for colour, label in zip(COLOURS, labels, strict=True)]
    return text.legend([("none", "", "error"), *scale]) + text.legend(marks)
