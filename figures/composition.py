"""The overview: outputs and inputs, a close-up of a hidden transient, paths, then error and graph."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from flockstep.analysis.approach import Approach, closest_approach, has_formation
from flockstep.common.errors import counted
from flockstep.figures import graph_panel, motion, time_panels
from flockstep.figures.caption import standing
from flockstep.figures.grid import LEFT, RIGHT, PanelGrid, time_axis
from flockstep.figures.labels import SIZE, name_axis
from flockstep.figures.legend import Legend
from flockstep.figures.signals import Signals
from flockstep.figures.thinning import Channel, Thinned, thin
from flockstep.fleet.outputs import OutputLabel
from flockstep.recording.reader import Reader

# Heights in inches.
_SIGNALS, _CHANNEL, _CLOSE_UP, _PATHS, _ERROR, _EVENT_ROW = 1.5, 0.8, 1.25, 2.3, 1.8, 0.115


def overview(reader: Reader, approach: Approach | None = None) -> Figure:
    """The outputs, the inputs, the paths, the error with the events, and the graph as it is at the end.

    A caller that has the closest approach gives it, since finding it reads the whole recording.
    """
    return _Overview(reader, approach or closest_approach(reader)).grid.figure


class _Overview:
    """The builder of one overview figure."""

    def __init__(self, reader: Reader, approach: Approach | None) -> None:
        self.reader, self.summary = reader, reader.summary()
        self.signals = Signals(reader)
        self.data = data = thin(reader, range(reader.samples))
        self.events = time_panels.event_rows(reader.events())
        self.graph = reader.last_membership().graph
        self.legend = Legend(list(reader.agents), data.drawn, self.graph)
        self.diverged = self.summary["verdict"] == "diverged"
        self.last_tick = max([reader.ticks - 1, 0, *(ticks[-1] for ticks in self.events.values())])

        window = None if self.diverged else _hidden_transient(data, reader)
        strip = _EVENT_ROW * len(self.events) + 0.08 * bool(self.events)
        upper = max(_SIGNALS, _CHANNEL * max(len(data.outputs), len(data.inputs)))
        self.approach, self.in_formation = approach, has_formation(reader)
        is_planar = reader.outputs in (2, 3) or (reader.outputs > 3 and self.in_formation)
        self.has_paths = is_planar and reader.samples > 0 and not self.diverged
        rows = [upper, *([_CLOSE_UP] if window else []), *[_PATHS] * self.has_paths, strip + _ERROR]
        self.grid = PanelGrid(rows, self.legend.height)

        self._head()
        outputs, inputs = self._signals()
        if window:
            self._close_up(window)
        if self.has_paths:
            self._paths(len(rows) - 2)
        error = self._error(len(rows) - 1, strip)
        panels = [*outputs, *inputs, error]
        if self.events:
            panels.append(self.grid.panel(len(rows) - 1, LEFT, height=strip - 0.05))
            time_panels.draw_event_strip(panels[-1], self.events, reader.dt)
        time_panels.draw_event_lines(panels, self.events, reader.dt)
        time_axis(panels, [outputs[-1], inputs[-1], error], 0, max(1, self.last_tick) * reader.dt)
        self._graph(len(rows) - 1)
        self.legend.draw(self.grid.figure)

    def _head(self) -> None:
        reader = self.reader
        agents, ticks = counted(len(self.graph.sources), "agent"), counted(reader.ticks, "tick")
        recorded = f" (1 in {reader.every:,} recorded)" if reader.every > 1 else ""
        nearest = ""
        if self.approach and not self.has_paths:
            nearest = f"; {motion.approach_text(self.approach, self.signals.distance)}"
        self.grid.head(reader.name, f"{agents}, {ticks}{recorded}: {standing(self.summary)}{nearest}")

    def _signals(self) -> tuple[list[Axes], list[Axes]]:
        data = self.data
        outputs = self._stack(LEFT, "Outputs", "y", data.outputs, self.signals.outputs)
        if data.reference is not None:
            for column, axes in enumerate(outputs):
                time_panels.draw_curve(axes, data.reference, column, zorder=3, **time_panels.REFERENCE)
        inputs = self._stack(RIGHT, "Inputs", "u", data.inputs, self.signals.inputs)
        for letter, stack in () if self.diverged else (("y", outputs), ("u", inputs)):
            for index, axes in enumerate(stack):
                time_panels.draw_limits(axes, self.reader.limits(letter, index))
        return outputs, inputs

    def _stack(
        self, column: int, title: str, letter: str, channels: list[Channel], labels: Sequence[OutputLabel]
    ) -> list[Axes]:
        count = len(labels)
        cut = f", the first {len(channels)} of {count}" if len(channels) < count else ""
        self.grid.title(0, column, title + cut)
        stack = self.grid.stack(0, column, len(channels))
        for index, (axes, channel) in enumerate(zip(stack, channels, strict=True)):
            self._channel(axes, channel)
            _label(axes.yaxis, labels, letter, index)
        return stack

    def _close_up(self, window: range) -> None:
        """The output that deviates most, and the input that moves most."""
        reader, period = self.reader, self.reader.dt * self.reader.every
        data = self.data if len(window) == reader.samples else thin(reader, window)
        output, used = (
            int(np.argmax([one.range for one in each])) for each in (data.deviations, data.inputs)
        )
        number = _number(output, reader.outputs)
        centre = f"y_{{r{number}}}" if reader.has_reference else rf"\bar{{y}}_{{{number}}}"
        panels = [self.grid.panel(1, column) for column in (LEFT, RIGHT)]
        label = f"y_{{{number}}} - {centre}" + r" - \mathrm{offset}" * self.in_formation
        self._channel(panels[LEFT], data.deviations[output])
        self._channel(panels[RIGHT], data.inputs[used])
        _label(panels[LEFT].yaxis, self.signals.outputs, "y", output, label, " − offset" * self.in_formation)
        _label(panels[RIGHT].yaxis, self.signals.inputs, "u", used)
        time_panels.draw_limits(panels[RIGHT], reader.limits("u", used))
        self.grid.title(1, LEFT, f"Transient, less the {'reference' if reader.has_reference else 'mean'}")
        self.grid.title(1, RIGHT, "Inputs in the transient")
        time_panels.draw_event_lines(panels, self.events, reader.dt)
        time_axis(panels, panels, window[0] * period, window[-1] * period)

    def _paths(self, row: int) -> None:
        """From above, and beside that the nearest two agents or else the paths around the fleet's centre."""
        reader, moving = self.reader, motion.motion_of(self.reader, self.data.drawn)
        colours = {name: self.legend.colours[name] for name in moving.agents}
        panels = [self.grid.panel(row, column) for column in (LEFT, RIGHT)]
        motion.draw_paths(panels[LEFT], moving.y, colours, moving.centre if reader.has_reference else None)
        self.grid.title(row, LEFT, "Paths in the plane")
        if self.approach:
            motion.draw_approach(panels[RIGHT], self.approach, self.signals.distance)
            time_panels.draw_event_lines(panels[1:], self.events, reader.dt)
            time_axis(panels[1:], panels[1:], 0, max(1, self.last_tick) * reader.dt)
            self.grid.title(row, RIGHT, "The nearest two agents")
        else:
            motion.draw_paths(panels[RIGHT], moving.y - moving.centre[:, None], colours, None)
            self.grid.title(row, RIGHT, f"Paths, less the {'reference' if reader.has_reference else 'mean'}")
        for axes in panels[: 1 if self.approach else 2]:
            _label(axes.xaxis, self.signals.outputs, "y", 0, "y_1")
            _label(axes.yaxis, self.signals.outputs, "y", 1, "y_2")

    def _channel(self, axes: Axes, channel: Channel) -> None:
        colours = [self.legend.colours[name] for name in self.data.drawn]
        time_panels.draw_channel(axes, channel, colours, band=len(colours) < len(self.legend.colours))
        if self.diverged:
            time_panels.compress(axes, channel)

    def _error(self, row: int, strip: float) -> Axes:
        reader = self.reader
        axes = self.grid.panel(row, LEFT, down=strip)
        ticks = {"synchronized": self.summary["settled_at"]}
        if self.diverged:
            ticks["diverged"] = reader.checkpoint().verdict.diverged_at
        turns = {verdict: tick * reader.dt for verdict, tick in ticks.items() if tick is not None}
        time_panels.draw_error(axes, self.data.error, self.data.size, reader.tolerance, turns)
        label = r"$\max\,|y - y_r|$" if reader.has_reference else r"$\max\,y - \min\,y$"
        if self.in_formation or any(map(any, self.signals.outputs)):
            name_axis(axes.yaxis, self.signals.error, "error", ", less the offsets" * self.in_formation)
        else:
            axes.set_ylabel(label, size=SIZE + 1, labelpad=2)
        self.grid.title(row, LEFT, "Error and events" if self.events else "Error")
        return axes

    def _graph(self, row: int) -> None:
        if graph_panel.fits_arrows(self.graph):
            graph_panel.draw_arrows(self.grid.drawing(row, RIGHT), self.graph, self.legend.colours)
        else:
            graph_panel.draw_matrix(self.grid.panel(row, RIGHT), self.graph)
        changed = self.events.keys() & {"join", "leave", "link", "unlink"}
        self.grid.title(row, RIGHT, f"Graph at tick {self.last_tick:,}" if changed else "Graph")


