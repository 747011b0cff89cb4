"""The search for the paper's laws, where a model states a `settling_time` or an `uncertainty`."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from operator import itemgetter

import numpy as np

from flockstep.fleet.system import Array, System
from flockstep.law.linear import LinearLaw
from flockstep.synthesis.attainable import as_written, attainable, describe_attainable
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.margins import Margins, OpenAgent, exposure, follower
from flockstep.synthesis.numerics.feedback import Tuning
from flockstep.synthesis.numerics.frequency import Response
from flockstep.synthesis.numerics.regulator_equations import at_rest
from flockstep.synthesis.numerics.search import Steps, descend
from flockstep.synthesis.numerics.settling import step_response
from flockstep.synthesis.paper.tuning import Candidate, Gain
from flockstep.synthesis.requirements import DEFAULT_SETTLING_TICKS, STANDS, demands, describe_margins

_HORIZONS_TO_SETTLE, _STEP = 8, 2**0.5
_NEAR = 1.25
"""A settling time within this factor of the one asked for has reached it."""
_SMALL_MOVES = (1, 1), (-1, -1), (1, 0), (0, 1), (-1, 0), (0, -1)
_LARGE_MOVES = (4, 4), (4, 0), (0, 4), (-4, 0), (0, -4), (4, -4)
_MISSED = 10.0


def has_requirements(system: System) -> bool:
    return system.uncertainty.stated or system.hints.settling_time is not None


def tuning_for(ticks: float) -> Tuning:
    """One that settles in about that time."""
    return Tuning(max(ticks / _HORIZONS_TO_SETTLE, 1.0), math.exp(-1.5 / max(ticks, 2.0)))


class GainSearch:
    """The designs of one method. Those that were built are kept, since a warning takes many searches."""

    def __init__(self, feedback: Gain, observer: Gain, build: Callable[[Array, Array], Candidate]) -> None:
        feedback, observer = cache(feedback), cache(observer)
        self._built = cache(lambda first, second: build(feedback(first), observer(second)))

    def best(self, system: System) -> tuple[float, Candidate]:
        """The shortfall and the design that tolerates the uncertainty and is nearest to the settling time."""
        ticks = _wanted_ticks(system) or _HORIZONS_TO_SETTLE * Tuning.horizon

        def attempt(steps: Steps) -> tuple[float, Candidate]:
            candidate = self._built(*(tuning_for(ticks * _STEP**step) for step in steps))
            return _shortfall(candidate, system), candidate

        def allowance(first: Candidate) -> float:
            return float(np.clip(4e5 / len(first.law.A) ** 2, 5, 80))

        return descend(attempt, _SMALL_MOVES + _LARGE_MOVES, lambda steps: max(steps) <= 16, allowance, 0.02)


def best_of(searches: Sequence[GainSearch], system: System) -> Candidate:
    return min((search.best(system) for search in searches), key=itemgetter(0))[1]


def _shortfall(candidate: Candidate, system: System) -> float:
    """In natural logarithms of time. Missing the uncertainty is worse than any time."""
    if not candidate.works:
        return math.inf
    cost = 0.3 * candidate.cost(None)
    if wanted := _wanted_ticks(system):
        took, overshoot = _step(system, candidate.law)
        cost = 0.1 * cost + abs(math.log(took / wanted)) + 0.3 * (took > wanted) + 0.3 * min(overshoot, 3)
    if system.uncertainty.stated:
        needed, response = demands(system)[1], Response(*follower(system, candidate.law))
        if not needed.is_met(response):
            return _MISSED + 0.05 * cost + max(math.log(exposure(response, *needed)), 0)
    return cost


def _step(system: System, law: LinearLaw) -> tuple[float, float]:
    """The ticks in which an agent at rest closes a gap to one steady source, and its overshoot."""
    rest = at_rest(system, np.eye(len(system.C)))
    x = rest.Pi if rest.blocked is None else np.linalg.pinv(system.C)
    loop = np.real(OpenAgent.of(system, law).closed(0.5).A)
    rows = np.pad(system.C, ((0, 0), (0, len(law.A))))
    ticks = _wanted_ticks(system) or DEFAULT_SETTLING_TICKS
    return step_response(loop, rows, np.pad(x, ((0, len(law.A)), (0, 0))), ticks)


def note_shortfalls(
    system: System, law: LinearLaw, searches: Sequence[GainSearch], regulated: bool, checklist: Checklist
) -> float | None:
    """Warn of what the search did not reach. Returns the settling time, where one was asked for."""
    robust = "Use `design: {method: robust}`" + ("" if regulated else ", which needs a `reference`")
    if system.uncertainty.stated:
        needed, loop = demands(system)[1], follower(system, law)
        met = needed.is_met(Response(*loop))
        found = needed.text(system.dt) if met else describe_margins(Margins.of(loop), system.dt)
        checklist.noted(STANDS, met, found)
        if not met:
            most = attainable(system, partial(_is_met, searches))
            problem = (
                f"this method found no design that tolerates {needed.text(system.dt)}: its best tolerates "
                f"{describe_attainable(system, most)}, if asked for that. The design in use tolerates {found}"
            )
            less = f"; or write {' or '.join(map(as_written, most))}" * bool(most)
            checklist.warn("uncertainty", problem, f"{robust}{less}.")
    if (wanted := system.hints.settling_time) is None:
        return None
    took = _step(system, law)[0] * system.dt
    if not wanted / 2 <= took <= wanted * _NEAR:
        problem = f"this method found no design that settles in {wanted:g} s: its nearest takes {took:.3g} s"
        checklist.warn("design.settling_time", problem, f"{robust}, or ask for that time.")
    return took


def _is_met(searches: Sequence[GainSearch], system: System) -> bool:
    best = best_of(searches, system)
    return best.works and demands(system)[1].is_met(Response(*follower(system, best.law)))


def _wanted_ticks(system: System) -> float | None:
    return None if system.hints.settling_time is None else system.hints.settling_time / system.dt
