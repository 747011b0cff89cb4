"""What a user asks of a design in `uncertainty`, and the words for what a design gives."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from flockstep.fleet.system import System
from flockstep.synthesis.margins import Margins, tolerates
from flockstep.synthesis.numerics.frequency import Response
from flockstep.synthesis.numerics.scaling import balanced
from flockstep.synthesis.numerics.spectrum import MARGIN, eigenvalues, format_eigenvalue

STANDS = "the design tolerates its uncertainty"
DEFAULT_SETTLING_TICKS = 100
_RESERVE = 1.03
"""The gain error that is tested, over the one that is stated. It covers the gaps of the frequency grid."""


class Demand(NamedTuple):
    """An uncertainty: a share of the gain at each input, and ticks of delay."""

    gain: float
    delay: int

    @property
    def tested_gain(self) -> float:
        return min(self.gain * _RESERVE, (1 + self.gain) / 2)

    def is_met(self, response: Response) -> bool:
        return tolerates(response, self.tested_gain, self.delay)

    def text(self, dt: float) -> str:
        parts = [f"±{100 * self.gain:.3g}% of gain"] * bool(self.gain)
        return " with ".join(parts + [f"{self.delay * dt:.6g} s of delay"] * bool(self.delay)) or "no error"


_USUAL = Demand(0.3, 1)


def demands(system: System) -> tuple[Demand, Demand]:
    """What a design aims for, with the usual figure for what is left out, and what it must tolerate."""
    gain, seconds = system.uncertainty.gain, system.uncertainty.delay
    needed = Demand(gain or 0.0, round((seconds or 0.0) / system.dt))
    wanted = Demand(_USUAL.gain if gain is None else gain, _USUAL.delay if seconds is None else needed.delay)
    return wanted, needed


def describe_margins(margins: Margins, dt: float) -> str:
    some = f"{margins.delay * dt:.6g} s of" if margins.delay else "no"
    delay = "any" if margins.delay == math.inf else some
    return f"{margins.gain} times the gain, or {delay} delay"


def why_fragile(system: System, highest: float) -> tuple[str, str]:
    """What limits any controller of this plant, as a sentence, and what would help, as a clause.

    `highest` is the highest frequency to be cancelled or followed, in radians per tick.
    """
    pole, zero = eigenvalues(system.A)[0], _worst_zero(system)
    more = "measure more of the state in `Cm`"
    if abs(pole) <= 1 + MARGIN:
        if not highest:
            remedy = f"ask for a longer `settling_time` or {more}"
            return ("The plant is stable, but no slower servo did better", remedy)
        quarter = np.pi / 2 / highest * system.dt
        cause = f"No servo cancels a tone that is a quarter of its period late, which here is {quarter:.3g} s"
        return cause, "leave out the highest frequencies"
    unstable = f"The plant is unstable, with a pole at {format_eigenvalue(pole)}"
    if zero is not None:
        through = f"and is measured through a zero at {format_eigenvalue(zero)}"
        return f"{unstable}, {through}, so no controller has much margin", more
    sees_all = system.Cm is not None and len(system.Cm) >= system.own_states
    doubling = math.log(2) / math.log(abs(pole))
    remedy = "use a shorter `dt`" + f" or {more}" * (not sees_all)
    return (f"{unstable}, which doubles an error in {doubling:.3g} ticks", remedy)


def _worst_zero(system: System) -> complex | None:
    """The slowest zero outside the unit circle, where the plant has as many measurements as inputs."""
    if system.Cm is not None or len(system.C) != system.B.shape[1]:
        return None
    plant, (n, m) = balanced(system.A, system.B, system.C), system.B.shape
    pencil = np.block([[plant.A, plant.B], [plant.C, np.zeros((m, m))]])
    zeros = linalg.eigvals(pencil, np.diag(np.arange(n + m) < n).astype(float))
    outside = [complex(z) for z in zeros if np.isfinite(z) and 1 + MARGIN < abs(z) < 10 and z.real > 0]
    return min(outside, key=abs, default=None)


def round_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
