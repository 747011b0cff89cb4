"""The operating point, for the laws that are linear."""

from dataclasses import replace

import numpy as np

from flockstep.fleet.system import System
from flockstep.law.linear import Constants, LinearLaw
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.numerics.regulator_equations import at_rest
from flockstep.synthesis.target import TargetModel


def with_operating_point(
    law: LinearLaw, system: System, target: TargetModel | None, checklist: Checklist
) -> LinearLaw:
    """The law for u and y themselves. It starts as if the plant rested at its operating point."""
    if not system.operation.has_offsets:
        return law
    bias, start = np.zeros((2, len(law.A)))
    if target is None or not system.y0.any():
        # Agents that agree see only differences of y.
        return replace(law, constants=Constants(bias, system.u0, start))
    # Measured from the state that rests at y = 0, the plant is its linear model again.
    if (zero := at_rest(system, -system.y0[:, None])).blocked is not None:
        problem = "no constant input moves the outputs, so they cannot follow a reference apart from `y0`"
        raise checklist.refusal("y0 can be taken off", "y0", problem, "Leave `y0` out, and follow y − y0.")
    x, u = zero.Pi[:, 0], zero.Gamma[:, 0]
    if system.Cm is not None:
        bias = -law.Bm[:, law.outputs :] @ system.Cm @ x
    (first, stop), h = law.slices["xi"], len(target.Ah)
    resting = np.vstack([np.eye(h) - target.Ah, target.Ch])
    start[first : first + len(x)] = -x
    start[stop - h : stop] = np.linalg.lstsq(resting, np.concatenate([np.zeros(h), system.y0]), rcond=None)[0]
    return replace(law, constants=Constants(bias, system.u0 + u, start))
