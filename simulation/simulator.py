"""A whole run in one process."""

import contextlib
import time
from collections.abc import Callable, Iterator

from flockstep.common.callbacks import never
from flockstep.scenario.spec import Spec
from flockstep.simulation.engine import Engine
from flockstep.simulation.own_members import OwnMembers
from flockstep.simulation.run_state import RunState

_TICKS_AT_ONCE = 250
_MOST_FAILURES = 12
SAVE_EVERY = 0.25
"""Seconds of work that a kill may cost."""
LARGE_FLEET = 1000
"""From so many agents on, recording a tick takes about as long as stepping it."""
_LONG_ROW = 20_000
"""Agents times ticks. An event ends a row of samples, which then may leave half a large page unused."""


def has_long_rows(spec: Spec) -> bool:
    """Whether its recording gains by large pages, and by a thread of its own."""
    agents = len(spec.agents)
    return agents >= LARGE_FLEET and agents * spec.ticks > _LONG_ROW * len(spec.events)


def play(run: RunState, engine: Engine) -> Iterator[None]:
    """Step a run until it is over, and yield after each commit."""
    while not run.over:
        run.settle()
        exogenous = run.plan(_TICKS_AT_ONCE)
        run.commit(exogenous, *engine.run(exogenous))
        yield


def simulate(
    run: RunState, began: float, interrupted: Callable[[], bool] = never, own: OwnMembers | None = None
) -> None:
    """`began` is when the user asked, by `time.perf_counter`."""
    fleet, first_tick = run.fleet, run.fleet.tick
    windows = play(run, Engine(fleet)) if own is None else own.play(run, interrupted)
    started = time.perf_counter()
    with run.writer.in_the_background() if has_long_rows(run.spec) else contextlib.nullcontext():
        if not interrupted():
            _saving(run, windows, interrupted)
    rate = (fleet.tick - first_tick) / max(time.perf_counter() - started, 1e-9)
    ended, reason = "completed" if run.over else "interrupted", None
    if own is not None:
        # Closing may take long enough for someone to kill the process.
        run.save()
        own.close(run)
        if own.failures:
            ended, reason = "failed", "; ".join(own.failures[:_MOST_FAILURES])
    run.finish(ended, reason, ticks_per_second=rate, startup_seconds=started - began)


def _saving(run: RunState, windows: Iterator[None], interrupted: Callable[[], bool]) -> None:
    save_at = 0.0
    for _ in windows:
        if (now := time.perf_counter()) >= save_at:
            run.save()
            # A huge fleet's checkpoint is slow to write, so it is written less often.
            save_at = now + max(SAVE_EVERY, 20 * (time.perf_counter() - now))
        if interrupted():
            break
