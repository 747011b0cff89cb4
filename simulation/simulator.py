"""A whole run in one process."""

import time
from collections.abc import Callable

from flockstep.simulation.course import Course
from flockstep.simulation.engine import Engine

_STRETCH = 250
SAVE_EVERY = 0.25
"""Seconds of work that a kill may cost."""


def simulate(course: Course, began: float, interrupted: Callable[[], bool] = bool) -> None:
    """`began` is when the user asked, by `time.monotonic`."""
    fleet, engine = course.fleet, Engine(course.fleet)
    first_tick = fleet.tick
    started = save_at = time.monotonic()
    while not course.over and not interrupted():
        course.settle()
        if engine.layout is not fleet.layout:
            engine = Engine(fleet)
        stretch = course.plan(_STRETCH)
        course.commit(stretch, *engine.run(stretch))
        if (now := time.monotonic()) >= save_at:
            course.save()
            # A huge fleet's checkpoint is slow to write, so it is written less often.
            save_at = now + max(SAVE_EVERY, 20 * (time.monotonic() - now))
    course.finish(
        "completed" if course.over else "interrupted",
        ticks_per_second=(fleet.tick - first_tick) / max(time.monotonic() - started, 1e-9),
        startup_seconds=started - began,
    )
