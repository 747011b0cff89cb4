"""The operating point of a plant that shows its state, found from the rates of that state."""

import numpy as np

from flockstep.agent.plants.simulator import Simulator
from flockstep.common.errors import listed
from flockstep.fleet.graph import reached_from
from flockstep.fleet.system import Array
from flockstep.modelling.dynamics import Dynamics
from flockstep.modelling.model import NoModelError
from flockstep.modelling.newton import nearest_root

_AT_REST = 1e-8


def equilibrium(
    simulator: Simulator, starts: list[Array], u: Array, *, fixed_input: bool
) -> tuple[Dynamics, Array]:
    """The point of rest near the first of these states that has one. Raises NoModelError."""
    failures = []
    for x in starts:
        dynamics = Dynamics(simulator, x, u)
        try:
            return dynamics, _rest(simulator, dynamics, fixed_input=fixed_input)
        except NoModelError as error:
            failures.append(error)
    raise failures[0]


def _rest(simulator: Simulator, dynamics: Dynamics, *, fixed_input: bool) -> Array:
    """The point of rest that keeps the most of the start."""
    n, start = dynamics.n, dynamics.start
    # Some couplings vanish at the very start, as a rotor's does without thrust.
    aside = (start + 1e-2 * dynamics.scale / np.sqrt(np.arange(2, len(start) + 2))).clip(*dynamics.limits)
    pattern = (dynamics.jacobian(start) != 0) | (dynamics.jacobian(aside) != 0)
    moved = reached_from(pattern[:n, :n].T, np.flatnonzero(pattern[:n, n:].any(axis=1)))
    # All of a robot on a floor must be at rest, since its weight decides its grip.
    shown = np.flatnonzero(pattern[n:, :n].any(axis=0) | (moved & simulator.stands))
    matters = np.flatnonzero(reached_from(pattern[:n, :n], shown)).tolist()
    inputs, outputs = list(range(n, len(start))), list(range(n, len(pattern)))
    by_input, by_state = (inputs, matters), (matters, matters)
    by_both = [(matters + inputs, matters + outputs), (matters + inputs, matters)]
    first = [by_state, by_input] if simulator.has_chosen_inputs else [by_input, by_state]
    if not matters:
        return start
    tried = []
    for free, rows in [by_state] if fixed_input else first + by_both:
        point = _solved(dynamics, free, rows)
        rates, sizes = dynamics(point)[:n], (abs(dynamics.jacobian(point)) @ dynamics.scale)[:n]
        unrest = np.zeros(n)
        unrest[matters] = np.nan_to_num(abs(rates) / np.maximum(sizes, 1e-300), nan=np.inf)[matters]
        if unrest.max() < _AT_REST:
            return point
        tried.append((unrest, rates, point))
    unrest, rates, point = min(tried, key=lambda each: each[0].max())
    worst = int(unrest.argmax())
    still = f"at best, {dynamics.names[worst]} still changes by {rates[worst]:.3g} a second"
    if (unrest[~moved] >= _AT_REST).any():
        names = listed(dynamics.names[i] for i in matters if not moved[i])
        problem = f"no operating point was found: {still}, and no input moves {names}"
        raise NoModelError(problem, "Let the file start with those at rest, or choose other --outputs.")
    if fixed_input:
        raise NoModelError(f"no operating point was found at this --u0: {still}", "Choose another.")
    held = (
        port.name
        for port, at in zip(simulator.inputs, point[n:], strict=True)
        if not port.low < at < port.high
    )
    if names := listed(held):
        problem = f"no operating point was found within the limits of {names}: {still}"
        raise NoModelError(problem, "Widen those limits, or let the file start nearer to rest.")
    raise NoModelError(f"no operating point was found: {still}", "Let the file start nearer to rest.")


def _solved(dynamics: Dynamics, free: list[int], rows: list[int]) -> Array:
    """Changes the `free` entries, so that these rates are zero and these outputs as at the start."""
    start = dynamics.start
    wanted = np.concatenate([np.zeros(dynamics.n), dynamics(start)[dynamics.n :]])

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
