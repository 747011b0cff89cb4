"""Dead time at a model's input, as states that hand the input on from tick to tick."""

import math
from dataclasses import replace

import numpy as np

from flockstep.common.errors import counted
from flockstep.fleet.system import Array, DeadTime, System
from flockstep.scenario import limits
from flockstep.scenario.reading import Invalid, Reading

_COUNTABLE = 2**53


def whole_ticks(seconds: float, dt: float, path: str, reading: Reading) -> int:
    """A delay in ticks, rounded up with a warning."""
    exact = min(seconds / dt, _COUNTABLE)
    # 0.3 / 0.1 is not quite 3.
    if math.isclose(exact, round(exact), rel_tol=1e-9):
        return round(exact)
    ticks = math.ceil(exact)
    problem = (
        f"the delay of {seconds:g} s is {exact:.6g} ticks, and was rounded up to "
        f"{counted(ticks, 'tick')} ({ticks * dt:.6g} s)"
    )
    reading.warn(reading.origin.locate(path), problem, "Make it a whole multiple of `dt`.")
    return ticks


def count_text(count: int) -> str:
    """Of what `whole_ticks` gave, which stops counting."""
    return f"{count:,}" if count < _COUNTABLE else "over 9e15"


def with_dead_time(system: System, D: Array, ticks: int, dt: float) -> System:
    """The system whose input arrives `ticks` late. D acts on the input as it arrives."""
    (n, m), waiting = system.B.shape, ticks * system.B.shape[1]
    if n + waiting > limits.ORDER:
        most = (limits.ORDER - n) // m
        remedy = f"Use a `dt` of at least {ticks * dt / most:.3g} s." if most else "Reduce the order first."
        raise Invalid(
            f"a delay of {count_text(ticks)} tick{'s' * (ticks > 1)} takes a state for each tick and input, "
            f"which makes {count_text(n + waiting)} states, and the limit is {limits.ORDER}",
            remedy if ticks < _COUNTABLE else "Check it and `dt`, which are both in seconds.",
        )

    def widened(left: Array, arriving: Array) -> Array:
        return np.hstack([left, arriving, np.zeros((len(left), waiting - m))])

    # The input that has waited longest comes first.
    A = np.vstack([widened(system.A, system.B), np.eye(waiting, n + waiting, n + m)])
    return replace(
        system,
        A=A,
        B=np.eye(n + waiting, m, m - n - waiting),
        C=widened(system.C, D),
        E=np.pad(system.E, ((0, waiting), (0, 0))),
        Cm=None if system.Cm is None else np.pad(system.Cm, ((0, 0), (0, waiting))),
        dead_time=DeadTime(ticks * dt, waiting),
    )


def without_dead_time(system: System) -> tuple[System, Array]:
    """Undo `with_dead_time`: the system and its D."""
    n, m = system.own_states, system.B.shape[1]
    if not system.dead_time.states:
        return system, np.zeros((len(system.C), m))
    A, C, Cm = system.A[:n], system.C, None if system.Cm is None else system.Cm[:, :n]
    plain = replace(system, A=A[:, :n], B=A[:, n : n + m], C=C[:, :n], E=system.E[:n], Cm=Cm)
    return replace(plain, dead_time=DeadTime()), C[:, n : n + m]
