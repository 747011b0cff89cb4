"""What is not linear in a robust controller: its start, its trust in the goal, and its limits.

Each tick the linear law is stepped first, and these steps then correct its result. Signals have a column
for each agent. Apart from products, all is done entry by entry, so an agent gets the same bits in any group.
"""

from functools import cached_property

import numpy as np

from flockstep.fleet.system import Array
from flockstep.law.compiled import CompiledController
from flockstep.law.planner import Planner
from flockstep.law.product import Map

_LEAST_ROOM = 0.02
"""The share of an input's range that the plan may always count on, so that it moves even at a limit."""
_TINY = 1e-300
_TICKS_TO_LISTEN = 5
"""A shorter start would leave the network observer in mid-swing, and send the goal far astray."""


def _clip(values: Array, low: Array, high: Array, out: Array) -> Array:
    """As numpy's, which takes several times as long on small arrays."""
    return np.minimum(np.maximum(values, low), high, out=out)


class _PaceChooser:
    """It takes the quickest pace whose future fits the limits and `x_max`, or else the nearest."""

    def __init__(self, planner: Planner, limits: Array, count: int) -> None:
        self._planner, self._count, (self._low, self._high) = planner, count, limits
        self._quickest = Map([planner.lookahead[0].reshape(-1, planner.paces.shape[-1])] * count)
        self._least = _LEAST_ROOM * (self._high - self._low)
        self._one_sided = np.isinf(self._least)
        self._surely_fits = (
            0.0 if self._one_sided.any() else float(min(self._least.min(), *planner.x_max, np.inf))
        )

    @cached_property
    def _every(self) -> tuple[Map, Map]:
        """The future inputs of every pace, and the change of input that each asks for."""
        lookahead, paces = self._planner.lookahead, self._planner.paces
        gaps = paces.shape[-1]
        return Map([lookahead.reshape(-1, gaps)] * self._count), Map([paces.reshape(-1, gaps)] * self._count)

    def choose(self, signals: dict[str, Array], load: Array, planned: Array) -> None:
        """Change the next input, which the quickest pace has `planned`, where that pace does not fit."""
        future = self._quickest(gap := signals["gap"])
        if not np.abs(future).max() <= self._surely_fits:
            room = self._room(signals, load, gap[-len(planned) :])
            if len(x_max := self._planner.x_max):
                bounds = np.maximum(x_max[:, None], np.abs(signals["bounded"]))
                room = np.concatenate([room, [bounds, bounds]], axis=1)
            if (too_quick := self._strain(future, room)[0] > 1).any():
                np.copyto(planned, signals["held"] - self._slower_change(gap, room), where=too_quick)
        _clip(planned, self._low - load, self._high - load, planned)

    def _slower_change(self, gap: Array, room: Array) -> Array:
        strains, agents = self._strain(self._every[0](gap), room), np.arange(self._count)
        pace = np.maximum(strains, 1).argmin(axis=0)
        paces = np.array([pace, np.maximum(pace - 1, 0)])
        changes = self._every[1](gap).reshape(len(strains), -1, self._count)
        (fits, too_much), (change, quicker) = strains[paces, agents], changes[paces, :, agents].swapaxes(1, 2)
        # As much of the next quicker pace as fits, or the input would saw up and down.
        share = np.maximum(1 - fits, 0) / np.maximum(too_much - fits, np.maximum(1 - fits, _TINY))
        return np.asarray(change + share * (quicker - change))

    def _room(self, signals: dict[str, Array], load: Array, now: Array) -> Array:
        """How far the plan's input may go above the steady one, and below it."""
        # A load that seems to help may be the model's error, which turns against the plan when it brakes.
        steady, holding = signals["steady"], signals["holding"] - signals["steady"]
        free = np.array([self._high - steady - np.maximum(load, 0), steady + np.minimum(load, 0) - self._low])
        # No reserve is kept of what it takes to stay where the plan is, or an unstable plant could not leave.
        share, staying = self._planner.share, np.minimum(np.maximum((holding, -holding), 0), free)
        least = np.where(self._one_sided, _LEAST_ROOM * np.abs(free).min(axis=0) + _TINY, self._least)
        # An input that is in use already can be kept up.
        return np.asarray(np.maximum(np.maximum(share * free + (1 - share) * staying, (now, -now)), least))

    def _strain(self, future: Array, room: Array) -> Array:
        """For each pace and agent, the largest future input or bounded state as a share of its room."""
        future = future.reshape(-1, *self._planner.lookahead.shape[1:3], self._count)
        with np.errstate(all="ignore"):
            shares = np.maximum(future.max(axis=2) / room[0], -future.min(axis=2) / room[1])
        return np.asarray(shares.max(axis=1))


