"""The rolling plots: the outputs with the reference, and the error with the tolerance."""

import math
from collections.abc import Callable

import numpy as np
from bokeh.layouts import row
from bokeh.models import NumeralTickFormatter, PrintfTickFormatter, Range1d
from bokeh.models.annotations import Span
from bokeh.models.widgets import Checkbox, RadioButtonGroup
from bokeh.palettes import Category10_10
from bokeh.plotting import figure

from flockstep.console.dashboard import style, text
from flockstep.console.dashboard.frame import FleetView, Frame
from flockstep.console.dashboard.history import History, Series, thinned
from flockstep.coordinator.status import KEPT_TICKS
from flockstep.fleet.system import Array

_WINDOWS = (100, 500, KEPT_TICKS)
_BUCKETS = 400
_FLOOR, _CEILING = 1e-17, 1e300
_BAND, _TOLERANCE, _EVENT = "#c9d6e6", "#2b8a57", "#a348c9"


class Plots:
    """The output plot and the error plot of one tab.

    `on_change` is called when the user asks for another view.
    """

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._colours: dict[str, str] = {}
        self._drawn: object = None
        self._lines = style.source("xs", "ys", "colour", "width")
        self._band = style.source("x", "y")
        self._reference = style.source("x", "y")
        self._error = style.source("x", "y")
        self._events = style.source("x")
        self._ticks, self._values = Range1d(start=0, end=20), Range1d(start=-1, end=1)
        self._decades = Range1d(start=1e-8, end=1)

        fixed = {"sizing_mode": None, "css_classes": ["small"]}
        self._output = RadioButtonGroup(**style.styled(name="output", active=0, visible=False, **fixed))
        self._relative = Checkbox(**style.styled(name="relative", align="center", **fixed))
        labels = [f"{ticks:,}" for ticks in _WINDOWS[:-1]] + [f"{_WINDOWS[-1]:,} ticks"]
        self._window = RadioButtonGroup(**style.styled(name="window", labels=labels, active=2, **fixed))
        for widget in (self._output, self._relative, self._window):
            widget.on_change("active", lambda attr, old, new: on_change())
        # The outputs' names may need a line of their own.
        wraps = {"flex-wrap": "wrap", "justify-content": "end", "gap": "4px 12px"}
        self.choices = row(self._output, self._relative, self._window, name="view", styles=wraps)
        self.outputs_legend, self.error_legend = style.panel("outputs_legend"), style.panel("error_legend")

        outputs = self.outputs = figure(name="outputs", tools="", x_range=self._ticks, y_range=self._values)
        outputs.patch(source=self._band, x="x", y="y", color=_BAND, alpha=0.6)
        outputs.multi_line("xs", "ys", source=self._lines, color="colour", line_width="width")
        outputs.line(
            source=self._reference, x="x", y="y", color=style.INK, line_dash="dashed", line_width=1.5
        )
        outputs.yaxis.formatter = PrintfTickFormatter(format="%.7g")

        error = self.error = figure(
            name="error", tools="", x_range=self._ticks, y_range=self._decades, y_axis_type="log"
        )
        error.vspan(source=self._events, x="x", color=_EVENT, alpha=0.7, line_dash="dotted")
        error.line(source=self._error, x="x", y="y", color=style.INK, line_width=1.5)
        self._tolerance = Span(dimension="width", line_color=_TOLERANCE, line_dash="dashed", line_width=1.5)
        error.add_layout(self._tolerance)
        for plot in (outputs, error):
            style.plain(plot)
            plot.update(min_border_left=56, min_border_right=16, min_border_top=8)
            plot.xaxis.formatter = NumeralTickFormatter(format="0,0")

    def draw(self, frame: Frame, picked: str | None) -> None:
        if (fleet := frame.fleet) is None:
            return
        choices = self._output.active, self._relative.active, self._window.active
        shown = (frame.tick, fleet, len(frame.events), picked, picked in frame.history.agents, choices)
        if shown == self._drawn:
            return
        self._drawn = shown
        self._output.update(labels=text.output_names(fleet), visible=fleet.outputs > 1)
        style.name_axis(self.outputs.yaxis[0], text.output_title(fleet, self._output.active or 0))
        style.name_axis(self.error.yaxis[0], text.error_title(fleet))
        less = "the reference" if fleet.has_reference else "the middle"
        self._relative.label = "minus its place" if fleet.offsets else f"minus {less}"
        error = frame.history.fleet.get("error")
        start = max(frame.tick - _WINDOWS[self._window.active or 0], 0 if error is None else error.ticks[0])
        self._ticks.update(start=start, end=max(frame.tick, start + 20))
        # A power of two, so that the buckets seldom change while the window fills.
        width = 2 ** math.ceil(math.log2(max(1, (frame.tick - start) / _BUCKETS)))
        self._events.data = {"x": [tick for tick, _ in frame.events if tick >= start]}
        if error is not None:
            history = (self._relative.active and frame.history.in_place) or frame.history
            self._draw_outputs(history, fleet, picked, start, width)
            self._draw_error(error.since(start), fleet, width)

    def _draw_outputs(
        self, history: History, fleet: FleetView, picked: str | None, start: float, width: int
    ) -> None:
        output = self._output.active or 0
        low, high = history.fleet["low"], history.fleet["high"]
        centre = history.fleet.get("yr") or Series(low.ticks, low.values / 2 + high.values / 2)

        def line(series: Series) -> tuple[Array, Array]:
            ticks, values = series.since(start)
            y = values[:, output]
            if self._relative.active:
                # Only ticks sampled for both: interpolating would show up as an error that is not there.
                ticks, mine, theirs = np.intersect1d(ticks, centre.ticks, True, return_indices=True)
                y = y[mine] - centre.values[theirs, output]
            return thinned(ticks, np.where(np.isfinite(y), y, np.nan), width)

        names = [name for name in dict.fromkeys([*history.traced, picked]) if name and name in history.agents]
        self._recolour(names)
        lines = [line(history.agents[name]) for name in names]
        self._lines.data = {
            "xs": [x for x, _ in lines],
            "ys": [y for _, y in lines],
            "colour": [self._colours[name] for name in names],
            "width": [3 if name == picked else 1.5 for name in names],
        }
        keys = [("line", self._colours[name], text.short(name)) for name in names]
        (x0, y0), (x1, y1) = line(low), line(high)
        outline = np.concatenate([x0, x1[::-1]]), np.concatenate([y0, y1[::-1]])
        banded = np.isfinite(outline[1]) & (len(names) < len(fleet.members))
        self._band.data = {"x": outline[0][banded], "y": outline[1][banded]}
        if len(names) < len(fleet.members):
            keys.append(("band", _BAND, f"all {len(fleet.members):,}"))
        x, y = line(centre)
        self._fit(np.concatenate([outline[1], y]))
        if fleet.has_reference:
            self._reference.data = {"x": x, "y": y}
            keys.append(("dashed", style.INK, "reference"))
        self.outputs_legend.text = text.legend(keys)

    def _draw_error(self, error: Series, fleet: FleetView, width: int) -> None:
        # A log scale has no zero, and a fleet can agree exactly.
        x, y = thinned(error.ticks, np.clip(error.values[:, 0], _FLOOR, _CEILING), width)
        self._error.data = {"x": x, "y": y}
        tolerance = self._tolerance.location = max(fleet.tolerance, _FLOOR)
        seen = np.log10([tolerance, *y[np.isfinite(y)]])
        low, high = math.floor(seen.min() - 0.2), math.ceil(seen.max() + 0.2)
        self._decades.update(start=10.0**low, end=10.0**high)
        meaning = "farthest from the reference" if fleet.has_reference else "spread of the outputs"
        meaning = "farthest from its place" if fleet.offsets and fleet.has_reference else meaning
        tolerated = (
            "dashed",
            _TOLERANCE,
            f"tolerance {text.bound(fleet.tolerance)} {text.short(fleet.error_unit)}".strip(),
        )
        keys = [("line", style.INK, meaning), tolerated, ("upright", _EVENT, "event")]
        self.error_legend.text = text.legend(keys)

    def _fit(self, values: Array) -> None:
        if len(values := np.clip(values[np.isfinite(values)], -_CEILING, _CEILING)):
            low, high = float(values.min()), float(values.max())
            # Outputs that agree on a constant differ by rounding, which no axis could label.
            margin = max(0.06 * (high - low), 1e-4 * abs(high)) or 1.0
            self._values.update(start=low - margin, end=high + margin)

    def _recolour(self, names: list[str]) -> None:
        """An agent keeps its colour for as long as it is drawn."""
        kept = {name: colour for name, colour in self._colours.items() if name in names}
        free = (colour for colour in Category10_10 if colour not in kept.values())
        self._colours = {name: kept.get(name) or next(free) for name in names}
