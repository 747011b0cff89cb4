"""The most `uncertainty` and the least time that a method meets, found by asking it as a user would.

The margins of a design that missed its aim say little, since a smaller aim leads the search elsewhere.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeVar

from flockstep.fleet.system import System, Uncertainty
from flockstep.synthesis.requirements import demands, round_up

_Value = TypeVar("_Value")

_TWO_DIGITS = [float(f"{digits}e{power}") for power in range(-5, 4) for digits in range(10, 100)]
_MOST_DOUBLINGS = 20
_FURTHER = (10, 30, 60)
"""Places in that list. A search can fail for one value and succeed for a larger one."""


def attainable(system: System, is_met: Callable[[System], bool]) -> list[Uncertainty]:
    """For an uncertainty that is not met: the most delay with its gain, and the most gain with its delay.

    Where either of the two is too much by itself, the most of that alone takes the place.
    """
    asked, needed = system.uncertainty, demands(system)[1]
    gains = [gain for gain in _TWO_DIGITS if gain < needed.gain]
    ticks = [count for count in _TWO_DIGITS if count < needed.delay and count.is_integer()]
    delays = [float(f"{count * system.dt:.12g}") for count in ticks]
    meets = cache(lambda uncertainty: is_met(replace(system, uncertainty=uncertainty)))

    def most_gain(delay: float | None) -> Uncertainty | None:
        return _last([Uncertainty(gain, delay) for gain in (0.0, *gains)], meets)

    def most_delay(gain: float | None) -> Uncertainty | None:
        return _last([Uncertainty(gain, delay) for delay in (0.0, *delays)], meets)

    if needed.gain and needed.delay:
        found = [most_delay(asked.gain) or most_gain(0.0), most_gain(asked.delay) or most_delay(0.0)]
    else:
        found = [most_gain(asked.delay) if needed.gain else most_delay(asked.gain)]
    return [each for each in dict.fromkeys(found) if each and (each.gain or each.delay)]


def _last(values: Sequence[_Value], passes: Callable[[_Value], bool]) -> _Value | None:
    """By bisection. None where the first fails."""
    if not passes(values[0]):
        return None
    low, high = 0, len(values)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if passes(values[middle]) else (low, middle)
    further = (low + step for step in _FURTHER if low + step < len(values))
    above = next((place for place in further if passes(values[place])), None)
    return values[low] if above is None else _last(values[above:], passes)


def least_time(too_short: float, is_met: Callable[[float], bool]) -> float | None:
    """The shortest settling time that is met, to two digits and within about 10%. None if none was found."""
    longer = (round_up(too_short * 2**power) for power in range(1, _MOST_DOUBLINGS))
    if (enough := next(filter(is_met, longer), None)) is None:
        return None
    shorter = [round_up(enough * 0.9**step) for step in range(8)]
    return _last([seconds for seconds in shorter if seconds > too_short], is_met)


def describe_attainable(system: System, found: list[Uncertainty]) -> str:
    texts = (demands(replace(system, uncertainty=each))[1].text(system.dt) for each in found)
    return ", or ".join(texts) or "next to no error"


def as_written(uncertainty: Uncertainty) -> str:
    stated = (f"{key}: {value:.12g}" for key, value in vars(uncertainty).items() if value is not None)
    return f"`uncertainty: {{{', '.join(stated)}}}`"
