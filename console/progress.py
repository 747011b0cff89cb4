"""The terminal view of a run: a live bar with the falling error, or plain lines without a terminal."""

import contextlib
import math
import sys
from collections import deque
from collections.abc import Iterator

from flockstep.common.threads import now_and_then
from flockstep.console import output
from flockstep.simulation.run_state import RunState

_BARS = "▁▂▃▄▅▆▇█"
_REFRESHES = 5


@contextlib.contextmanager
def showing(run: RunState) -> Iterator[None]:
    """The view reads the run state from a thread of its own, so the run never calls it."""
    with (_live if sys.stderr.isatty() else _plain)(run):
        yield


def _line(run: RunState) -> str:
    ticks = f"tick {run.fleet.tick}" + ("" if run.end is None else f" of {run.end}")
    error = "" if run.verdict.error is None else f", error {run.verdict.error:.2e}"
    return f"{ticks}, {len(run.fleet.membership.models)} agents{error}"


@contextlib.contextmanager
def _plain(run: RunState) -> Iterator[None]:
    shown = run.fleet.tick

    def report() -> None:
        nonlocal shown
        if run.fleet.tick != shown:
            shown = run.fleet.tick
            output.note(_line(run))

    run.on_text.append(output.note)
    with now_and_then(report):
        yield


@contextlib.contextmanager
def _live(run: RunState) -> Iterator[None]:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.text import Text

    console = Console(stderr=True)
    levels: deque[float] = deque(maxlen=60)

    def render() -> Group:
        error, tolerance = run.verdict.error, run.spec.tolerance
        if error is not None and math.isfinite(error):
            levels.append(math.log10(max(error, 1e-3 * tolerance, 1e-300)))
        low = min([math.log10(max(tolerance, 1e-300)), *levels])
        span = max(max(levels, default=low) - low, 3.0)
        curve = "".join(_BARS[round((len(_BARS) - 1) * (level - low) / span)] for level in levels)
        colour = "green" if run.verdict.label == "synchronized" else "yellow"
        return Group(
            Text(f"{_line(run)}, {run.verdict.label}"),
            ProgressBar(run.end, run.fleet.tick, width=60),
            Text.assemble("\n", (curve, colour), ("  log error", "dim")),
        )

    run.on_text.append(lambda text: console.print(Text(output.plain(text)), soft_wrap=True))
    with Live(console=console, get_renderable=render, refresh_per_second=_REFRESHES, redirect_stdout=False):
        yield
