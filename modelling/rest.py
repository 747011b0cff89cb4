"""The operating point of a plant that hides its state, found by running it."""

import numpy as np

from flockstep.agent.plants.simulator import Simulator, SimulatorError
from flockstep.fleet.system import Array
from flockstep.modelling.model import Experiment, OperatingPoint
from flockstep.modelling.newton import nearest_root, slopes

_SHORT, _LONG, _LONGEST_SETTLING = 32, 2048, 2**17
_STILL = 1e-6


def find_rest(simulator: Simulator, u: Array, *, fixed_input: bool) -> OperatingPoint | None:
    """Under the input u, or under the one that keeps the plant where it starts."""
    trusted = fixed_input or simulator.has_chosen_inputs
    if (trusted and (point := _rest(simulator, u))) or fixed_input:
        return point
    if _motion(simulator, held := holding_input(simulator, u), _SHORT) <= _STILL:
        return OperatingPoint(held)
    return None if trusted else _rest(simulator, u)


def held_response(simulator: Simulator, u: Array, ticks: int) -> Array:
    """y from the file's first state on, while u is held."""
    return Experiment(simulator, OperatingPoint(u)).response(np.zeros((ticks, len(u))))


def holding_input(simulator: Simulator, u: Array) -> Array:
    """The input under which the outputs move least from where they start."""

    def drift(u: Array) -> Array:
        y = held_response(simulator, u, _SHORT)
        return np.asarray(y[[_SHORT // 2, _SHORT]] - y[0]).ravel()

    scale, limits = simulator.scales(u), simulator.limits
    return nearest_root(drift, lambda at: slopes(drift, at, 1e-3 * scale, limits), u, scale, limits)


def _motion(simulator: Simulator, u: Array, ticks: int) -> float:
    """How far the outputs move from the start, as a share of what a large change of the inputs does."""
    y, nudge = held_response(simulator, u, ticks), 1e-2
    moved = np.array([port.moved(at, nudge) for port, at in zip(simulator.inputs, u, strict=True)])
    inputs = np.eye(len(u), dtype=bool)
    nudged = (held_response(simulator, np.where(each, moved, u), ticks) for each in inputs)
    effect = np.max([abs(each - y).max(axis=0) for each in nudged], axis=0) / nudge
    return float((np.ptp(y, axis=0) / (effect + 1e-6 * abs(y[0]) + 1e-300)).max())


def _rest(simulator: Simulator, u: Array) -> OperatingPoint | None:
    if _motion(simulator, u, _SHORT) <= _STILL:
        return OperatingPoint(u)
    try:
        simulator.restart(u)
        y = [simulator.output()]
        for ticks in 2 ** np.arange(5, _LONGEST_SETTLING.bit_length()):
            simulator.expect(np.tile(u, (int(ticks) + 1 - len(y), 1)))
            while len(y) <= ticks:
                simulator.advance(u)
                y.append(simulator.output())
            spans = ((0, None), (ticks // 4, ticks // 2 + 1), (ticks // 2, None))
            whole, before, late = (np.ptp(y[at:to], axis=0) for at, to in spans)
            if (late <= 1e-5 * whole + 1e-12 * abs(y[-1])).all():
                return OperatingPoint(u, settle=int(ticks // 2))
            # A ramp, or anything quicker, doubles its motion with the time.
            if not np.isfinite(late).all() or (
                ticks >= _LONG and (late > (2 - 1e-4) * before + 1e-5 * whole).any()
            ):
                break
    except SimulatorError:
        pass
    return None
