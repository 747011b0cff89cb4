"""How much error at its input a closed loop tolerates.

An error adds v = Δ u to the plant's input. The loop gives u = M v, so it is on the edge of stability where
det(I − Δ M) = 0 at some frequency. A factor k on B is Δ = k − 1, and d ticks of delay are Δ = e^−jωd − 1.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from flockstep.fleet.system import Array, System
from flockstep.law.linear import LinearLaw
from flockstep.synthesis.numerics.factors import raw_eigenvalues
from flockstep.synthesis.numerics.frequency import Response
from flockstep.synthesis.numerics.scaling import balanced
from flockstep.synthesis.numerics.spectrum import Complex
from flockstep.synthesis.trial import close_loop

NO_BOUND = 1e3
"""A gain margin beyond this factor, up or down, counts as none."""
_MOST_CORNER_INPUTS, _LEAST_TURN = 8, 0.02
_MOST_DELAYS, _TURNS = 320, 100
_MOST_CHECKED_DELAY, _MOST_DELAY_STATES = 8, 200


class InputLoop(NamedTuple):
    """A closed loop, opened to an error at the plant's input:  a⁺ = A a + B v,  u = C a."""

    A: Array | Complex
    B: Array
    C: Array


class OpenAgent(NamedTuple):
    """An agent without its links:  a⁺ = A a + B v + hears δ,  u = C a,  s = sends a.

    Inputs are scaled to equal effect.
    """

    A: Array
    B: Array
    C: Array
    hears: Array
    sends: Array
    sends_y: bool

    @classmethod
    def of(cls, system: System, law: LinearLaw) -> Self:
        loop, size = close_loop(system, law), len(system.A) + len(law.A)
        units = balanced(system.A, system.B, system.C).inputs
        B = np.pad(system.B * units, ((0, len(law.A)), (0, 0)))
        C = loop.u[:, :size] / units[:, None]
        return cls(loop.A[:size, :size], B, C, loop.B[:size], loop.s[:, :size], law.sends_y)

    def closed(self, weight: complex) -> InputLoop:
        """With δ = weight · s: the sum of its scaled weights, or an eigenvalue of the graph's Laplacian."""
        factor = weight if weight.imag else weight.real
        return InputLoop(self.A + (factor) * self.hears @ self.sends, self.B, self.C)


def follower(system: System, law: LinearLaw) -> InputLoop:
    """One follower of one source."""
    return OpenAgent.of(system, law).closed(1 / (law.degree_base + 1))


class GainMargin(NamedTuple):
    """The factors on B between which a loop stays stable. With no bound, they are 0 and infinity."""

    low: float = 0.0
    high: float = math.inf

    def __and__(self, other: "GainMargin") -> "GainMargin":
        return GainMargin(max(self.low, other.low), min(self.high, other.high))

    @property
    def share(self) -> float:
        """The largest error that it tolerates both ways."""
        return min(1 - self.low, self.high - 1)

    def __str__(self) -> str:
        digits = int(np.clip(1 - np.floor(np.log10(max(self.share, 1e-12))), 2, 13))
        # Rounded inwards, so that what is shown is true.
        low = math.ceil(self.low * 10**digits) / 10**digits
        if self.high == math.inf:
            return f"{low:.{digits}f} and up" if low else "any factor"
        high = math.floor(self.high * 10**digits) / 10**digits
        return f"{low:.{digits if low else 0}f} to {high:.{digits}f}"


@dataclass(frozen=True)
class Margins:
    """What one loop tolerates.

    delay: the most whole ticks, with every shorter delay too; infinite where it tolerates any
    disk:  1 / max σ̄(S − I/2), where S is the sensitivity at the input
    """

    gain: GainMargin
    delay: float
    disk: float

    @classmethod
    def of(cls, loop: InputLoop) -> Self:
        response = Response(*loop)
        return cls(gain_margin(response), _delay_margin(loop, response), disk_margin(response))


def gain_margin(response: Response) -> GainMargin:
    response.follow_loci()
    ends = response.loci[[0, -1]].ravel() if response.is_real else np.zeros(0)
    real = np.concatenate([response.crossings(np.imag)[1], ends[abs(ends.imag) <= 1e-6 * abs(ends)]]).real
    low, high = 1 + 1 / real.min(initial=-1.0), 1 + 1 / real.max(initial=1e-300)
    lowest = float(low) if low > 1 / NO_BOUND else 0.0
    return GainMargin(lowest, float(high) if high < NO_BOUND else math.inf)


def disk_margin(response: Response) -> float:
    half = np.eye(response.values.shape[1]) / 2
    at = int((coarse := _sizes(response.values + half)).argmax())
    around = np.linspace(response.omega[max(at - 1, 0)], response.omega[min(at + 1, len(coarse) - 1)], 25)
    return float(1 / max(coarse[at], _sizes(response.at(around) + half).max()))


def _lag(omega: Array, loci: Complex) -> Array:
    """The ticks of delay that, with the factor |1 + 1/λ| on B, bring the loop to the edge of stability."""
    return np.asarray(-np.angle(1 + 1 / loci) % (2 * np.pi) / np.maximum(omega, 1e-300))


def _critical_delay(response: Response) -> float:
    # |1 + 1/λ| = 1 where the real part of λ is −1/2.
    return float(_lag(*response.crossings(lambda values: values.real + 0.5)).min(initial=np.inf))


