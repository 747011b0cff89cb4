"""The robust method's equations, compiled to a linear law and the matrices of its planner.

As in `paper/equations.py`, a signal is the matrix that gives it from (c, m, ζ, ζ̂, offset, 1).
"""

from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from flockstep.fleet.system import Array, System
from flockstep.law.linear import Constants
from flockstep.law.robust import RATE_BAND, Planner, RobustLaw
from flockstep.synthesis.paper.equations import law_of, network_law, signals
from flockstep.synthesis.robust.goal import Goal
from flockstep.synthesis.robust.servo import SensedPlant, Servo
from flockstep.synthesis.robust.start import Start
from flockstep.synthesis.target import TargetModel

_BAND_KEPT, _BAND_PER_SURPRISE = 0.85, 4.0
"""Together they cover a swing of the estimate that takes up to some 25 ticks to build up."""


class Plan(NamedTuple):
    """The plan's part of a design. `Planner` says what `paces`, `lookahead` and `share` are."""

    goal: Goal
    start: Start
    rate: float
    paces: Array
    lookahead: Array
    share: float


def robust_law(
    system: System, plant: SensedPlant, target: TargetModel, plan: Plan, servo: Servo
) -> RobustLaw:
    (A, B, Cz, outputs), goal, (Ah, Bh, Ch) = plant[:4], plan.goal, (target.Ah, target.Bh, target.Ch)
    (n, inputs), h, r = B.shape, len(Ah), len(goal.A)
    sizes = {"xh": h, "xhat": h, "chi": h, "goal": r, RATE_BAND: r, "plan": n, "plan_input": inputs}
    sizes |= {"load": inputs, "clipped": inputs, "e": n, "eta": len(servo.Phi), "start": 1}
    every = signals(*sizes.values(), len(Cz), outputs, h, outputs + 1)
    xh, xhat, chi, g, band, x_plan, u_plan, load, clipped, e, eta, start, m, zeta, zeta_hat, fixed = every
    one = fixed[-1:]

    next_xh = Ah @ xh - Bh @ target.K @ chi
    next_xhat, next_chi = network_law(Ah, Bh, Ch, target.K, target.H, xhat, chi, zeta, zeta_hat)
    estimate = goal.from_reference @ (next_xh - next_chi)[:r]
    surprise = goal.from_reference @ (Ah @ (zeta_hat - xhat))[:r] * (goal.shown < 0)[:, None]

    steady = goal.U @ g + goal.U0 @ fixed
    gap = np.vstack([x_plan - goal.X @ g - goal.X0 @ fixed, u_plan - steady])
    held = u_plan + goal.U @ (goal.A @ g - g)
    next_plan = A @ x_plan + B @ (u_plan + clipped - system.u0[:, None] * one)

    off_plan = m - Cz @ x_plan - np.pad(system.y0, (0, len(Cz) - outputs))[:, None] * one
    u_servo = -servo.K @ e - servo.Keta @ eta
    next_e = A @ e + B @ u_servo / servo.kappa + servo.L @ (off_plan - Cz @ e)
    next_eta = servo.Phi @ eta + servo.G @ off_plan[:outputs]
    next_load = load - np.expm1(-plan.rate) * (u_servo - load)

    network, aims = [next_xh, next_xhat, next_chi], [estimate, _BAND_KEPT * band]
    planned = [next_plan, held - plan.paces[0] @ gap, next_load, 0 * clipped]
    updates = np.vstack([*network, *aims, *planned, next_e, next_eta, 0 * start])
    law = law_of(sizes, [updates[:, : -len(fixed)]], u_plan + u_servo, Ch @ xh, chi, degree_base=2.0)

    restart = np.zeros((len(updates), n + len(fixed)))
    moving = np.pad(np.linalg.solve(goal.from_reference, plan.start.goal), ((0, h - r), (0, 0)))
    parts = {"xh": moving, "goal": plan.start.goal, "plan": np.eye(n, n + len(fixed))}
    parts["plan_input"] = plan.start.hold
    for name, rows in parts.items():
        restart[slice(*law.slices[name])] = rows
    first = restart[:, -1].copy()
    first[slice(*law.slices["plan_input"])], first[-1] = system.u0, len(plan.start.fit)

    read = {"drift": goal.A @ g, "surprise": _BAND_PER_SURPRISE * surprise, "innovation": off_plan}
    read["holding"] = plan.start.hold @ np.vstack([x_plan, fixed])
    read["bounded"] = gap[list(system.x_max)]
    read |= {"gap": gap, "steady": steady, "held": held, "servo": -servo.K @ next_e - servo.Keta @ next_eta}
    ends = zip(read.items(), accumulate(map(len, read.values())), strict=True)
    planner = Planner(
        np.vstack(list(read.values())),
        {name: (end - len(rows), end) for (name, rows), end in ends},
        plan.start.fit,
        np.vstack([law.Cu @ restart, law.Cs @ restart, restart]),
        plan.paces,
        plan.lookahead,
        np.array(list(system.x_max.values()), float),
        plan.share,
    )
    constants = Constants(updates[:, -1].copy(), np.zeros(inputs), first)
    law = replace(law, sends_y=False, constants=constants, Bo=updates[:, -len(fixed) : -1].copy())
    return RobustLaw.of(law, system.operation.input_limits, planner=planner)
