"""Why a plant parts from its model: what it does without each of its effects, and in smaller moves."""

import contextlib
import math

from flockstep.agent.plants.simulator import Simulator
from flockstep.modelling.comparison import PARTED, Difference, SideBySide

_SMALLER = (0.25, 0.03, 0.002)
_SURGE = 1.3
_MOVING = "Choose a --u0 or a start away from that, or state a larger `uncertainty`."


def cause_of(simulator: Simulator, comparison: SideBySide) -> tuple[str, str] | None:
    """The cause and the remedy. None for a smooth nonlinearity that feedback overcomes, as every arm has."""
    if comparison.largest.share <= PARTED:
        return None
    return _by_switching_off(simulator, comparison) or _by_size(simulator, comparison)


def _by_switching_off(simulator: Simulator, comparison: SideBySide) -> tuple[str, str] | None:
    def agrees() -> bool:
        return comparison.again().share < max(PARTED, min(comparison.largest.share, 1) / 2)

    # The effects name what the last move met.
    comparison.again()
    effects = simulator.effects()
    for effect in effects:
        with effect.without():
            if agrees():
                return effect.cause, effect.remedy
    with contextlib.ExitStack() as stack:
        for i, effect in enumerate(effects):
            stack.enter_context(effect.without())
            if i and agrees():
                return (
                    f"{effect.cause}, with {' or '.join(each.cause for each in effects[:i])}",
                    effect.remedy,
                )
    return None


def _by_size(simulator: Simulator, comparison: SideBySide) -> tuple[str, str] | None:
    worst, smaller = comparison.largest, []
    for factor in _SMALLER:
        smaller.append(comparison.again(factor))
        if smaller[-1].share <= PARTED:
            return _of_large_moves(simulator, comparison, smaller)
    if any(each.input == worst.input and each.share <= PARTED / 2 for each in comparison.all):
        return "an end stop or a contact, since they agree in the other direction", _MOVING
    if smaller[-1].effort > 3 * worst.effort:
        return "dry friction, a dead zone or backlash, since smaller moves differ more", _MOVING
    cause = "a delay, a sampled part or other dynamics that the model lacks, since small moves differ too"
    return cause, "State a larger `uncertainty`, or try another --dt or time step."


def _of_large_moves(
    simulator: Simulator, comparison: SideBySide, smaller: list[Difference]
) -> tuple[str, str] | None:
    """The last of the smaller moves is the first in which the two agree."""
    worst = comparison.largest
    small = f"They agree after a step of {smaller[-1].step:+.2g}, so keep its moves small or slow"
    if simulator.stands:
        return "contact: it slips on its floor, or lifts off it", f"{small}."
    if -1.1 < worst.lead < 0 and worst.lasting > PARTED:
        return "a saturation, such as a force limit or an end stop", f"{small}, or state that limit."
    if comparison.surge() > _SURGE:
        return "dry friction or a dead zone, which holds it back only in small moves", _MOVING
    if worst.share < math.inf and (worst.lasting <= PARTED or len(smaller) == 1):
        return None
    return "a plain nonlinearity", f"{small}, state a larger `uncertainty`, or choose another --u0."
