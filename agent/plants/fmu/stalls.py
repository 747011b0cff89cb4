"""Noticing that an FMU's solver has stalled, as some do once their error is down to round-off."""

import math
import time

STALLED = "the FMU's solver stalled"
_SLOW_FROM, _SLOWER = 0.05, 1000
"""A tick is slow if it takes this many seconds, and so many times as long as the quickest."""


class StallWatch:
    """The processor time of a run's slow ticks, which a busy machine does not lengthen. Enter it for each."""

    def __init__(self) -> None:
        self.slow_seconds = 0.0
        self._quickest = self._began = math.inf

    def __enter__(self) -> None:
        self._began, self._began_by_clock = time.process_time(), time.perf_counter()

    def __exit__(self, *_: object) -> None:
        spent, self._began = time.process_time() - self._began, math.inf
        self._quickest = min(self._quickest, time.perf_counter() - self._began_by_clock)
        if spent > max(_SLOW_FROM, _SLOWER * self._quickest):
            self.slow_seconds += spent

    def wait_for_stall(self, seconds: float) -> None:
        """Returns during a slow tick that brings their time above this."""
        while time.process_time() - self._began < max(_SLOW_FROM, seconds - self.slow_seconds):
            time.sleep(_SLOW_FROM)
