"""The matrices of what is not linear in a robust controller. `agent/planning.py` steps them."""

from dataclasses import dataclass

from flockstep.fleet.system import Array


@dataclass(frozen=True, eq=False)
class Planner:
    """How a robust controller starts, which goal it trusts, and how it stays within its limits.

    signals:   from (c, m, δ, offset, 1) to the signals that `rows` names
    fit:       the Kalman gain of each tick of the start, by the ticks that are left after it
    restart:   from (plan, offset, 1) to the state (u, Cs c, c) that goes on from that plan
    paces:     the plan's gains, quickest first: each from its gap to the change of its input
    lookahead: from the gap to its future inputs and bounded states, as (pace, input or state, time, gap)
    x_max:     how far each bounded state may be from the goal's
    share:     the part of the room to the limits that the plan may use. The rest is the servo's
    """

    signals: Array
    rows: dict[str, tuple[int, int]]
    fit: Array
    restart: Array
    paces: Array
    lookahead: Array
    x_max: Array
    share: float
