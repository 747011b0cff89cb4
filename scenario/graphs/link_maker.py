"""From a link's weight, delay and loss as they are written, to a Link."""

from collections.abc import Callable

from flockstep.fleet.events import Link
from flockstep.scenario import limits
from flockstep.scenario.models.dead_time import count_text, whole_ticks
from flockstep.scenario.reading import Reading

Written = tuple[float | None, float | None, float | None]
"""A weight, a delay in seconds and a loss. None is one that was left out."""


class LinkMaker:
    """It makes the links of one graph or one event. Of many delays that it rounds, it warns of the first."""

    def __init__(self, dt: float, reading: Reading) -> None:
        self._dt, self._reading, self._has_warned = dt, reading, False
        # A million links that are written alike share one value.
        self._made: dict[tuple[Written, Link], Link] = {}

    def make(self, written: Written, usual: Link, where: Callable[[], str]) -> Link:
        """`usual` has what was left out, and `where` gives the place for a message."""
        if (link := self._made.get((written, usual))) is None:
            weight, delay, loss = written
            ticks = usual.delay if delay is None else self._ticks(delay, where)
            link = Link(weight or usual.weight, False, ticks, usual.loss if loss is None else loss)
            self._made[written, usual] = link
        return link

    def _ticks(self, seconds: float, where: Callable[[], str]) -> int:
        rounding = Reading()
        ticks = whole_ticks(seconds, self._dt, "" if self._has_warned else where(), rounding)
        if ticks > limits.LINK_TICKS:
            count = count_text(ticks)
            problem = f"the delay of {seconds:g} s is {count} ticks, and the limit is {limits.LINK_TICKS:,}"
            remedy = f"Give it in seconds, at most {limits.LINK_TICKS * self._dt:g}, or use a longer `dt`."
            self._reading.add(where(), problem, remedy)
        elif rounding.warnings and not self._has_warned:
            self._has_warned = True
            said = self._reading.warnings
            said += [text for text in rounding.warnings if text not in said]
        return ticks