def _hidden_transient(data: Thinned, reader: Reader) -> range | None:
    """The samples in which the agents differ much, if those are too few or too close to be seen."""
    output, deviation = max(zip(data.outputs, data.deviations, strict=True), key=lambda pair: pair[1].range)
    if not deviation.range or reader.samples < 2:
        return None
    wide = deviation.bounds.time[np.abs(deviation.bounds.value) > 0.02 * deviation.range]
    if not len(wide):
        return None
    first, last = wide.min() / (reader.dt * reader.every), wide.max() / (reader.dt * reader.every)
    # A span shows only its extremes, so the transient may reach that much further.
    margin = max(0.3 * (last - first), data.span, 10)
    start = max(0, int(first - max(margin / 3, data.span)))
    window = range(start, min(reader.samples, math.ceil(last + margin)))
    if len(window) < 0.2 * reader.samples:
        return window
    if deviation.range < 0.15 * output.range:
        return window if len(window) < 0.6 * reader.samples else range(reader.samples)
    return None


def _label(
    axis: Axis, labels: Sequence[OutputLabel], letter: str, index: int, symbol: str = "", after: str = ""
) -> None:
    """The user's words for this signal, followed by `after`. Without any, its mathematical symbol."""
    number = _number(index, len(labels))
    if any(labels[index]):
        name_axis(axis, labels[index], letter + number, after)
    else:
        symbol = symbol or f"{letter}_{{{number}}}"
        axis.set_label_text(f"${symbol.replace('_{}', '')}$", size=SIZE + 1)
        axis.labelpad = 2


def _number(index: int, count: int) -> str:
    return str(index + 1) if count > 1 else ""
