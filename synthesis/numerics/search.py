"""A search for the best of some designs that lie on a grid."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from operator import add
from typing import TypeVar

Steps = tuple[int, ...]
_Design = TypeVar("_Design")


def descend(
    attempt: Callable[[Steps], tuple[float, _Design]],
    moves: Sequence[Steps],
    is_allowed: Callable[[Steps], bool],
    allowance: Callable[[_Design], float],
    least_gain: float,
    *,
    origin: Steps | None = None,
    good_enough: float = -math.inf,
    repeat_moves: bool = False,
) -> tuple[float, _Design]:
    """From the `origin` or from zero, keep taking the first move that lowers the cost by `least_gain`.

    `attempt` gives a point's cost and design, and `allowance` the points to try, from the first design. With
    `repeat_moves`, the move that helped is tried first again.
    """
    tried, best = cache(attempt), origin or (0,) * len(moves[0])
    most = allowance(tried(best)[1])
    while tried.cache_info().currsize < most and (bar := tried(best)[0] - least_gain) >= good_enough:
        for move in moves:
            if is_allowed(steps := tuple(map(add, best, move))) and tried(steps)[0] < bar:
                break
        else:
            break
        best = steps
        moves = sorted(moves, key=move.__ne__) if repeat_moves else moves
    return tried(best)
