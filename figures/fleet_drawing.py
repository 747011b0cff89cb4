"""A fleet at one moment of an animation: its agents with their trails, their places and their links."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from flockstep.figures import time_panels
from flockstep.figures.graph_panel import IMPERFECT
from flockstep.figures.labels import SIZE, name_axis, write
from flockstep.figures.legend import colours_of
from flockstep.figures.motion import Motion, plane
from flockstep.fleet.events import Failure
from flockstep.fleet.outputs import OutputLabel
from flockstep.fleet.system import Array
from flockstep.recording.format import Logged
from flockstep.recording.reader import Reader

_FEW, _MOST_LINKS, _MOST_TRAILS = 12, 400, 64
_TRAIL = 0.06
"""Of the run's length."""
_TRAVELS = 6
"""A fleet that covers so many times its own size is watched from its centre."""


class FleetDrawing:
    """The moving artists of one panel. With one output, each agent has a lane of its own."""

    def __init__(self, axes: Axes, motion: Motion, reader: Reader, outputs: Sequence[OutputLabel]) -> None:
        self._axes, self._motion, self._has_reference = axes, motion, reader.has_reference
        self._place = {name: i for i, name in enumerate(motion.agents)}
        around = motion.y - motion.centre[:, None]
        follows = _extent(motion.y) > _TRAVELS * _extent(around) > 0
        self._y = self._in_the_plane(around if follows else motion.y)
        self._centre = 0 * motion.centre if follows else motion.centre
        few, self._lanes = len(motion.agents) <= _FEW, reader.outputs == 1
        self._frame(
            outputs, " less the " + ("reference" if reader.has_reference else "mean") if follows else ""
        )

        colours, size = list(colours_of(motion.agents).values()), 90 if few else 1200 / len(motion.agents) + 4
        nowhere = np.zeros(len(colours))
        self._trails = LineCollection([], colors=colours, linewidths=1.6 if few else 0.6, alpha=0.45)
        self._links = [
            LineCollection([], colors="0.45", linewidths=0.9 if few else 0.4),
            LineCollection([], colors="0.45", linewidths=0.9, linestyles=(0, (3, 3))),
            LineCollection([], colors=IMPERFECT, linewidths=0.9 if few else 0.4),
        ]
        for lines in (self._trails, *self._links):
            axes.add_collection(lines, autolim=False)
        self._places = axes.scatter(
            nowhere, nowhere, 2.2 * size, facecolors="none", edgecolors=colours, linewidths=0.8
        )
        self._agents = axes.scatter(nowhere, nowhere, size, colours, linewidths=0)
        self._failed = axes.scatter(
            [], [], 6 * size, facecolors="none", edgecolors=time_panels.RED, linewidths=2
        )
        style = time_panels.REFERENCE if self._lanes else {"color": "black", "marker": "+", "markersize": 9}
        (self._reference,) = axes.plot([], [], **style)
        self._names = [
            axes.annotate("", (0, 0), (8, 6), textcoords="offset points", size=SIZE)
            for _ in motion.agents * few
        ]
        for label, name in zip(self._names, motion.agents, strict=False):
            write(label, name, 12)
        self._artists: list[Artist] = [self._trails, *self._links, self._reference, self._places]
        self._artists += [self._agents, self._failed, *self._names]
        for artist in self._artists:
            artist.set_animated(True)

    def at(self, sample: int, recent: list[Logged]) -> list[Artist]:
        """The artists, moved to this sample."""
        now, membership, place = self._y[sample], self._motion.memberships[sample], self._place
        self._agents.set_offsets(now)
        if len(place) <= _MOST_TRAILS and not self._lanes:
            first = max(0, sample - int(_TRAIL * len(self._y)))
            self._trails.set_segments(list(self._y[first : sample + 1].swapaxes(0, 1)))
        for label, point in zip(self._names, now, strict=False):
            label.xy = tuple(point)
            label.set_visible(bool(np.isfinite(point).all()))
        sources = membership.graph.sources
        among = [(a, b, link) for b in place for a, link in sources.get(b, {}).items() if a in place]
        links = [(place[a], place[b], link.kind) for a, b, link in among]
        for wanted, lines in enumerate(self._links):
            ends = [now[[a, b]] for a, b, kind in links[:_MOST_LINKS] if kind == wanted]
            lines.set_segments([self._arrow(*each) for each in ends])
        centre = self._centre[sample]
        if membership.offsets:
            offsets = np.array([membership.offsets.get(name, 0 * centre)[:2] for name in place])
            self._places.set_offsets(self._in_the_plane((centre + offsets)[None])[0] + 0 * now)
        self._places.set_visible(bool(membership.offsets))
        if self._has_reference:
            line = ([centre[0]] * 2, self._axes.get_ylim()) if self._lanes else centre[:, None]
            self._reference.set_data(*(line))
        failed = [place[e.id] for _, _, e in recent if isinstance(e, Failure) and e.id in place]
        self._failed.set_offsets(now[failed])
        return self._artists

    def _in_the_plane(self, y: Array) -> Array:
        if y.shape[2] > 1:
            return y
        return np.dstack([y, np.broadcast_to(np.arange(1.0, y.shape[1] + 1)[:, None], y.shape)])

    def _frame(self, outputs: Sequence[OutputLabel], less: str) -> None:
        axes, points = self._axes, self._y.reshape(-1, 2)
        axes.update_datalim(points)
        if self._has_reference:
            axes.update_datalim(self._in_the_plane(self._centre[:, None])[:, 0])
        axes.margins(0.09)
        axes.autoscale_view()
        name_axis(axes.xaxis, outputs[0], "y" if self._lanes else "y1", less)
        if self._lanes:
            axes.set(ylim=(len(self._place) + 0.6, 0.4), yticks=[])
            axes.grid(color="0.92", linewidth=0.5)
        else:
            name_axis(axes.yaxis, outputs[1], "y2", less)
            plane(axes)

    def _arrow(self, source: Array, listener: Array) -> Array:
        """A line with a head past its middle, which has the same size on the page whatever the scales are."""
        to_pixels = self._axes.transData
        start, end = to_pixels.transform([source, listener])
        length = np.hypot(*(end - start))
        if not length > 15:
            return np.array([source, listener])
        tip, back = start + 0.6 * (end - start), 7 * (start - end) / length
        side = 0.45 * np.array([-back[1], back[0]])
        path = [start, tip, tip + back + side, tip, tip + back - side, tip, end]
        return to_pixels.inverted().transform(path)


def _extent(y: Array) -> float:
    points = y.reshape(-1, y.shape[2])
    return float(np.nan_to_num(np.fmax.reduce(points) - np.fmin.reduce(points)).max())
