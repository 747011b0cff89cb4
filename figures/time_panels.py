"""The panels over time: outputs and inputs, the error, and the events."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator
from matplotlib.typing import ColorType

from flockstep.figures.labels import SMALL
from flockstep.figures.thinning import CEILING, Channel, Curves
from flockstep.fleet.criterion import allowed_error
from flockstep.recording.format import Logged

BAND = "#d3dae3"
REFERENCE: dict[str, Any] = {"color": "black", "linestyle": (0, (4, 2.5)), "linewidth": 0.9}

RED, _GREEN, INK = "#c0392b", "#1b7f4b", "#1f3b5c"
_MARKERS = {
    "join": "^",
    "heard": ">",
    "leave": "v",
    "link": "P",
    "unlink": "X",
    "disturb": "D",
    "reference": "s",
    "formation": "h",
    "failure": "*",
}
_FEW_EVENTS = 25
_LIMIT_REACH, _NAMED_MODELS = 2.5, 4
_VECTOR_POINTS = 40_000
_TOP = 1e-30 * CEILING
"""A curve that was cut runs off its panel."""


def draw_channel(axes: Axes, channel: Channel, colours: Sequence[ColorType], *, band: bool) -> None:
    """`band` shades the range of all agents, where only some have curves."""
    time, value = channel.bounds.time, channel.bounds.value
    if band and len(time):
        outline = np.concatenate([time[:, 0], time[::-1, 1]]), np.concatenate([value[:, 0], value[::-1, 1]])
        known = np.isfinite(outline[1])
        # The edge keeps a peak visible that is narrower than a pixel.
        axes.fill(outline[0][known], outline[1][known], color=BAND, linewidth=0.6, zorder=1.6)
    width = 0.9 if len(colours) <= 10 else 0.45
    # So many points would make a vector file slow to open.
    dense = channel.agents.value.size > _VECTOR_POINTS
    # The curves that swing widest go behind, or they would cover the rest.
    swings = np.nansum(np.abs(np.diff(channel.agents.value, axis=0)), axis=0)
    for column in np.argsort(-swings, kind="stable").tolist():
        draw_curve(axes, channel.agents, column, color=colours[column], linewidth=width, rasterized=dense)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)


def draw_limits(axes: Axes, limits: Mapping[str, Sequence[float]]) -> None:
    """Each model's, across a finished panel. It grows to show them, unless that flattens its curves."""
    low, high = axes.get_ylim()
    reach, every = _LIMIT_REACH * (high - low), sorted({limit for each in limits.values() for limit in each})
    near = [limit for limit in every if low - reach <= limit <= high + reach]
    for limit in near:
        axes.axhline(limit, color=RED, linestyle=(0, (1, 1.2)), linewidth=0.8, zorder=1.8, label="limit")
    style: dict[str, Any] = {"color": RED, "size": SMALL, "ha": "right", "parse_math": False}
    if not near:
        if every:
            span = " to ".join(f"{limit:g}" for limit in dict.fromkeys((every[0], every[-1])))
            caption = f"limits off the scale: {span}"
            axes.text(0.995, 0.99, caption, transform=axes.transAxes, va="top", **style)
        return
    margin = 0.05 * (max(high, *near) - min(low, *near))
    axes.set_ylim(min(low, near[0] - margin), max(high, near[-1] + margin))
    by_model = len(set(map(tuple, limits.values()))) > 1 and len(limits) <= _NAMED_MODELS
    for place, (name, own) in enumerate(limits.items() if by_model else [("limit", near[-1:])]):
        for limit in set(own).intersection(near):
            at, box = (0.995 - 0.17 * place, limit), {"facecolor": "white", "linewidth": 0, "pad": 0.5}
            text = name if len(name) <= 8 else f"{name[:7]}…"
            beside = axes.get_yaxis_transform()
            axes.text(*at, text, transform=beside, va="center", bbox=box, zorder=1.9, **style)


def draw_curve(axes: Axes, curves: Curves, column: int, **style: Any) -> None:
    time, value = curves.time[:, column], curves.value[:, column]
    axes.plot(time, value, **style)
    if np.isfinite(time).any() and np.nanmin(time) == np.nanmax(time):
        axes.plot(time, value, ".", color=style["color"], markersize=5, clip_on=False)


