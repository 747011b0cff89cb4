"""The model of a plant that shows its state, from the derivatives of that state."""

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csgraph

from flockstep.agent.plants.simulator import Simulator, SimulatorError
from flockstep.fleet.graph import reached_from
from flockstep.fleet.system import Array
from flockstep.modelling.model import LinearModel, NoModelError, OperatingPoint, steerable
from flockstep.modelling.newton import nearest_root, slopes
from flockstep.synthesis.numerics.regulator_equations import solve_regulator

_NUDGE, _AT_REST = 1e-5, 1e-8
_LEVEL = 0.3
"""Radians. It leaves room for what a wind or a wrong mass adds to the plan's tilt."""


class Dynamics:
    """A plant's dx/dt and y as a function of the vector (x, u)."""

    def __init__(self, simulator: Simulator, u: Array) -> None:
        self._simulator, self.n = simulator, len(simulator.states)
        simulator.restart(u)
        x = simulator.state()
        self.start = np.concatenate([x, u])
        nominals = [simulator.nominals.get(name, 1.0) for name in simulator.states]
        self.scale = np.concatenate([np.maximum(abs(x), nominals), simulator.scales(u)])
        self.limits = np.hstack([np.tile([[-np.inf], [np.inf]], self.n), simulator.limits])
        simulator.restart(u, wanted := x + _NUDGE * self.scale[: self.n])
        if not np.allclose(simulator.state(), wanted, rtol=0, atol=0.01 * _NUDGE * self.scale[: self.n]):
            raise NoModelError("its state cannot be set", "Export it for model exchange.")

    def __call__(self, point: Array) -> Array:
        try:
            return self._simulator.rates(*np.split(point, [self.n]))
        except SimulatorError:
            self._simulator.restart(self.start[self.n :])
            return np.full(self.n + len(self._simulator.outputs), np.nan)

    def jacobian(self, point: Array) -> Array:
        if (offered := self._simulator.jacobian(point[: self.n], point[self.n :])) is not None:
            return offered
        coarse, fine = (slopes(self, point, size * self.scale, self.limits) for size in (_NUDGE, _NUDGE / 7))
        # What changes with the size of the nudge is round-off, or of second order like quadratic drag.
        return np.where(abs(coarse - fine) > 0.1 * abs(coarse), 0.0, coarse)


def from_derivatives(
    simulator: Simulator, dt: float, u: Array, *, fixed_input: bool, choose: bool
) -> LinearModel:
    """With `choose`, outputs that the inputs cannot set are left out. Raises NoModelError."""
    dynamics = Dynamics(simulator, u)
    n, point = dynamics.n, _rest(simulator, dynamics, fixed_input=fixed_input)
    jacobian = dynamics.jacobian(point)
    if not np.isfinite(jacobian).all():
        raise NoModelError("it has no derivatives at its operating point", "Choose another with --u0.")
    outputs = list(range(len(jacobian) - n))
    A, B, C, states = _sampled(jacobian, n, outputs, dt)
    if choose and states:
        outputs = steerable(A, B, C) or outputs
        A, B, C, states = _sampled(jacobian, n, outputs, dt)
    if not states:
        raise NoModelError("its inputs do not move its outputs there", "Choose others, or another --u0.")
    # An angle that the outputs need, such as a joint that is one, must be free to go anywhere.
    moved = solve_regulator(A, B, C, np.zeros((len(A), len(C))), -np.eye(len(C)), np.eye(len(C))).Pi
    angles = (i for i, state in enumerate(states) if simulator.states[state] in simulator.angles)
    x_max = {i: _LEVEL for i in angles if abs(moved[i]).max() < 1e-3}
    y0 = dynamics(point)[n:][outputs]
    return LinearModel(A, B, C, OperatingPoint(point[n:], point[:n]), y0, outputs, states, x_max=x_max)


def _rest(simulator: Simulator, dynamics: Dynamics, *, fixed_input: bool) -> Array:
    """The point of rest that keeps the most of how the file starts."""
    n, start = dynamics.n, dynamics.start
    # Some couplings vanish at the very start, as a rotor's does without thrust.
    aside = (start + 1e-2 * dynamics.scale / np.sqrt(np.arange(2, len(start) + 2))).clip(*dynamics.limits)
    pattern = (dynamics.jacobian(start) != 0) | (dynamics.jacobian(aside) != 0)
    shown = np.flatnonzero(pattern[n:, :n].any(axis=0))
    matters = np.flatnonzero(reached_from(pattern[:n, :n], shown)).tolist()
    inputs, outputs = list(range(n, len(start))), list(range(n, len(pattern)))
    wanted = np.concatenate([np.zeros(n), dynamics(start)[n:]])

    def solved(free: list[int], rows: list[int]) -> Array:
        def whole(part: Array) -> Array:
            point = start.copy()
            point[free] = part
            return point

        return whole(
            nearest_root(
                lambda part: (dynamics(whole(part)) - wanted)[rows],
                lambda part: dynamics.jacobian(whole(part))[np.ix_(rows, free)],
                start[free],
                dynamics.scale[free],
                dynamics.limits[:, free],
            )
        )

    by_input, by_state = (inputs, matters), (matters, matters)
    by_both = [(matters + inputs, matters + outputs), (matters + inputs, matters)]
    first = [by_state, by_input] if simulator.has_chosen_inputs else [by_input, by_state]
    if not matters:
        return start
    nearest = np.inf, 0, 0.0
    for free, rows in [by_state] if fixed_input else first + by_both:
        point = solved(free, rows)
        rates, sizes = dynamics(point)[matters], (abs(dynamics.jacobian(point)) @ dynamics.scale)[matters]
        unrest = np.nan_to_num(abs(rates) / np.maximum(sizes, 1e-300), nan=np.inf)
        if unrest.max() < _AT_REST:
            return point
        worst = int(unrest.argmax())
        nearest = min(nearest, (unrest[worst], matters[worst], rates[worst]))
    still = f": at best, {simulator.states[nearest[1]]} still changes by {nearest[2]:.3g} a second"
    raise NoModelError(
        f"no operating point was found {'at this --u0' if fixed_input else 'within the limits of its inputs'}"
        + still * bool(nearest[2]),
        "Choose another." if fixed_input else "Widen those limits, or let the file start nearer to rest.",
    )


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
