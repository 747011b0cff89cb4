"""The model of a plant that shows its state, from the derivatives of that state."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csgraph

from flockstep.agent.plants.simulator import Simulator
from flockstep.common.errors import listed
from flockstep.fleet.graph import reached_from
from flockstep.fleet.system import Array
from flockstep.modelling.dynamics import Dynamics
from flockstep.modelling.equilibrium import equilibrium
from flockstep.modelling.lateness import delayed
from flockstep.modelling.model import LinearModel, NoModelError, OperatingPoint, steerable
from flockstep.synthesis.numerics.regulator_equations import solve_regulator

_LEVEL = 0.3
"""Radians. It leaves room for what a wind or a wrong mass adds to the plan's tilt."""


def from_derivatives(
    simulator: Simulator, dt: float, starts: list[Array], u: Array, *, fixed_input: bool, choose: bool
) -> LinearModel:
    """With `choose`, outputs that the inputs cannot set are left out. Raises NoModelError."""
    dynamics, point = equilibrium(simulator, starts, u, fixed_input=fixed_input)
    n, jacobian = dynamics.n, dynamics.jacobian(point)
    if not np.isfinite(jacobian).all():
        raise NoModelError("it has no derivatives at its operating point", "Choose another with --u0.")
    blocked = _blocked(simulator, dynamics, jacobian, dt)
    if choose and blocked and set(simulator.pose[:2]) <= set(blocked):
        others = listed(name for name in dynamics.names[: n // 2] if name not in simulator.pose)
        problem = f"it has settled on its floor, where no steady input moves {listed(blocked)}"
        raise NoModelError(problem, f"A linear model cannot walk. Choose --outputs among {others}.")
    outputs = [j for j, name in enumerate(simulator.outputs) if not (choose and name in blocked)]
    A, B, C, states = _sampled(jacobian, n, outputs, dt)
    if choose and states:
        outputs = [outputs[j] for j in steerable(A, B, C)] or outputs
        A, B, C, states = _sampled(jacobian, n, outputs, dt)
    if not states:
        raise _unmoved(dynamics, jacobian)
    # An angle that the outputs need, such as a joint that is one, must be free to go anywhere.
    moved = solve_regulator(A, B, C, np.zeros((len(A), len(C))), -np.eye(len(C)), np.eye(len(C))).Pi
    angles = (i for i, state in enumerate(states) if dynamics.names[state] in simulator.angles)
    x_max = {i: _LEVEL for i in angles if abs(moved[i]).max() < 1e-3}
    y0, rest = dynamics(point)[n:][outputs], OperatingPoint(point[n:], dynamics.whole(point))
    model = LinearModel(A, B, C, rest, y0, outputs, dynamics.states[states].tolist(), x_max=x_max)
    of_inputs, of_outputs = simulator.delays()
    model = replace(model, measures=not of_outputs[outputs].any(), blocked=blocked)
    return delayed(
        model,
        of_inputs / dt,
        of_outputs[outputs] / dt,
        lambda share: _sampled(jacobian, n, outputs, share * dt)[1],
    )


def _blocked(simulator: Simulator, dynamics: Dynamics, jacobian: Array, dt: float) -> list[str]:
    """The heading comes first, since a point beside the axle moves sideways only by a turn."""
    n, free = dynamics.n, list[str]()
    for name in (*simulator.pose[2:], *simulator.pose[:2]):
        if name in dynamics.names:
            rows = np.eye(n, jacobian.shape[1])[[dynamics.names.index(each) for each in (*free, name)]]
            A, B, C, states = _sampled(np.vstack([jacobian[:n], rows]), n, list(range(len(rows))), dt)
            free += [name] * bool(states and len(steerable(A, B, C)) == len(rows))
    return [name for name in simulator.pose if name not in free]


def _unmoved(dynamics: Dynamics, jacobian: Array) -> NoModelError:
    n, links = dynamics.n, jacobian != 0
    moved = reached_from(links[:n, :n].T, np.flatnonzero(links[:n, n:].any(axis=1)))
    still, others = ([dynamics.names[i] for i in np.flatnonzero(which)] for which in (~moved, moved))
    problem = "its inputs do not move its outputs there" + f": no input moves {listed(still)}" * bool(still)
    if others:
        return NoModelError(problem, f"Choose --outputs among {listed(others)}, or another --u0.")
    return NoModelError(problem, "Choose other --inputs, or another --u0.")


def _sampled(jacobian: Array, n: int, outputs: list[int], dt: float) -> tuple[Array, Array, Array, list[int]]:
    """A, B and C on the states that lie between the inputs and these outputs, and which those are."""
    shown, links = jacobian[n:][outputs], jacobian[:n, :n] != 0
    moved = reached_from(links.T, np.flatnonzero(jacobian[:n, n:].any(axis=1)))
    seen = reached_from(links, np.flatnonzero(shown[:, :n].any(axis=0)))
    states, inputs = np.flatnonzero(moved & seen).tolist(), list(range(n, jacobian.shape[1]))
    rates = np.pad(jacobian[np.ix_(states, states + inputs)], ((0, len(inputs)), (0, 0)))
    # What no path joins is exactly zero, and not the exponential's round-off.
    step = expm(dt * rates) * np.isfinite(csgraph.shortest_path(rates != 0, unweighted=True))
    count, C = len(states), shown[:, states + inputs]
    if not C[:, count:].any():
        return step[:count, :count], step[:count, count:], C[:, :count], states
    # An output is read before the next input is set, so one that u reaches directly shows the last.
    return np.pad(step[:count, :count], (0, len(inputs))), step[:, count:], C, states
