"""A flyer's mixer. It shares the thrust out anew at each heading, so that one linear model holds at all."""

import math
from typing import Any

import numpy as np

from flockstep.agent.plants.mjcf.actuators import Actuator
from flockstep.agent.plants.mjcf.attitude import rotated, times
from flockstep.fleet.system import Array

NEAR = 0.6
"""Radians from its first heading, within which a flyer does without a mixer."""
_FADE, _RANK = 0.3, 1e-6


class Mixer:
    """Gives the inputs that do, at some heading, what the commanded ones would do at the first.

    lifts:    whether the thrusters can carry weight
    is_exact: whether they can do the same at every heading, as those of a multirotor can
    """

    def __init__(self, mujoco: Any, model: Any, data: Any, joint: int, thrusters: list[Actuator]) -> None:
        """`data` is at the start, and is left changed."""
        self.joint, self.thrusters = joint, thrusters
        self.inputs = [each.inputs.start for each in thrusters]
        self.states = [each.states.start for each in thrusters if each.states]
        q = model.jnt_qposadr[joint] + 3
        first, effects = data.qpos[q : q + 4].tolist(), []
        for heading in (0.0, math.pi / 2, math.pi):
            data.qpos[q : q + 4] = times((math.cos(heading / 2), 0, 0, math.sin(heading / 2)), first)
            effects.append(self._accelerations(mujoco, model, data))
        data.qpos[q : q + 4] = first
        self._first, quarter, half = effects
        self._fixed = (self._first + half) / 2
        self._by_cosine, self._by_sine = self._first - self._fixed, quarter - self._fixed
        self.lifts = bool(abs(self._first[2]).max() > 0.1 * abs(self._first[:3]).max())
        missed = quarter @ self.mixed(np.eye(len(thrusters)), math.pi / 2) - self._first
        self.is_exact = bool(np.linalg.norm(missed) <= 0.1 * np.linalg.norm(quarter - self._first) + 1e-9)

    def mixed(self, commanded: Array, heading: float) -> Array:
        return _matched(commanded, self._first, self._effect(heading))

    def commanded(self, mixed: Array, heading: float) -> Array:
        return _matched(mixed, self._effect(heading), self._first)

    def _effect(self, heading: float) -> Array:
        return self._fixed + math.cos(heading) * self._by_cosine + math.sin(heading) * self._by_sine

    def _accelerations(self, mujoco: Any, model: Any, data: Any) -> Array:
        """The body's, about the world's axes, with a column for each input."""
        mujoco.mj_fwdPosition(model, data)
        forces = np.zeros((len(self.thrusters), model.nv))
        for row, each in zip(forces, self.thrusters, strict=True):
            at = data.moment_rowadr[each.forces.start]
            entries = slice(at, at + data.moment_rownnz[each.forces.start])
            row[data.moment_colind[entries]] = each.gain * data.actuator_moment[entries]
        solved = np.zeros_like(forces)
        mujoco.mj_solveM(model, data, solved, forces)
        q, v = model.jnt_qposadr[self.joint] + 3, model.jnt_dofadr[self.joint]
        return np.transpose([[*a[:3], *rotated(a[3:], data.qpos[q : q + 4])] for a in solved[:, v : v + 6]])


def faded_in(heading: float) -> float:
    """The heading to mix for, where a model has not asked for a mixer: none nearby, and all of it beyond."""
    return heading * min(max((abs(heading) - NEAR) / _FADE, 0.0), 1.0)


def _matched(u: Array, wanted: Array, effect: Array) -> Array:
    """The nearest input that does by `effect` what u does by `wanted`."""
    return np.asarray(u + np.linalg.lstsq(effect, (wanted - effect) @ u, rcond=_RANK)[0])
