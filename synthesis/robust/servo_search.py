"""The search for a servo's paces, which trades speed and noise against margins."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cache, partial
from itertools import starmap
from typing import NamedTuple

import numpy as np

from flockstep.fleet.system import Array
from flockstep.synthesis.margins import clearance, disk_margin, exposure, tolerated_share
from flockstep.synthesis.numerics.frequency import Response
from flockstep.synthesis.numerics.search import Steps, descend
from flockstep.synthesis.numerics.spectrum import MARGIN, is_schur, radius
from flockstep.synthesis.requirements import Demand
from flockstep.synthesis.robust.modes import Mode
from flockstep.synthesis.robust.servo import QUICKEST, SensedPlant, Servo, filter_gain, kalman_gain, servo_at

_FEEDBACK, _OBSERVER = 1.2, 7.0
"""The paces that the search starts from, as multiples of the plan's."""
_GOOD_DISK, _GOOD_EXPOSURE, _GOOD_CLEARANCE = 0.7, 0.7, 0.6
_STEP, _GOOD_ENOUGH, _FAILS = 1.5, 0.15, 50.0


class _Steps(NamedTuple):
    """A point of the search: how often each pace and y's weight were raised by half, and κ by a tenth."""

    feedback: int = 0
    observer: int = 0
    load: int = 0
    kappa: int = 0
    weight: int = 0


_PACE_MOVES = [
    *((0, 0, -1), (0, 1, 0), (-1, 0, 0), (0, -1, 0), (1, 0, 0), (0, 0, 1)),
    *((-1, 0, -1), (0, 1, 1), (1, 0, -1), (1, 1, 0), (-2, -2, -2), (0, 4, 0)),
    *((-5, -5, -5), (-5, 0, -5), (4, 4, 0)),
]
_MOVES = [*starmap(_Steps, _PACE_MOVES), _Steps(weight=-2), _Steps(weight=1)]
_FADE = _Steps(-3, -3, -3, weight=-3)
"""However slow it is, a regulator damps a resonance, until the output's weight fades too."""
_USUAL_LEAST, _LEAST = _Steps(-20, -20, -20), _Steps(-40, -40, -40, kappa=-6, weight=-20)
_MOST = _Steps(14, 14, 0, kappa=14)


