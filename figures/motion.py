"""The agents' positions at even times, and their paths in the plane."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType
from numpy.typing import NDArray

from flockstep.analysis.approach import Approach
from flockstep.figures import time_panels
from flockstep.figures.labels import SMALL, name_axis, write
from flockstep.figures.thinning import CEILING
from flockstep.fleet.outputs import OutputLabel
from flockstep.fleet.system import Array
from flockstep.recording.format import Membership
from flockstep.recording.reader import Reader

_MOST_SAMPLES = 2000


@dataclass(frozen=True, eq=False)
class Motion:
    """Some samples of the first two outputs, the last among them.

    y:      (samples, agents, outputs), with NaN while an agent is no member
    centre: the reference or, without one, the mean of y − offset
    """

    agents: list[str]
    ticks: NDArray[np.int64]
    y: Array
    centre: Array
    memberships: list[Membership]


def motion_of(reader: Reader, agents: list[str]) -> Motion:
    """For a recording that has samples."""
    stride, last = -(-reader.samples // _MOST_SAMPLES), reader.samples - 1
    ticks, y, centre, memberships = [], [], [], []
    for block in reader.batches():
        samples = block.ticks // reader.every
        if len(rows := np.flatnonzero((samples % stride == 0) | (samples == last))):
            place = {name: i for i, name in enumerate(block.membership.members)}
            columns = np.array([place.get(name, -1) for name in agents])
            with np.errstate(all="ignore"):
                in_place = block.membership.in_place(block.y[rows])
                middle = in_place.mean(axis=1) if block.yr is None else block.yr[rows]
            ticks.append(block.ticks[rows])
            y.append(np.where(columns[:, None] < 0, np.nan, block.y[rows][:, columns, :2]))
            centre.append(middle[:, :2])
            memberships += [block.membership] * len(rows)
    drawable = (np.where(abs(every := np.concatenate(each)) < CEILING, every, np.nan) for each in (y, centre))
    return Motion(agents, np.concatenate(ticks), next(drawable), next(drawable), memberships)


def draw_paths(axes: Axes, y: Array, colours: Mapping[str, ColorType], reference: Array | None) -> None:
    """`y` has a column for each of `colours`. A path begins at a ring, and ends at a dot."""
    few = len(colours) <= 10
    for path, colour in zip(y.swapaxes(0, 1), colours.values(), strict=True):
        axes.plot(*path.T, color=colour, linewidth=0.8 if few else 0.4)
        if len(known := path[np.isfinite(path).all(axis=1)]):
            size = 4.5 if few else 2.5
            axes.plot(*known[0], "o", color=colour, markerfacecolor="white", markersize=size, zorder=4)
            axes.plot(*known[-1], "o", color=colour, markersize=size, zorder=5)
    if reference is not None:
        axes.plot(*reference.T, zorder=3, **time_panels.REFERENCE)
        axes.plot(*reference[-1], "+", color="black", markersize=6, zorder=6)
    plane(axes)


def plane(axes: Axes) -> None:
    """Equal scales, unless the outputs are so unlike that they cannot be lengths in one unit."""
    width, height = axes.dataLim.size
    if not 0 < 1e3 * min(width, height) < max(width, height):
        axes.set_aspect("equal", adjustable="datalim")
    axes.grid(color="0.92", linewidth=0.5)
    axes.set_axisbelow(True)
    axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def draw_approach(axes: Axes, approach: Approach, unit: OutputLabel) -> None:
    axes.plot(*approach.curve.T, color=time_panels.INK, linewidth=0.9)
    axes.plot(
        approach.time, approach.distance, "o", color=time_panels.RED, markersize=4, clip_on=False, zorder=4
    )
    axes.set_ylim(0, 1.2 * approach.curve[:, 1].max() or 1)
    name_axis(axes.yaxis, unit, "distance")
    label = axes.text(
        0.99, 0.99, "", color=time_panels.RED, size=SMALL, ha="right", va="top", transform=axes.transAxes
    )
    write(label, approach_text(approach, unit), 60)


def approach_text(approach: Approach, unit: OutputLabel) -> str:
    pair = " and ".join(approach.agents)
    return f"closest approach {unit.amount(approach.distance)}: {pair} at {approach.time:.4g} s"
