"""The robust law: a linear one, then its start, its trust in the goal and its limits. See docs/robust.md.

Each tick the linear law is stepped first, and these steps then correct its result. Apart from products, all
is done entry by entry, so an agent gets the same bits in any group.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from flockstep.fleet.system import Array
from flockstep.law.carried import CarriedLaw
from flockstep.law.interface import Carry, Law, RunningLaw
from flockstep.law.matrix import MatrixLaw, RunningMatrixLaw, packed, unpacked
from flockstep.law.product import Map

RATE_BAND = "doubt"
"""The public name of the part of c that says how far a rate of the goal may lie from its estimate."""
_STORED_ARRAYS = ("signals", "fit", "restart", "paces", "lookahead", "x_max")
_LEAST_ROOM = 0.02
"""The share of an input's range that the plan may always count on, so that it moves even at a limit."""
_TINY = 1e-300
_TICKS_TO_LISTEN = 5
"""A shorter start would leave the network observer in mid-swing, and send the goal far astray."""


@dataclass(frozen=True, eq=False)
class Planner:
    """How a robust controller starts, which goal it trusts, and how it stays within its limits.

    signals:   from (c, m, δ, offset, 1) to the signals that `rows` names
    fit:       the Kalman gain of each tick of the start, by the ticks that are left after it
    restart:   from (plan, offset, 1) to the state (u, Cs c, c) that goes on from that plan
    paces:     the plan's gains, quickest first: each from its gap to the change of its input
    lookahead: from the gap to its future inputs and bounded states, as (pace, input or state, time, gap)
    x_max:     how far each bounded state may be from the goal's
    share:     the part of the room to the limits that the plan may use. The rest is the servo's
    """

    signals: Array
    rows: dict[str, tuple[int, int]]
    fit: Array
    restart: Array
    paces: Array
    lookahead: Array
    x_max: Array
    share: float


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustLaw(MatrixLaw):
    """A law that sends its estimate (Ch x_h, χ), and takes the agent's offset as a part of its goal."""

    robust = reads_offset = True

    planner: Planner

    @classmethod
    def running(cls, laws: Sequence["RobustLaw"]) -> RunningLaw:
        return _RunningRobustLaw(laws)

    def stored(self) -> dict[str, Any]:
        arrays = {key: packed(getattr(self.planner, key)) for key in _STORED_ARRAYS}
        planner = arrays | {"rows": self.planner.rows, "share": self.planner.share}
        return super().stored() | {"planner": planner}

    @classmethod
    def from_stored(cls, data: dict[str, Any], **more: Any) -> Self:
        parts = data["planner"]
        planner = Planner(**parts | {key: unpacked(parts[key]) for key in _STORED_ARRAYS})
        return super().from_stored(data, planner=planner, **more)

    def over_imperfect_links(self, carry: Carry | None) -> Law:
        assert carry is not None
        copy = slice(*self.slices["xh"])
        return CarriedLaw.around(self, carry, self.observer, target_copy=copy, countdown="start")

    @property
    def extra_work(self) -> int:
        return self.planner.signals.size + 2000


def _clip(values: Array, low: Array, high: Array, out: Array) -> Array:
    """As numpy's, which takes several times as long on small arrays."""
    return np.minimum(np.maximum(values, low), high, out=out)


class _PaceChooser:
    """It takes the quickest pace whose future fits the limits and `x_max`, or else the nearest."""

    def __init__(self, planner: Planner, limits: Array, count: int) -> None:
        self._planner, self._count, (self._low, self._high) = planner, count, limits
        self._quickest = Map([planner.lookahead[0].reshape(-1, planner.paces.shape[-1])] * count)
        with np.errstate(over="ignore"):
            self._least = _LEAST_ROOM * (self._high - self._low)
        self._one_sided = np.isinf(self._least)
        tightest = float(min(self._least.min(), *planner.x_max, np.inf))
        self._surely_fits = 0.0 if self._one_sided.any() else tightest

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


class _RunningRobustLaw(RunningMatrixLaw):
    """The robust law at work, for agents of one model."""

    def __init__(self, laws: Sequence[RobustLaw]) -> None:
        super().__init__(laws)
        law, count = laws[0], len(laws)
        planner = self._planner = law.planner
        self._finish = self._correct
        self._given, self._state = self._vectors[:, :count], self._next[:, :count]
        self._parts = law.named(self._state)
        self._now = self._given[law.slices["start"][0]]
        self._input, self._goal_offset = self._u[:, :count], self._offset[:, :count]
        self._y, self._sent_y = self._m[: law.outputs, :count], self._sent[: law.outputs, :count]
        self._read, self._restart = Map([planner.signals] * count), Map([planner.restart] * count)
        self._restart.vectors[-1] = 1.0
        self._signals = {name: self._read.results[slice(*ends)] for name, ends in planner.rows.items()}
        self._has_rates = planner.signals[slice(*planner.rows["surprise"])].any()
        unlimited = np.full((2, law.inputs, 1), np.inf) * [[[-1]], [[1]]]
        self._limits = unlimited if law.limits is None else law.limits[:, :, None]
        self._chooser = _PaceChooser(planner, self._limits, count) if planner.lookahead.size else None

    def set_shifts(self, shifts: Array | None) -> None:
        self._goal_offset[...] = 0.0 if shifts is None else shifts.T[: len(self._offset)]

    def publish(self, measured: memoryview) -> memoryview:
        self._measured[:] = measured
        # An agent that is starting has no target copy yet, so it sends what it measures.
        if np.count_nonzero(left := self._parts["start"]):
            np.copyto(self._sent_y, self._y - self._goal_offset, where=left > 0)
        return self._message

    def _correct(self) -> None:
        c, signals = self._parts, self._signals
        self._read(self._given)
        if self._has_rates:
            # The goal moves on by itself, and gives way to the estimate only as far as that has calmed down.
            goal, rate_band = c["goal"], c[RATE_BAND]
            rate_band += np.abs(signals["surprise"])
            _clip(signals["drift"], goal - rate_band, goal + rate_band, goal)
        planned = c["plan_input"]
        if self._chooser is not None:
            self._chooser.choose(signals, c["load"], planned)
        if np.count_nonzero(self._now):
            self._start()
        if self._chooser is not None:
            # The plan moves by the input that the plant really gets, so the servo sees no limit.
            wanted = planned + signals["servo"]
            np.subtract(_clip(wanted, self._limits[0], self._limits[1], self._input), wanted, c["clipped"])

    def _start(self) -> None:
        """Fit the plan to the measurements so far, and set all else to go on from there."""
        c, starting = self._parts, self._now > 0
        # Once a state has overflowed, even this count is NaN.
        left = np.fmax(self._now - 1, 0)
        gains, plan = self._planner.fit[left.astype(int)], c["plan"].copy()
        for j, innovation in enumerate(self._signals["innovation"]):
            plan += gains[:, :, j].T * innovation
        heard = c["xhat"].copy()
        np.copyto(self._state, self._restart(np.vstack([plan, self._goal_offset])), where=starting)
        np.copyto(self._signals["servo"], 0.0, where=starting)
        c["start"][...] = left
        if len(self._planner.fit) >= _TICKS_TO_LISTEN:
            c["xhat"][...] = heard