def compress(axes: Axes, channel: Channel) -> None:
    """A signed log scale, on which a diverging signal shows its whole growth and not just its end."""
    largest = np.fmax.reduce(np.abs(channel.bounds.value), axis=None, initial=0.0)
    if largest > 1e6:
        half = math.ceil(math.log10(min(largest, _TOP)) / 2)
        axes.set_yscale("symlog", linthresh=1, linscale=half / 8)
        axes.set_ylim(-(10.0 ** (2.1 * half)), 10.0 ** (2.1 * half))
        ticks = [0.0, *(sign * 10.0 ** (n * half) for sign in (-1, 1) for n in (1, 2))]
        axes.yaxis.set(major_locator=FixedLocator(sorted(ticks)), minor_locator=NullLocator())


def draw_error(axes: Axes, error: Curves, size: Curves, tolerance: float, turns: dict[str, float]) -> None:
    """`turns` has the time at which the fleet "synchronized" or "diverged", if it did."""
    allowed = Curves(size.time, allowed_error(tolerance, size.value))
    levels = np.append(error.value[error.value > 0], tolerance or 1e-16)
    # An error that decays towards zero would otherwise squeeze all that matters into the top.
    low = max(levels.min(), 1e-12 * min(levels[-1], levels.max()), 1e-290)
    high = max(min(levels.max(), _TOP), low)
    margin = max(10.0, 10 ** (0.05 * (math.log10(high) - math.log10(low))))
    low, high = low / margin, high * margin
    axes.set(yscale="log", ylim=(low, high))
    axes.yaxis.set_minor_locator(NullLocator())
    draw_curve(axes, Curves(error.time, np.maximum(error.value, low)), 0, color=INK, linewidth=0.9, zorder=3)
    if tolerance:
        dashes = (0, (4, 2.5))
        axes.axhline(tolerance, color=RED, linestyle=dashes, linewidth=0.9, label="tolerance", zorder=4)
    if (allowed.value > 2 * tolerance).any():
        draw_curve(
            axes, allowed, 0, color=RED, linestyle=":", linewidth=0.9, label="with round-off", zorder=4
        )
    if len(zeros := error.time[error.value == 0]):
        style: dict[str, Any] = {"color": INK, "markersize": 2, "clip_on": False, "label": "exactly 0"}
        axes.plot(zeros, np.full(len(zeros), low), "o", **style)
    for verdict, time in turns.items():
        colour = _GREEN if verdict == "synchronized" else "black"
        axes.axvline(time, color=colour, linestyle="-.", linewidth=0.9, label=verdict)
    if axes.get_legend_handles_labels()[0]:
        legend = axes.legend(loc="best", fontsize=SMALL, fancybox=False, framealpha=0.9, labelspacing=0.25)
        legend.get_frame().set_linewidth(0.5)


def event_rows(events: Sequence[Logged]) -> dict[str, list[int]]:
    """The ticks of each kind of event that happened."""
    rows = {kind: [logged.tick for logged in events if logged.event.kind == kind] for kind in _MARKERS}
    return {kind: ticks for kind, ticks in rows.items() if ticks}


def draw_event_strip(strip: Axes, rows: dict[str, list[int]], dt: float) -> None:
    """A row of marks for each kind."""
    grain = max(map(max, rows.values())) // 2000 + 1
    for row, (kind, ticks) in enumerate(rows.items()):
        # Marks that would fall on one pixel are drawn once.
        times = [tick * dt for tick in {tick // grain: tick for tick in ticks}.values()]
        few = len(times) <= _FEW_EVENTS
        style: dict[str, Any] = {"markersize": 4.5, "markeredgewidth": 0 if few else 0.6, "clip_on": False}
        colour = RED if kind == "failure" else "0.2"
        strip.plot(times, [row] * len(times), _MARKERS[kind] if few else "|", color=colour, **style)
    strip.set_ylim(len(rows) - 0.4, -0.6)
    strip.set_yticks(range(len(rows)), list(rows))
    strip.tick_params(length=0, labelsize=SMALL)
    strip.spines[:].set_visible(False)


def draw_event_lines(panels: Sequence[Axes], rows: dict[str, list[int]], dt: float) -> None:
    """Lines through the panels, unless so many would bury the curves."""
    ticks = sorted({tick for row in rows.values() for tick in row})
    for axes, tick in product(panels, ticks if len(ticks) <= _FEW_EVENTS else ()):
        axes.axvline(tick * dt, color="0.6", linewidth=0.5, linestyle=(0, (1, 1.5)), zorder=1)
