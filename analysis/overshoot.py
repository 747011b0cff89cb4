"""Agents that overshoot their goals or reverse, in a dry run. An agent's goal is y_r plus its offset."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flockstep.analysis.starts import is_drawn
from flockstep.common.errors import Fault
from flockstep.fleet.events import Event, Formation, Join, SetReference
from flockstep.fleet.outputs import output_at
from flockstep.fleet.system import Array
from flockstep.recording.format import Block, Membership
from flockstep.scenario.spec import Spec

_LARGE = 0.25
"""An overshoot is large from this share of the way that the agent had to go."""
_BACKWARDS = 0.1
"""An agent reverses from this share of the top speed of the reference."""
_LEAST_LAG = 10
"""Ticks of a new speed that count as the way to go, even for an agent that kept up."""
_ARRIVED = 0.01
_BEYOND_A_DRAW = 10.0
"""A start that was drawn from ±1 hardly matters with so many times that to go, or once that share is left."""
_Move = SetReference | Formation
_MEMORY = np.dtype(
    [(name, float) for name in ("y", "goal", "side", "way", "furthest", "passed")]
    + [(name, bool) for name in ("is_drawn", "has_followed")]
)
"""What is kept of one output of one agent.

y, goal:          their last values
side, way:        the sign of the goal's last step, or 0 where none is under way, and the largest way to go
furthest, passed: the most that y and y − goal have been in the direction in which the reference travels
has_followed:     it has travelled in that direction, and has not been told to go back
"""


class _Finding(NamedTuple):
    """The worst case so far. `size` is its measure, and `way` another distance that its warning gives."""

    size: float
    way: float
    agent: str
    model: str
    tick: int


class Overshoots:
    """The worst overshoot and the worst reversal of each output.

    An overshoot is judged after a step or a higher speed of a goal that then keeps its speed. A reversal
    is judged against the direction in which the reference last travelled, unless that turns by itself.
    """

    def __init__(self, spec: Spec, least: float, *, is_noisy: bool) -> None:
        """Distances up to `least` do not count. Noise hides the speed of a reversal, but not its length."""
        self._spec, self._least, self._is_noisy = spec, least, is_noisy
        self._drawn = {agent.id for agent in spec.agents if is_drawn(spec, agent)}
        self._events: list[Event] = []
        self._names: list[str] = []
        self._membership: Membership | None = None
        outputs = len(spec.models[spec.agents[0].model].C)
        self._memory = np.zeros((0, outputs), _MEMORY)
        self._y_r, self._speed, self._direction, self._top_speed = np.zeros((4, outputs))
        self._turns = np.zeros(outputs, bool)
        self._overshoots: dict[int, _Finding] = {}
        self._reversals: dict[int, _Finding] = {}

    def note(self, event: Event) -> None:
        self._events.append(event)
        if isinstance(event, Join):
            (self._drawn.add if is_drawn(self._spec, event) else self._drawn.discard)(event.id)

    def see(self, block: Block) -> None:
        if block.yr is None:
            return
        errors = block.membership.in_place(block.y) - block.yr[:, None]
        is_new = self._take_members(block)
        is_told = block.ticks[0] == 0 or any(isinstance(each, SetReference) for each in self._events)
        speeds = np.diff(block.yr, axis=0, prepend=[self._y_r])
        if is_told:
            speeds[0] = speeds[1] if len(speeds) > 1 else 0.0
        speeds[abs(speeds) <= 1e-12 * abs(block.yr)] = 0.0
        goal = block.y[0] - errors[0]
        jump = goal - self._memory["goal"] - self._speed
        jump[is_new[:, None] | (abs(jump) <= abs(self._speed) + self._least)] = 0.0
        to_go = abs(self._memory["y"] - self._memory["goal"])
        self._memory["is_drawn"] &= is_new[:, None] | (to_go > 1 / _BEYOND_A_DRAW)
        if block.ticks[0] == 0:
            self._take_first_speed(block, speeds)
        if self._events:
            # What an event does to an agent that has arrived is no answer to the move before it.
            has_arrived = to_go <= self._least + _ARRIVED * self._memory["way"] + self._top_speed
            self._memory["side"][has_arrived] = 0.0
            self._memory["has_followed"] &= ~has_arrived | (self._speed != 0)
        self._after_steps(block, errors, speeds, jump, is_new)
        self._against_travel(block, errors, speeds, jump, is_told=is_told)
        self._memory["y"], self._memory["goal"] = block.y[-1], block.y[-1] - errors[-1]
        self._y_r, self._speed = block.yr[-1], speeds[-1]
        self._events.clear()

    def _take_members(self, block: Block) -> np.ndarray:
        """Returns which of them are new."""
        if block.membership is self._membership:
            return np.zeros(len(self._names), bool)
        joined = {each.id for each in self._events if isinstance(each, Join)}
        before = {name: row for row, name in enumerate(self._names) if name not in joined}
        self._membership, self._names = block.membership, block.membership.members
        rows = np.array([before.get(name, -1) for name in self._names])
        self._memory = np.concatenate([self._memory, np.zeros((1, block.y.shape[2]), _MEMORY)])[rows]
        for row in np.flatnonzero(rows < 0):
            self._memory["y"][row] = block.y[0, row]
            self._memory["is_drawn"][row] = self._names[row] in self._drawn
        return np.asarray(rows < 0)

    def _take_first_speed(self, block: Block, speeds: Array) -> None:
        """A fleet that starts at full speed, unloaded, beside a reference that stands, is told to stop."""
        if len(block.ticks) < 2 or any(agent.w0 and any(agent.w0) for agent in self._spec.agents):
            return
        steps = np.diff(block.y.mean(axis=1), axis=0)
        is_stopped = (abs(steps[0]) >= 0.9 * abs(steps).max(axis=0)) & ~speeds.any(axis=0)
        self._direction, self._top_speed = np.sign(steps[0]) * is_stopped, abs(steps[0]) * is_stopped
        is_moving = (block.y[1] - block.y[0]) * self._direction > self._top_speed / 2
        self._memory["has_followed"] = is_moving & ~self._memory["is_drawn"]
        self._memory["furthest"] = self._memory["passed"] = -np.inf

    def _after_steps(
        self, block: Block, errors: Array, speeds: Array, jump: Array, is_new: np.ndarray
    ) -> None:
        side, way, to_go = self._memory["side"], self._memory["way"], abs(errors[0])
        rounding = 1e-9 * abs(block.y).max(axis=(0, 1))
        change = speeds[0] - self._speed * ~is_new[:, None]
        counts = to_go > np.where(self._memory["is_drawn"], _BEYOND_A_DRAW, self._least)
        counts &= to_go >= 0.1 * to_go.max(axis=1, keepdims=True)
        # To be left behind by a goal that moves off at the start is no overshoot.
        counts &= (jump != 0) | (is_new[:, None] & (errors[0] * change <= 0))
        # Without a step, a higher speed leaves the agent behind, and it has that way to go.
        falls_behind = (change * speeds[0] > 0) & (errors[0] * np.sign(change) <= self._least)
        lag = change * (falls_behind & ~self._memory["is_drawn"])
        is_anew = is_new[:, None] | (jump != 0) | (abs(change) > rounding)
        side[is_anew] = np.where(counts, -np.sign(errors[0]), np.sign(lag))[is_anew]
        way[is_anew] = np.where(counts, 0.0, _LEAST_LAG * abs(lag))[is_anew]
        side[:, np.ptp(speeds, axis=0) > rounding] = 0.0
        if side.any():
            ways = np.maximum(np.maximum.accumulate(-side * errors), way)
            past = side * errors
            self._keep(self._overshoots, block, past * (past > np.maximum(_LARGE * ways, self._least)), ways)
            way[...] = ways[-1]

    def _against_travel(
        self, block: Block, errors: Array, speeds: Array, jump: Array, *, is_told: bool
    ) -> None:
        # A reference that brakes for a tick too long has not turned.
        along = speeds * self._direction
        speeds = np.where((along < 0) & (-along < _BACKWARDS * self._top_speed), 0.0, speeds)
        memory, forwards, backwards = self._memory, (speeds > 0).any(axis=0), (speeds < 0).any(axis=0)
        direction = np.where(forwards | backwards, 1.0 * forwards - backwards, self._direction)
        is_turned = direction != self._direction
        self._turns |= (forwards & backwards) | (is_turned & (self._speed != 0) & (not is_told))
        self._top_speed = np.maximum(self._top_speed * ~is_turned, abs(speeds).max(axis=0))
        self._direction = direction
        if not (direction * ~self._turns).any():
            return
        is_sent_back = (direction * jump < 0) & ~(forwards | backwards)
        has_followed = memory["has_followed"] & ~(is_turned | is_sent_back)
        steps = direction * np.diff(block.y, axis=0, prepend=[memory["y"]])
        follows = (steps >= self._top_speed / 2) & ~memory["is_drawn"]
        follows &= abs(speeds[:, None]) > 0
        follows = np.logical_or.accumulate(follows) | has_followed
        highest = {}
        for key, values in (("furthest", block.y), ("passed", errors)):
            so_far = np.maximum.accumulate(np.where(follows, direction * values, -np.inf))
            highest[key] = np.maximum(so_far, np.where(has_followed, memory[key], -np.inf))
            memory[key] = highest[key][-1]
        back = highest["furthest"] - direction * block.y
        is_back = (back > self._least) & (-steps > _BACKWARDS * self._top_speed)
        sizes = np.where(is_back, back if self._is_noisy else -steps / self._spec.dt, 0.0)
        self._keep(self._reversals, block, sizes, np.where(speeds[:, None], 0.0, highest["passed"]))
        memory["has_followed"] = follows[-1]

    def _keep(self, worst: dict[int, _Finding], block: Block, sizes: Array, ways: Array) -> None:
        for j in np.flatnonzero(sizes.max(axis=(0, 1)) > 0).tolist():
            k, row = np.unravel_index(sizes[:, :, j].argmax(), sizes.shape[:2])
            model = block.membership.models[row]
            found = _Finding(sizes[k, row, j], ways[k, row, j], self._names[row], model, int(block.ticks[k]))
            worst[j] = max(found, worst.get(j, found), key=lambda each: each.size)

    def warnings(self) -> Iterator[Fault]:
        spec = self._spec
        for j, found in sorted(self._overshoots.items(), key=lambda pair: -pair[1].size / pair[1].way)[:1]:
            output = output_at(spec.outputs, j)
            problem = (
                f"at {found.tick * spec.dt:.4g} s, {self._whose(found, j)} overshoots its goal by "
                f"{output.amount(found.size)}, where it had {output.amount(found.way)} to go"
            )
            yield Fault(spec.locate(f"models.{found.model}"), problem, self._remedy(found))
        for j, found in self._reversals.items():
            if self._turns[j]:
                continue
            output = output_at(spec.outputs, j)
            size = ("by " if self._is_noisy else "at ") + output.amount(
                found.size, "s" * (not self._is_noisy)
            )
            problem = f"at {found.tick * spec.dt:.4g} s, {self._whose(found, j)} reverses {size}"
            if found.way > self._least:
                problem += f", after an overshoot of {output.amount(found.way)}"
            yield Fault(spec.locate(f"models.{found.model}"), problem, self._remedy(found))

    def _whose(self, found: _Finding, j: int) -> str:
        named = f"{output_at(self._spec.outputs, j).name} of " * (len(self._turns) > 1)
        return f"{named}agent {found.agent}"

    def _remedy(self, found: _Finding) -> str:
        system = self._spec.models[found.model]
        moves = [event for at, event in self._spec.events if at <= found.tick and isinstance(event, _Move)]
        if moves and isinstance(moves[-1], Formation):
            return "Change its offset in smaller steps, or lengthen `settling_time`."
        if moves:
            limits = ", or widen `u_min` and `u_max`" * (system.operation.input_limits is not None)
            return f"The fleet cannot see a change coming. Order it earlier or more gently{limits}."
        return (
            "Start it nearer to the motion of its goal, or ask for another `settling_time` under "
            "`design: {method: robust}`, which plans its approach."
        )