def _delay_margin(loop: InputLoop, response: Response) -> float:
    most = float(np.ceil(_critical_delay(response)) - 1)
    if response.loci[-1].real.min() > -0.5:
        # Two loci that cross at once and in opposite ways would hide each other.
        states = 0 if response.has_delay_lines and len(loop.C) == 1 else _MOST_DELAY_STATES
        while 0 < most * len(loop.C) <= states and not is_stable(loop, np.ones(len(loop.C)), int(most)):
            most -= 1
        return max(most, 0.0)
    # With a loop gain above 1 at half the sampling rate, a whole tick may do what no part of one does.
    for delay in range(1, int(min(most, _MOST_CHECKED_DELAY)) + 1):
        if not is_stable(loop, np.ones(len(loop.C)), delay):
            return delay - 1
    return max(min(most, _MOST_CHECKED_DELAY), 0)


def is_stable(loop: InputLoop, gains: Array, delay: int) -> bool:
    """By the eigenvalues of the loop with these factors on the inputs, which arrive `delay` ticks late."""
    (states, inputs), waiting = loop.B.shape, delay * len(loop.C)
    signals = np.vstack([np.eye(waiting, states + waiting, states), np.pad(loop.C, ((0, 0), (0, waiting)))])
    moved = np.pad(loop.A - loop.B @ loop.C, ((0, 0), (0, waiting))) + (loop.B * gains) @ signals[:inputs]
    return bool(abs(raw_eigenvalues(np.vstack([moved, signals[inputs:]]))).max() < 1)


def exposure(response: Response, gain: float, delay: int) -> float:
    """max |Δ| ρ(M) over this uncertainty: a smooth guide for a search. Below 1, common errors do no harm."""
    return float((_largest_error(response.omega, gain, delay) * abs(response.loci).max(axis=1)).max())


def clearance(response: Response, gain: float, delay: int) -> float:
    """How far the loop stays from the edge of stability at the corners of this uncertainty."""
    turns = np.exp(-1j * np.outer([0, delay], response.omega))
    errors = np.multiply.outer([1 - gain, 1 + gain], turns) - 1
    return float(abs(1 - errors[..., None] * response.loci).min())


def tolerated_share(response: Response, gain: float, delay: int) -> float:
    """Roughly the largest share of this uncertainty that the loop tolerates, with all inputs off alike."""
    shares = [gain_margin(response).share / gain] if gain else []
    shares += [_critical_delay(response) / delay] if delay else []
    if gain and delay:
        errors, lags = abs(abs(1 + 1 / response.loci) - 1), _lag(response.omega[:, None], response.loci)
        shares.append(np.nanmin(np.maximum(errors / gain, lags / delay)))
    return float(np.clip(min(shares), 1e-15, 1e3))


def tolerates(response: Response, gain: float, delay: int) -> bool:
    """Whether the loop is stable with any gain within ±`gain` at each input, and up to `delay` ticks late.

    det(I − Δ M) is affine in each gain, so its values lie in the convex hull of those at the corners. If
    no corner's phase winds, and all stay within a half plane, no gain between them can make it zero.
    """
    inputs = response.values.shape[1]
    bound = _largest_error(response.omega, gain, delay) * _sizes(response.values)
    if not len(at := np.flatnonzero(bound > 0.95)):
        return True
    if inputs > _MOST_CORNER_INPUTS:
        return False
    last = response.omega[min(at[-1] + 1, len(response.omega) - 1)]
    known = response.omega
    response.add(np.linspace(0, last, 2 + min(int(6 * last * delay * inputs), 4000)))
    # Where a tick turns the response very little, there is no need to try each one.
    ticks = np.array([*range(delay, 0, -max(1, int(_LEAST_TURN / last))), 0])
    if len(ticks) <= _MOST_DELAYS:
        return _never_winds(response.values, gain, (each * response.omega for each in ticks))
    # Nor need a frequency be turned more than once around.
    omega = np.union1d(known, np.linspace(0, 2 * np.pi / delay, 50 * inputs))
    most = np.where(omega < np.pi, np.minimum(omega * delay, 2 * np.pi), 0)
    return _never_winds(response.at(omega), gain, (share * most for share in np.linspace(1, 0, _TURNS)))


def _never_winds(values: Complex, gain: float, lags: Iterable[Array]) -> bool:
    """Each of `lags` is a phase for each frequency."""
    inputs = values.shape[1]
    corners = np.array(list(product({1 - gain, 1 + gain}, repeat=inputs)))
    for lag in lags:
        errors = corners[:, None] * np.exp(-1j * lag)[:, None] - 1
        phases = np.unwrap(np.angle(np.linalg.det(np.eye(inputs) - errors[..., None] * values)))
        if abs(phases[:, [0, -1]]).max() > 1 or np.ptp(phases, axis=0).max() >= np.pi:
            return False
    return True


def _largest_error(omega: Array, gain: float, delay: int) -> Array:
    turned = np.exp(-1j * np.minimum(omega * delay, np.pi))
    return np.asarray(np.maximum(abs((1 + gain) * turned - 1), abs((1 - gain) * turned - 1)))


def _sizes(values: Complex) -> Array:
    """The largest singular value at each frequency."""
    is_scalar = values.shape[1] == 1
    return np.asarray(np.abs(values[:, 0, 0]) if is_scalar else np.linalg.norm(values, 2, axis=(1, 2)))