class RunningPlanner:
    """The planner of one model's agents. `vectors` is this tick's (c, m, δ, offset, 1)."""

    def __init__(self, controller: CompiledController, vectors: Array, state: Array) -> None:
        planner, inputs, count = controller.planner, controller.inputs, state.shape[1]
        assert planner is not None
        self._planner, self._vectors, self._state = planner, vectors, state
        self._c, self._now = controller.named(state), vectors[slice(*controller.slices["start"])][0]
        self._u, self._sent_y = state[:inputs], state[inputs : inputs + controller.outputs]
        self._y = vectors[len(state) - inputs - controller.message :][: controller.outputs]
        self._offset = vectors[-1 - controller.outputs : -1]
        self._read, self._restart = Map([planner.signals] * count), Map([planner.restart] * count)
        self._restart.vectors[-1] = 1.0
        self._signals = {name: self._read.results[slice(*ends)] for name, ends in planner.rows.items()}
        self._doubts = planner.signals[slice(*planner.rows["surprise"])].any()
        unlimited = np.full((2, inputs, 1), np.inf) * [[[-1]], [[1]]]
        self._limits = unlimited if controller.limits is None else controller.limits[:, :, None]
        self._chooser = _PaceChooser(planner, self._limits, count) if planner.lookahead.size else None

    def publish(self) -> None:
        """An agent that is starting has no target copy yet, so it sends what it measures."""
        if np.count_nonzero(left := self._c["start"]):
            np.copyto(self._sent_y, self._y - self._offset, where=left > 0)

    def correct(self) -> None:
        c, signals = self._c, self._signals
        self._read(self._vectors)
        if self._doubts:
            # The goal moves on by itself, and gives way to the estimate only as far as that has calmed down.
            goal, doubt = c["goal"], c["doubt"]
            doubt += np.abs(signals["surprise"])
            _clip(signals["drift"], goal - doubt, goal + doubt, goal)
        planned = c["plan_input"]
        if self._chooser is not None:
            self._chooser.choose(signals, c["load"], planned)
        if np.count_nonzero(self._now):
            self._start()
        if self._chooser is not None:
            # The plan moves by the input that the plant really gets, so the servo sees no limit.
            wanted = planned + signals["servo"]
            np.subtract(_clip(wanted, self._limits[0], self._limits[1], self._u), wanted, c["clipped"])

    def _start(self) -> None:
        """Fit the plan to the measurements so far, and set all else to go on from there."""
        c, starting = self._c, self._now > 0
        left = np.maximum(self._now - 1, 0)
        gains, plan = self._planner.fit[left.astype(int)], c["plan"].copy()
        for j, innovation in enumerate(self._signals["innovation"]):
            plan += gains[:, :, j].T * innovation
        heard = c["xhat"].copy()
        np.copyto(self._state, self._restart(np.vstack([plan, self._offset])), where=starting)
        np.copyto(self._signals["servo"], 0.0, where=starting)
        c["start"][...] = left
        if len(self._planner.fit) >= _TICKS_TO_LISTEN:
            c["xhat"][...] = heard
