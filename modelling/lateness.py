"""Delays at a model's inputs and outputs. What all share is its dead time, and the rest takes states."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flockstep.fleet.system import Array
from flockstep.modelling.model import LinearModel, NoModelError
from flockstep.scenario import limits


def delayed(
    model: LinearModel, of_inputs: Array, of_outputs: Array, held_for: Callable[[float], Array]
) -> LinearModel:
    """The delays are in ticks. `held_for` gives B for an input that acts for this share of a tick."""
    # A delay that all outputs share may as well be at the inputs, where a part of a tick is exact.
    late = (of_inputs + of_outputs.min()).round(6)
    later = (of_outputs - of_outputs.min()).round().astype(int)
    delay = int(late.min())
    waits = np.ceil(late - delay).astype(int)
    n, extra = len(model.A), int(waits.sum() + later.sum())
    if late.any() and (total := n + extra + delay * len(late)) > limits.ORDER:
        problem = (
            f"its delays take a state for each tick, which makes {total:,}, and the limit is {limits.ORDER}"
        )
        raise NoModelError(problem, "Give a longer --dt.")
    # The columns after the states are the inputs, so that an input and its earlier values are alike.
    moves = np.zeros((n + extra, n + extra + len(late)))
    moves[:n, :n], C, at = model.A, np.pad(model.C, ((0, 0), (0, extra))), n
    for j, (wait, share) in enumerate(zip(waits.tolist(), (late % 1).tolist(), strict=True)):
        chain = [n + extra + j, *range(at, at + wait)]
        moves[chain[1:], chain[:-1]] = 1
        moves[:n, chain[-1]] = model.B[:, j]
        if share:
            moves[:n, chain[-2]] = held_for(1 - share)[:, j]
            moves[:n, chain[-1]] -= moves[:n, chain[-2]]
        at += wait
    for i in np.flatnonzero(later).tolist():
        chain = list(range(at, at + later[i]))
        moves[at, :n], moves[chain[1:], chain[:-1]] = model.C[i], 1
        C[i] = np.eye(n + extra)[chain[-1]]
        at += later[i]
    return replace(model, A=moves[:, : n + extra], B=moves[:, n + extra :], C=C, delay=delay)
