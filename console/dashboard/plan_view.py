"""The fleet from above: its first two outputs as a plane, with the links and the recent paths."""

from collections.abc import Callable

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, TapTool

from flockstep.console.dashboard import style, text
from flockstep.console.dashboard.frame import FleetView, Frame
from flockstep.console.dashboard.graph_panel import AGENT_LOOK, LINK_KINDS, agent_colours, marker_size
from flockstep.fleet.system import Array

_TRAIL_TICKS, _TRAIL_POINTS, _MOST_LABELS = 300, 100, 25
_ENDS = "x0", "y0", "x1", "y1"


class PlanView:
    """The plan view of one tab."""

    def __init__(self, on_pick: Callable[[str], None]) -> None:
        self._drawn: object = None
        self._agents = style.source("x", "y", "id", "label", "marker", "size", "colour", "line")
        self._links = [style.source(*_ENDS) for _ in LINK_KINDS]
        self._trails = style.source("xs", "ys")
        self._places, self._reference = style.source("x", "y", "size"), style.source("x", "y")
        # Bokeh complains of a range that has no data, as before the first tick.
        self._corners = ColumnDataSource({"x": [-1.0, 1.0], "y": [-1.0, 1.0]})
        self._box = np.full((2, 2), np.nan)
        plot = self.plot = style.plane("plan", "", self._corners)
        plot.multi_line("xs", "ys", source=self._trails, color=style.ACCENT, alpha=0.25, line_width=2)
        for source, (colour, dash, _) in zip(self._links, LINK_KINDS, strict=True):
            plot.segment(source=source, color=colour, line_width=1.2, line_dash=dash)
        plot.scatter(source=self._places, size="size", fill_alpha=0, line_color=style.MUTED)
        plot.scatter(source=self._reference, marker="cross", size=14, color=style.INK, line_width=1.5)
        agents = plot.scatter(source=self._agents, line_width="line", **AGENT_LOOK)
        agents.nonselection_glyph = None
        plot.text(source=self._agents, text="label", x_offset=10, y_offset=-7, **style.LABELS)
        plot.add_tools(HoverTool(renderers=[agents], tooltips=[("id", "@id")]), TapTool(renderers=[agents]))

        def picked(attr: str, old: list[int], new: list[int]) -> None:
            if new and new[0] < len(names := self._agents.data["id"]):
                on_pick(names[new[0]])

        self._agents.selected.on_change("indices", picked)

    def draw(self, frame: Frame, picked: str | None) -> None:
        fleet, points = frame.fleet, frame.positions
        if fleet is None or not len(points) or (shown := (frame.tick, fleet, picked)) == self._drawn:
            return
        self._drawn, names, size = shown, list(fleet.members), 0.6 * marker_size(fleet)
        for index, axis in enumerate((self.plot.xaxis[0], self.plot.yaxis[0])):
            style.name_axis(axis, text.output_title(fleet, index))
        points = np.where(abs(points) < 1e150, points, np.nan)
        self._agents.data = {
            "x": points[:, 0],
            "y": points[:, 1],
            "id": names,
            "label": [text.short(name) * (len(names) <= _MOST_LABELS) for name in names],
            "marker": ["square" if name in fleet.roots else "circle" for name in names],
            "size": np.full(len(names), size),
            "colour": agent_colours(frame, fleet),
            "line": [3 if name == picked else 0.6 for name in names],
        }
        ends = points[fleet.links].reshape(-1, 4)
        for kind, source in enumerate(self._links):
            source.data = dict(zip(_ENDS, ends[fleet.kinds == kind].T, strict=True))
        traced = (series for name, series in frame.history.agents.items() if name in fleet.members)
        trails = [series.since(frame.tick - _TRAIL_TICKS).values for series in traced]
        trails = [trail[:: -1 - len(trail) // _TRAIL_POINTS] for trail in trails]
        self._trails.data = {"xs": [trail[:, 0] for trail in trails], "ys": [trail[:, 1] for trail in trails]}
        self._fit(np.vstack([points, self._draw_places(frame, fleet, size)]))

    def _draw_places(self, frame: Frame, fleet: FleetView, size: float) -> Array:
        if (reference := frame.history.fleet.get("yr")) is None:
            return np.zeros((0, 2))
        centre = reference.values[-1:, :2]
        offsets = [fleet.offsets.get(name, (0, 0))[:2] for name in fleet.members] if fleet.offsets else []
        places = centre + np.reshape(offsets, (-1, 2))
        self._reference.data = {"x": centre[:, 0], "y": centre[:, 1]}
        self._places.data = {"x": places[:, 0], "y": places[:, 1], "size": np.full(len(places), 1.6 * size)}
        return np.vstack([centre, places])

    def _fit(self, points: Array) -> None:
        """The view stays put while the fleet is in it and fills some of it, so that motion can be seen."""
        if not len(points := points[np.isfinite(points).all(axis=1)]):
            return
        box, low, high = self._box, points.min(axis=0), points.max(axis=0)
        room = 0.2 * max(float((high - low).max()), 1e-3 * float(abs(points).max())) or 1.0
        if not ((box[0] < low - room / 4).all() and (high + room / 4 < box[1]).all()):
            box = np.array([np.fmin(box[0], low - room), np.fmax(box[1], high + room)])
        if (box[1] - box[0]).max() > 20 * room:
            box = np.array([low - room, high + room])
        if box is not self._box:
            self._box, self._corners.data = box, {"x": box[:, 0], "y": box[:, 1]}
