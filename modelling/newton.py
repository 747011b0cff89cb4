"""Solving for an operating point. Among many solutions it finds a near one, which scipy does not promise."""

from collections.abc import Callable

import numpy as np

from flockstep.fleet.system import Array

_ROUNDS, _HALVINGS, _RANK = 40, 12, 1e-9


def nearest_root(
    residual: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    start: Array,
    scale: Array,
    limits: Array,
) -> Array:
    """Newton's method with steps of the least size, measured by `scale`. The result may be no root."""
    point, left = start, residual(start)
    for _ in range(_ROUNDS):
        slopes = jacobian(point) * scale
        if not (np.isfinite(slopes).all() and np.isfinite(left).all()):
            break
        sizes = np.linalg.norm(slopes, axis=1)
        sizes[sizes == 0] = np.inf
        step = scale * np.linalg.lstsq(slopes / sizes[:, None], -left / sizes, rcond=_RANK)[0]
        for _ in range(_HALVINGS):
            tried = (point + step).clip(*limits)
            if np.linalg.norm((new := residual(tried)) / sizes) < 0.999 * np.linalg.norm(left / sizes):
                break
            step = step / 2
        else:
            break
        point, left = tried, new
    return point


def slopes(function: Callable[[Array], Array], point: Array, steps: Array, limits: Array) -> Array:
    """Central differences, which are one-sided at a limit."""
    columns = []
    for nudge in np.diag(steps):
        above, below = (point + nudge).clip(*limits), (point - nudge).clip(*limits)
        columns.append((function(above) - function(below)) / ((above - below).sum() or 1.0))
    return np.transpose(columns)
