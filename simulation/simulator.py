"""A whole run in one process."""

import contextlib
import time
from collections.abc import Callable, Iterator

from flockstep.common.callbacks import never
from flockstep.simulation.engine import Engine
from flockstep.simulation.run_state import RunState

_TICKS_AT_ONCE = 250
SAVE_EVERY = 0.25
"""Seconds of work that a kill may cost."""
LARGE_FLEET = 1000
"""From so many agents on, recording a tick takes about as long as stepping it."""


def play(run: RunState, engine: Engine) -> Iterator[None]:
    """Step a run until it is over, and yield after each commit."""
    while not run.over:
        run.settle()
        exogenous = run.plan(_TICKS_AT_ONCE)
        run.commit(exogenous, *engine.run(exogenous))
        yield


def simulate(run: RunState, began: float, interrupted: Callable[[], bool] = never) -> None:
    """`began` is when the user asked, by `time.perf_counter`."""
    fleet, engine = run.fleet, Engine(run.fleet)
    first_tick = fleet.tick
    started = save_at = time.perf_counter()
    large = len(fleet.membership.models) >= LARGE_FLEET
    with run.writer.in_the_background() if large else contextlib.nullcontext():
        for _ in () if interrupted() else play(run, engine):
            if (now := time.perf_counter()) >= save_at:
                run.save()
                # A huge fleet's checkpoint is slow to write, so it is written less often.
                save_at = now + max(SAVE_EVERY, 20 * (time.perf_counter() - now))
            if interrupted():
                break
    rate = (fleet.tick - first_tick) / max(time.perf_counter() - started, 1e-9)
    ended = "completed" if run.over else "interrupted"
    run.finish(ended, ticks_per_second=rate, startup_seconds=started - began)
