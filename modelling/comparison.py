"""A linear model's step responses beside those of the plant itself."""

import math
from typing import NamedTuple

import numpy as np

from flockstep.agent.plants.simulator import Simulator
from flockstep.fleet.system import Array
from flockstep.modelling.model import Experiment, LinearModel, linear_response

_STEP = 0.1
"""Of an input's scale."""
_LEVEL = 0.25
"""Of an angle's `x_max`."""
_FEWEST_TICKS, _USUAL_TICKS, _MOST_TICKS = 5, 100, 2000


class Difference(NamedTuple):
    """Where the model and the plant part most, after a step of one input.

    `share` is of what steps of all inputs together can move that output. It is infinite if the plant failed.
    """

    share: float
    input: int
    step: float
    output: int
    tick: int


def largest_difference(simulator: Simulator, model: LinearModel) -> Difference:
    experiment, u0, ticks = Experiment(simulator, model.point), model.point.u, _horizon(model)
    alone = experiment.response(np.zeros((ticks + model.delay + _FEWEST_TICKS, len(u0))))[:, model.outputs]
    runs: list[tuple[int, float, Array, Array]] = []
    for j, port in enumerate(simulator.inputs):
        for sign in (1, -1):
            if step := float(np.clip(u0[j] + sign * _STEP * port.scale(u0[j]), port.low, port.high) - u0[j]):
                changes = np.tile(step * np.eye(len(u0))[j], (ticks, 1))
                x = np.pad(linear_response(model.A, model.B, changes), ((model.delay, 0), (0, 0)))
                # Left to itself, a drone that is tipped soon turns over, which no controller lets it do.
                level = _LEVEL * np.array([*model.x_max.values()])
                tipped = (abs(x[:, list(model.x_max)]) > level).any(axis=1)
                length = max(_FEWEST_TICKS, int(np.append(tipped, True).argmax()) - 1)
                stepped = experiment.response(np.tile(changes[0], (length, 1)))
                y = stepped[:, model.outputs] - alone[: length + 1]
                runs.append((j, step, x[: length + 1] @ model.C.T, y))
    reach = np.zeros((len(u0), len(model.C)))
    for j, _, *both in runs:
        reach[j] = np.fmax.reduce(abs(np.vstack([reach[j], *both])), axis=0)
    sizes = reach.sum(axis=0)
    found = []
    for j, step, predicted, y in runs:
        shares = np.nan_to_num(abs(y - predicted) / np.where(sizes > 0, sizes, 1), nan=np.inf, posinf=np.inf)
        tick, output = np.unravel_index(shares.argmax(), shares.shape)
        found.append(Difference(float(shares.max()), j, step, int(output), int(tick)))
    return max(found)


def _horizon(model: LinearModel) -> int:
    """Long enough for a stable plant to settle, and short enough for an unstable one to stay near."""
    radii = abs(np.linalg.eigvals(model.A))
    if radii.max() > 1 + 1e-4:
        return int(np.clip(1 / math.log(radii.max()), _FEWEST_TICKS, _USUAL_TICKS))
    if radii.max() > 1 - 1e-6:
        return _USUAL_TICKS
    return int(np.clip(-4 / math.log(max(radii.max(), 0.5)), _FEWEST_TICKS, _MOST_TICKS))
