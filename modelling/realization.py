"""The smallest state-space model with a given pulse response, by Ho and Kalman's algorithm."""

import numpy as np
from scipy import linalg

from flockstep.fleet.system import Array

_MOST_STATES, _CLOSE, _FIRST_TICKS = 40, 1e-3, 32
_PRICE_OF_A_STATE = 1.5
"""Where no model is close, one more state has to cut the misfit by this factor."""


def realized(pulses: Array) -> tuple[Array, Array, Array]:
    """`pulses` is (ticks, outputs, inputs), with C A^k B at k."""
    ticks, outputs, inputs = pulses.shape
    y_units = _units(abs(pulses).max(axis=(0, 2)))
    u_units = _units(abs(pulses / y_units[:, None]).max(axis=(0, 1)))
    pulses = pulses / y_units[:, None] / u_units
    # Every tick at first and then ever sparser, so that quick and slow modes show in one small matrix.
    half = (ticks - 2) // 2
    times = np.unique([*range(min(half, 20)), *np.geomspace(1, max(half, 1), 40).astype(int)])
    now, later = (
        pulses[times[:, None] + times + shift].swapaxes(1, 2).reshape(len(times) * outputs, -1)
        for shift in (0, 1)
    )
    U, sigma, Vh = np.linalg.svd(now, full_matrices=False)
    found = []
    for order in range(1, min(_MOST_STATES, int((sigma > 1e-13 * sigma[0]).sum())) + 1):
        root = np.sqrt(sigma[:order])
        A = U[:, :order].T @ later @ Vh[:order].T / root / root[:, None]
        model = _triangular(A, root[:, None] * Vh[:order, :inputs], U[:outputs, :order] * root, ticks)
        found.append(((misfit := _misfit(*model, pulses)) * _PRICE_OF_A_STATE**order, order, model))
        if misfit < _CLOSE:
            found = found[-1:]
            break
    A, B, C = min(found)[2]
    return A, B * u_units, y_units[:, None] * C


def _units(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)


def _triangular(A: Array, B: Array, C: Array, ticks: int) -> tuple[Array, Array, Array]:
    """In Schur's form, and with exact integrators for modes that hardly decay or grow in so many ticks."""
    basis, count = np.eye(len(A)), 0
    A = A.copy()
    while count < len(A):
        _, sigma, Vh = np.linalg.svd(A[count:, count:] - np.eye(len(A) - count))
        if sigma[-1] * ticks > 0.1 * _CLOSE:
            break
        turn = linalg.block_diag(np.eye(count), Vh[::-1].T)
        A, basis = turn.T @ A @ turn, basis @ turn
        A[count:, count] = np.eye(len(A) - count)[0]
        count += 1
    if count < len(A):
        T, Z = linalg.schur(A[count:, count:])
        A[:count, count:] = A[:count, count:] @ Z
        A[count:, count:] = T
        basis[:, count:] = basis[:, count:] @ Z
    return A, basis.T @ B, C @ basis


def _misfit(A: Array, B: Array, C: Array, pulses: Array) -> float:
    """The largest error of the pulse and of the step response, as a share of each output's size so far."""
    own, x = np.empty_like(pulses), B
    for k in range(len(pulses)):
        own[k], x = C @ x, A @ x
    errors = []
    for wanted, got in ((pulses, own), (pulses.cumsum(axis=0), own.cumsum(axis=0))):
        sizes = np.maximum.accumulate(abs(wanted).max(axis=2), axis=0)
        sizes = np.maximum(sizes, np.maximum(sizes[min(_FIRST_TICKS, len(sizes) - 1)], 1e-6 * sizes[-1]))
        errors.append((abs(got - wanted).max(axis=2) / _units(sizes)).max())
    return float(np.nan_to_num(np.max(errors), nan=np.inf))
