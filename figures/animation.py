"""A recording as an animated GIF: the fleet from above with its links, beside the error and the events."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from flockstep.common.errors import Fault, InputError
from flockstep.figures import time_panels
from flockstep.figures.fleet_drawing import FleetDrawing
from flockstep.figures.labels import SIZE, name_axis, write
from flockstep.figures.motion import motion_of
from flockstep.figures.signals import Signals
from flockstep.figures.thinning import spread_evenly, thin
from flockstep.fleet.events import describe
from flockstep.recording.reader import Reader

_FRAMES, _COLOURS, _GREYS, _MOST_AGENTS, _EVENT_LINES = 200, 96, 18, 500, 7
_QUICKEST, _SLOWEST, _LAST = 40, 80, 2000
"""Milliseconds for a frame. Between the first two, a run is shown in real time."""


def write_animation(reader: Reader, file: BinaryIO) -> None:
    if not reader.samples:
        remedy = "Try again once it has run."
        raise InputError(Fault(str(reader.path), "no tick has been recorded yet", remedy))
    animation = _Animation(reader)
    samples = np.unique(np.linspace(0, len(animation.ticks) - 1, _FRAMES).round().astype(int)).tolist()
    # With one palette for all frames, only what moves has to be stored.
    some = [np.asarray(frame) for frame in animation.frames(samples[:: max(1, len(samples) // 5)])]
    palette = _palette(np.vstack(some))
    frames = animation.frames(samples)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    milliseconds = float(np.clip(1000 * reader.ticks * reader.dt / len(samples), _QUICKEST, _SLOWEST))
    each = 10 * round(milliseconds / 10)
    durations = [each] * len(rest) + [_LAST] if rest else _LAST
    first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)


def _palette(pixels: np.typing.NDArray[np.uint8]) -> Image.Image:
    """Greys of its own, or the grid and the text would take on a tint."""
    palette = Image.fromarray(pixels).quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
    found = np.reshape(palette.getpalette() or [], (-1, 3))
    greys = np.linspace(255, 0, _GREYS).round().astype(int).repeat(3)
    palette.putpalette([*greys.tolist(), *found[np.ptp(found, axis=1) > 24].ravel().tolist()])
    return palette


class _Animation:
    """The figure, of which each frame draws again only what moves."""

    def __init__(self, reader: Reader) -> None:
        self._dt, self._events = reader.dt, reader.events()
        figure = self._figure = Figure(figsize=(8.6, 4.4), dpi=100, facecolor="white")
        figure.set_layout_engine("none")
        canvas: Any = FigureCanvasAgg(figure)
        self._canvas = canvas
        motion = motion_of(reader, spread_evenly(list(reader.agents), _MOST_AGENTS))
        self.ticks = motion.ticks
        view = figure.add_axes((0.075, 0.105, 0.455, 0.8))
        error = figure.add_axes((0.625, 0.54, 0.355, 0.365))
        signals = Signals(reader)
        self._fleet = FleetDrawing(view, motion, reader, signals.outputs)

        data = thin(reader, range(reader.samples))
        time_panels.draw_error(error, data.error, data.size, reader.tolerance, {})
        time_panels.draw_event_lines([error], time_panels.event_rows(self._events), reader.dt)
        error.set(xlim=(0, max(1, reader.ticks - 1) * reader.dt))
        error.set_xlabel("time (s)", size=SIZE, labelpad=2)
        name_axis(error.yaxis, signals.error, "error")
        for axes in (view, error):
            axes.tick_params(labelsize=SIZE, length=2.5, width=0.6)
            axes.spines[:].set(linewidth=0.6, color="0.5")
        write(figure.text(0.075, 0.935, "", size=SIZE + 4), reader.name, 32)
        self._now = error.axvline(0, color=time_panels.RED, linewidth=1.2, animated=True)
        self._clock = figure.text(0.53, 0.935, "", size=SIZE + 2, ha="right", animated=True)
        self._lines = [
            figure.text(0.56, 0.38 - 0.048 * i, "", size=SIZE, animated=True) for i in range(_EVENT_LINES)
        ]
        canvas.draw()
        self._background = canvas.copy_from_bbox(figure.bbox)

    def frames(self, samples: list[int]) -> Iterator[Image.Image]:
        for sample in samples:
            tick = int(self.ticks[sample])
            self._now.set_xdata([tick * self._dt] * 2)
            self._clock.set_text(f"{self._time(tick)} s")
            past = [logged for logged in self._events if logged.tick <= tick]
            recent = [logged for logged in past if tick - logged.tick <= 0.05 * self.ticks[-1]]
            shown = past[-_EVENT_LINES:]
            for line, logged in zip(self._lines, shown, strict=False):
                write(line, f"{self._time(logged.tick)} s  {describe(logged.event)}", 62)
                line.set_color(time_panels.RED if logged in recent else "0.35")
            self._canvas.restore_region(self._background)
            for artist in (
                *self._fleet.at(sample, recent),
                self._now,
                self._clock,
                *self._lines[: len(shown)],
            ):
                self._figure.draw_artist(artist)
            yield Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")

    def _time(self, tick: int) -> str:
        """To a few thousandths of the whole run."""
        decimals = max(0, 2 - int(np.floor(np.log10(max(1, self.ticks[-1]) * self._dt))))
        return f"{tick * self._dt:.{decimals}f}"
