"""Units in which a system's numbers are comparable, so that rank tests and weights mean something."""

from dataclasses import dataclass, replace

import numpy as np

from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.delay_line import WHOLE, Cut
from flockstep.synthesis.numerics.factors import is_large, raw_eigenvalues
from flockstep.synthesis.numerics.memo import remembered

NEGLIGIBLE = 1e-13
"""What is this much smaller than its peers is taken for zero, and is never scaled up."""
_LONGEST = 2**64


@dataclass(frozen=True, eq=False)
class Scaled:
    """A plant in balanced units.

    (A, B, C) in new units. With the old ones on the left: x = states·x', u = inputs·u', y = outputs·y'.
    Its input arrives `late` by so many further ticks.
    """

    A: Array
    B: Array
    C: Array
    states: Array
    inputs: Array
    outputs: Array
    late: int = 0


def balanced(A: Array, B: Array, C: Array, horizon: float = 30.0, cut: Cut = WHOLE) -> Scaled:
    """Units in which each channel has a gain near 1 over `horizon` ticks, and each state is as easy to reach
    as to see: the two Gramians have equal diagonals.

    For a plant that was `cut` short, the inputs get the whole plant's units, but for a common power of two.
    """
    return _kept_units(A, B, C, np.array(horizon), np.array(cut))


def _balanced(A: Array, B: Array, C: Array, span: Array, left_out: Array) -> Scaled:
    horizon, cut = float(span), Cut(*left_out.tolist())
    powers = _powers(A, horizon, len(A) + cut.states)
    each = np.array([_gramian(powers, column[:, None], cut.ticks) for column in B.T]).reshape(-1, *A.shape)
    gain = np.sqrt(horizon * abs(np.einsum("jik,ik->ij", C @ each, C)))
    if cut.ticks:
        gain *= 2 ** (cut.ticks * np.log2(np.exp(-1 / horizon) / _growth(A)) % 1)
    inputs, outputs = np.ones(B.shape[1]), np.ones(len(C))
    for _ in range(3):
        inputs = 1 / _sizes(np.linalg.norm(gain / outputs[:, None], axis=0))
        outputs = _sizes(np.linalg.norm(gain * inputs, axis=1))
    reach = np.sqrt(abs(np.einsum("jii,j->i", each, inputs**2)))
    sight = np.sqrt(abs(np.diag(_gramian([P.T for P in powers], C.T / outputs))))
    return replace(_scaled(A, B, C, _state_units(reach, sight), inputs, outputs), late=cut.ticks)


_kept_units = remembered(_balanced, 8, is_large)


def reachable_units(A: Array, B: Array, horizon: float = 30.0, prior: Array | None = None) -> Scaled:
    """Units in which the inputs move every state about equally over `horizon` ticks. C is the identity.

    Reach alone cannot tell a small unit from round-off, so that is judged in the `prior` units.
    """
    powers = _powers(A, horizon, len(A))
    states = prior = np.ones(len(A)) if prior is None else prior
    for _ in range(2):
        inputs = 1 / _sizes(np.linalg.norm(B / states[:, None], axis=0))
        reach = np.sqrt(horizon * abs(np.diag(_gramian(powers, B * inputs))))
        # Where a state's inflows cancel, what is left of them is round-off too.
        states = prior * _sizes(np.maximum(reach, 1e-4 * abs(powers[0]) @ reach) / prior)
    return _scaled(A, B, np.eye(len(A)), states, inputs, states)


def _growth(A: Array) -> float:
    return max(1.0, float(abs(raw_eigenvalues(A)).max(initial=0.0)))


def _powers(A: Array, horizon: float, least: int) -> list[Array]:
    """A, A², A⁴, … of a copy that is damped to forget within the horizon. They span `least` ticks or more."""
    powers = [A * np.exp(-1 / horizon) / _growth(A)]
    while 2 ** len(powers) < min(max(4 * horizon, least), _LONGEST):
        powers.append(powers[-1] @ powers[-1])
    return powers


def _gramian(powers: list[Array], B: Array, fewer: int = 0) -> Array:
    """Σ A^k B Bᵀ A^kᵀ by doubling, which unlike a Lyapunov solver keeps zeros and small entries.

    It has `fewer` terms than the powers span.
    """
    W, part, terms = B @ B.T, np.zeros((len(B), len(B))), 2 ** len(powers) - fewer
    for bit, P in enumerate(powers):
        if terms >> bit & 1:
            part = W + P @ part @ P.T
        W = W + P @ W @ P.T
    return part if fewer else W


def _sizes(raw: Array) -> Array:
    largest = raw.max(initial=0.0) or 1.0
    return np.where(raw > NEGLIGIBLE * largest, raw, largest)


def _state_units(reach: Array, sight: Array) -> Array:
    product = reach * sight
    if not product.any():
        return np.ones(len(reach))
    typical = np.sqrt(product.max())
    both = product > NEGLIGIBLE * product.max()
    # A state that is only reached, or only seen, takes its unit from that side alone.
    is_reached = reach / reach.max() > sight / sight.max()
    one_sided = np.where(is_reached, _sizes(reach) / typical, typical / _sizes(sight))
    return np.where(both, np.sqrt(reach / np.where(both, sight, 1.0)), one_sided)


def _scaled(A: Array, B: Array, C: Array, *units: Array) -> Scaled:
    # Powers of two change no digit.
    x, u, y = (np.exp2(np.round(np.log2(unit))) for unit in units)
    return Scaled(A * x / x[:, None], B * u / x[:, None], C * x / y[:, None], x, u, y)
