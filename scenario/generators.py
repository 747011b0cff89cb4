"""Constants and tones as linear systems, and the sampling of continuous ones."""

import math

import numpy as np
from scipy.linalg import expm

from flockstep.fleet.system import Array
from flockstep.scenario.reading import Invalid, Reading


def generator(hz: float) -> Array:
    """S in continuous time. The signal is the first state: from (a, b), a·cos(2π·hz·t) + b·sin(2π·hz·t)."""
    rate = 2 * math.pi * hz
    return np.array([[0.0, rate], [-rate, 0.0]]) if hz else np.zeros((1, 1))


def rotation(hz: float, dt: float) -> Array:
    """The generator sampled, in closed form so that its eigenvalues are on the circle to rounding."""
    angle = 2 * math.pi * hz * dt
    if not math.isfinite(angle):
        raise Invalid(f"{hz:g} Hz is too high to sample", "Check the frequency and `dt`.")
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, sin], [-sin, cos]]) if hz else np.ones((1, 1))


def sampled(A: Array, dt: float) -> Array:
    """exp(A·dt)."""
    with np.errstate(all="ignore"):
        # Past this norm the result is meaningless, and some releases of expm never return.
        result = expm(A * dt) if np.abs(A * dt).sum() < 1e30 else np.full_like(A, np.nan)
    if not np.isfinite(result).all():
        raise Invalid(f"sampling at dt = {dt:g} s overflows", "Use a smaller `dt`, or check the units.")
    return np.ascontiguousarray(result, float)


def driven(A: Array, E: Array, S: Array, dt: float) -> tuple[Array, Array]:
    """The exact samples (A_d, E_d) of ẋ = A x + E ω, where ω̇ = S ω. With S = 0, a zero-order hold."""
    n = len(A)
    # A huge E would cost the exponential its accuracy. Scaling by a power of two costs none.
    scale = 2.0 ** min(max(math.frexp(float(np.abs(E).max(initial=0.0)) * dt)[1], 0), 60)
    joint = sampled(np.block([[A, E / scale], [np.zeros((len(S), n)), S]]), dt)
    return joint[:n, :n].copy(), joint[:n, n:] * scale


def highest_hz(S: Array) -> float:
    """The highest frequency of a continuous generator."""
    return float(np.abs(np.linalg.eigvals(S).imag).max(initial=0.0)) / (2 * math.pi)


def warn_of_aliasing(hz: float, dt: float, path: str, reading: Reading) -> None:
    if hz * dt >= 0.5 * (1 - 1e-12):
        problem = (
            f"the tone of {hz:g} Hz is at or above half the sampling rate ({0.5 / dt:g} Hz), "
            f"so its samples alias to {abs(math.remainder(hz, 1 / dt)):.6g} Hz"
        )
        reading.warn(reading.origin.locate(path), problem, f"Use a `dt` below {0.5 / hz:g} s.")
