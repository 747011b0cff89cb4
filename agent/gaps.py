"""The time between an agent's inputs, by its own clock, which only the agent can know."""

from collections.abc import Callable

from flockstep.protocol.messages import Applied, Assign


class Gaps:
    """Tells a paced run of the first input and of each gap that is the longest so far, which are few."""

    def __init__(self, tell: Callable[[Applied], object]) -> None:
        self.paced = False
        self._tell = tell
        self._run_id: int | None = None
        self._input_at: float | None = None
        self._longest = -1.0

    def on_assign(self, assign: Assign) -> None:
        self.paced = assign.period > 0
        if assign.run_id != self._run_id:
            self._run_id, self._longest = assign.run_id, -1.0

    def on_input(self, now: float) -> None:
        gap = 0.0 if self._input_at is None else now - self._input_at
        self._input_at = now
        if self.paced and gap > self._longest:
            self._longest = gap
            self._tell(Applied(gap))
