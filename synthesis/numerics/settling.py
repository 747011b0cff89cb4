"""The settling time and the overshoot of a closed loop."""

import numpy as np

from flockstep.fleet.system import Array

_SETTLED = 0.02
_SAMPLES, _GONE = 400, 1e-60


def step_response(loop: Array, C: Array, gaps: Array, ticks: float) -> tuple[float, float]:
    """The ticks in which C x falls to 2% from each column of `gaps`, and the largest overshoot.

    `ticks` is a guess of that time. The answer is within 1% of it, or of its tenfold if the loop is slower.
    """
    stride, start = max(1, int(ticks / 100)), C @ gaps
    # An output that starts with no gap is not judged: it may be in other units.
    scale = np.divide(1, start, out=np.zeros_like(start), where=abs(start) > 1e-6 * abs(start).max(axis=0))
    size = abs(gaps).max()
    for longer in (1, 10, 100):
        leap, state, left = np.linalg.matrix_power(loop, stride * longer), gaps, []
        for _ in range(_SAMPLES):
            left.append(C @ state * scale)
            state = leap @ state
            # Numbers that underflow make a product very slow.
            if abs(state).max() < _GONE * size:
                break
        last = int(np.flatnonzero(abs(np.array(left)).max(axis=(1, 2)) > _SETTLED).max(initial=0))
        if last < _SAMPLES // 2:
            break
    return stride * longer * (last + 1.0), max(-float(np.min(left)), 0.0)