class ServoSearch:
    """The servos of one plant. Those that were built are kept, since a refusal takes many searches."""

    def __init__(self, plant: SensedPlant, modes: list[Mode], pace: float, *, nonlinear: bool) -> None:
        self._plant, self._short, self._modes, self._pace = plant, plant.short(), modes, pace
        # An unstable pole must be caught at its own pace, however slow the plan is.
        growth = math.log(max(radius(plant.A) - MARGIN, 1.0))
        self._base = max(pace, 0.5 * growth)
        is_whole = nonlinear and np.linalg.matrix_rank(plant.Cz) == len(plant.A)
        self._observer_gain = filter_gain if is_whole else kalman_gain
        self._observer, self._built = cache(self._observe), cache(self._build)
        self._moves = [*_MOVES, _Steps(kappa=1), _Steps(kappa=-1)] if growth else [_FADE, *_MOVES]
        self._tries = float(np.clip(8e5 / (2 * len(plant.A) + 20) ** 2, 12, 200))

    def best(self, wanted: Demand, needed: Demand) -> Servo | None:
        """The servo nearest to the plan's pace that has good margins, or else the most robust that was found.

        It tries to meet what is `wanted`, and gives up anything for what is `needed`. None if none is stable.
        """
        usual = partial(_cost, pace=self._pace, wanted=wanted, needed=needed)
        steps = self._descend(usual, _Steps(), _USUAL_LEAST, self._tries, 0.03)
        if self._built(steps) and not self._meets(steps, needed):
            # The usual cost is flat where a loop is far from what is needed.
            steps = self._descend(partial(_lack, needed=needed), _Steps(), _LEAST, 5 * self._tries, 0.005)
            if self._meets(steps, needed):
                nicer = self._descend(usual, steps, _LEAST, self._tries, 0.03)
                steps = nicer if self._meets(nicer, needed) else steps
        return built[0] if (built := self._built(steps)) else None

    def _descend(
        self,
        cost: Callable[[Response, _Steps], float],
        origin: _Steps,
        least: _Steps,
        tries: float,
        gain: float,
    ) -> _Steps:
        def attempt(point: Steps) -> tuple[float, _Steps]:
            if built := self._built(steps := _Steps(*point)):
                # A test refines the grid of the response that it gets, which must not sway a later search.
                with suppress(np.linalg.LinAlgError, ValueError):
                    return cost(copy(built[1]), steps), steps
            return math.inf, steps

        def is_allowed(point: Steps) -> bool:
            return all(low <= step <= high for low, step, high in zip(least, point, _MOST, strict=True))

        search = partial(descend, origin=origin, good_enough=_GOOD_ENOUGH, repeat_moves=True)
        return search(attempt, self._moves, is_allowed, lambda _: tries, gain)[1]

    def _meets(self, steps: _Steps, demand: Demand) -> bool:
        return (built := self._built(steps)) is not None and demand.is_met(copy(built[1]))

    def _observe(self, step: int) -> Array | None:
        # For the whole plant, since an observer's pace is mostly steep.
        with suppress(np.linalg.LinAlgError, ValueError):
            return self._observer_gain(self._plant, _OBSERVER * self._base * _STEP**step)
        return None

    def _build(self, steps: _Steps) -> tuple[Servo, Response] | None:
        """None where there is no stable loop."""
        if (L := self._observer(steps.observer)) is None:
            return None
        feedback, kappa = min(_FEEDBACK * self._base * _STEP**steps.feedback, QUICKEST), 1.1**steps.kappa
        short = self._plant if self._short.is_steep(feedback) else self._short
        kept = len(short.A)
        try:
            load, weight = self._pace * _STEP**steps.load, _STEP**steps.weight
            core = servo_at(short, self._modes, feedback, load, weight, L[:kept])
            servo = core.delayed(short)
            servo = replace(servo, K=kappa * servo.K, Keta=kappa * servo.Keta, L=L, kappa=kappa)
            # An observer that knows the input and leaves the line alone keeps its poles apart.
            is_apart = short.cut.states and kappa == 1 and not L[kept:].any()
            poles = np.linalg.eigvals(core.loop(short).A).astype(complex) if is_apart else None
            response = Response(*servo.loop(self._plant), poles)
        except (np.linalg.LinAlgError, ValueError):
            return None
        return (servo, response) if is_schur(abs(response.poles).max()) else None


def _lack(response: Response, _: _Steps, needed: Demand) -> float:
    """Zero once the demand is met. Until then, it falls as the loop tolerates a larger share of that."""
    if needed.is_met(response):
        return 0.0
    # The share is for inputs that are off alike. The disk margin covers those that are not.
    share = tolerated_share(response, needed.tested_gain, needed.delay)
    return _FAILS - math.log(share) - 0.05 * math.log(disk_margin(response))


def _cost(response: Response, steps: _Steps, pace: float, wanted: Demand, needed: Demand) -> float:
    """In natural logarithms of slowness, so that 0.7 is a fair price for a servo twice as quick."""

    def short(value: float, good: float) -> float:
        return max(0.0, math.log(good / value))

    rho = float(abs(response.poles).max())
    # A quicker observer buys margin, but amplifies noise steeply.
    effort = 0.7 * max(steps.observer, 0) + 0.3 * max(steps.feedback, 0) + 0.1 * sum(map(abs, steps))
    thrift = math.log(_STEP) * (effort - 0.4 * steps.load) + short(-math.log(max(rho, 0.1)), 0.6 * pace)
    risk = 4 * short(disk_margin(response), _GOOD_DISK)
    risk += 4 * short(max(_GOOD_EXPOSURE, wanted.tested_gain), exposure(response, *wanted))
    if wanted.is_met(response):
        # A plant that is barely stable at a corner would ring there for very long.
        ringing = short(clearance(response, *wanted), _GOOD_CLEARANCE * (1 - wanted.gain))
        return thrift + risk + 4 * min(ringing, 4)
    # Speed and noise count for little here, or the search would stop short of what it must find.
    return 0.1 * thrift + risk + _FAILS * (2 - needed.is_met(response))
