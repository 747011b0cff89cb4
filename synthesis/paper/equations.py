"""Each protocol's equations, compiled to one linear controller.

A signal is written as the matrix that gives it from (c, m, ζ, ζ̂), so the code reads as the equations do.
"""

from itertools import accumulate

import numpy as np

from flockstep.fleet.system import Array
from flockstep.law.linear import LinearLaw
from flockstep.synthesis.paper.homogenizer import Homogenizer
from flockstep.synthesis.paper.internal_model import Compensated
from flockstep.synthesis.paper.precompensator import Precompensator
from flockstep.synthesis.target import TargetModel


def agreement_law(pre: Precompensator, model: Compensated, K: Array, H: Array) -> LinearLaw:
    """Identical agents: v = −Kχ, with the network law built on the compensated plant."""
    n, outputs = len(model.A), len(model.C)
    sizes = {"q": len(pre.Aq), "p": len(model.Bp), "xhat": n, "chi": n}
    q, p, xhat, chi, _, zeta, zeta_hat = signals(*sizes.values(), outputs, outputs, n)
    u, inner = _inner(pre, model, q, p, -K @ chi)
    outer = network_law(model.A, model.B, model.C, K, H, xhat, chi, zeta, zeta_hat)
    return law_of(sizes, [*inner, *outer], u, np.zeros_like(zeta), chi, degree_base=1.0)


def regulated_law(
    pre: Precompensator,
    model: Compensated,
    L: Array,
    gains: Homogenizer,
    target: TargetModel,
    corrected: bool,
) -> LinearLaw:
    """Different agents: a homogenizer with state ξ = (e, x_h), under the network law of the target model.

    A `corrected` agent publishes y − (C̃e − Ch x_h), which follows the target even while y does not.
    """
    Ah, Bh, Ch = target.Ah, target.Bh, target.Ch
    n, h, measured = len(model.A), len(Ah), len(model.Cz) - len(pre.Aq)
    sizes = {"q": len(pre.Aq), "p": len(model.Bp), "xi": n + h, "xhat": h, "chi": h}
    q, p, xi, xhat, chi, m, zeta, zeta_hat = signals(*sizes.values(), measured, len(Ch), h)
    e, xh, uh = xi[:n], xi[n:], -target.K @ chi
    v = -gains.F @ e + gains.Fh @ xh + gains.J @ uh
    u, inner = _inner(pre, model, q, p, v)
    z = np.vstack([m, q]) - model.steady_z @ p
    homogenizer = [model.A @ e + model.B @ v + L @ (z - model.Cz @ e), Ah @ xh + Bh @ uh]
    outer = network_law(Ah, Bh, Ch, target.K, target.H, xhat, chi, zeta, zeta_hat)
    correction = Ch @ xh - model.C @ e if corrected else np.zeros_like(zeta)
    return law_of(sizes, [*inner, *homogenizer, *outer], u, correction, chi, degree_base=2.0)


def signals(*sizes: int) -> list[Array]:
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))


def _inner(
    pre: Precompensator, model: Compensated, q: Array, p: Array, v: Array
) -> tuple[Array, list[Array]]:
    """u, and (q⁺, p⁺)."""
    drive = model.Gamma @ p + model.Dp @ v
    return pre.Cq @ q + pre.Dq @ drive, [pre.Aq @ q + pre.Bq @ drive, model.plant.S @ p + model.Bp @ v]


def network_law(
    A: Array, B: Array, C: Array, K: Array, H: Array, xhat: Array, chi: Array, zeta: Array, zeta_hat: Array
) -> list[Array]:
    """(x̂⁺, χ⁺)."""
    next_xhat = A @ xhat - B @ K @ zeta_hat + H @ (zeta - C @ xhat)
    return [next_xhat, (A - B @ K) @ chi + A @ (xhat - zeta_hat)]


def law_of(
    sizes: dict[str, int], updates: list[Array], u: Array, correction: Array, chi: Array, degree_base: float
) -> LinearLaw:
    advance, sent = np.vstack(updates), np.vstack([correction, chi])
    states = len(advance)
    A, Bm, Bn = (block.copy() for block in np.hsplit(advance, [states, advance.shape[1] - len(sent)]))
    ends = zip(sizes.items(), accumulate(sizes.values()), strict=True)
    slices = {name: (end - size, end) for (name, size), end in ends if size or name != "q"}
    Cu, Cs = u[:, :states].copy(), sent[:, :states].copy()
    return LinearLaw(A, Bm, Bn, Cu, Cs, len(correction), degree_base, slices)
