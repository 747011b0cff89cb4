"""A MuJoCo model's state as named numbers.

It is every joint's position, then every joint's velocity, then the actuators' own states. A free body has
x, y, z, roll, pitch and yaw, and velocities, all about the world's axes. So a change of heading only turns
the effect of its inputs, which a mixer undoes.
"""

import math
from typing import Any

import numpy as np

from flockstep.agent.plants.mjcf.actuators import Actuator
from flockstep.agent.plants.mjcf.attitude import angle_rates, angles, rotated, times, turned
from flockstep.fleet.system import Array

FREE, BALL, SLIDE, HINGE = range(4)
_POSE, _MOTION = ("x", "y", "z", "roll", "pitch", "yaw"), ("vx", "vy", "vz", "wx", "wy", "wz")


class Coordinates:
    """Reads and sets the state. Attitudes count from `first`, so that no angle locks near it.

    joints:    each joint's kind, and its places in `qpos` and `qvel`
    positions: each joint's names
    vehicle:   the free joint whose names have no prefix, or None
    headings:  for some free joints, how far they have turned since `first`, whole turns included
    """

    def __init__(self, mujoco: Any, model: Any, first: Array, actuators: list[Actuator]) -> None:
        self._mujoco, self._first, self._nv = mujoco, first.copy(), model.nv
        columns = (model.jnt_type, model.jnt_qposadr, model.jnt_dofadr)
        self.joints: list[tuple[int, int, int]] = list(zip(*(a.tolist() for a in columns), strict=True))
        bodies = [model.jnt_bodyid[each.joint] for each in actuators if each.joint >= 0]
        bodies += [model.site_bodyid[each.site] for each in actuators if each.site >= 0]
        roots = set(model.body_rootid[bodies].tolist())
        free = np.flatnonzero(model.jnt_type == FREE).tolist()
        self.vehicle: int | None = next((i for i in free if model.jnt_bodyid[i] in roots), None)
        self.headings: dict[int, float] = {}
        self._name(model, actuators)

    def state(self, data: Any) -> Array:
        qpos, nv, x = data.qpos, self._nv, np.concatenate([data.qvel, data.qvel, data.act])
        for joint, (kind, q, v) in enumerate(self.joints):
            if kind == FREE:
                roll, pitch, yaw = self._turn(qpos, q)
                heading = _nearest(yaw, self.headings.get(joint, yaw)) + self._first_yaw(q)
                x[v : v + 6] = *qpos[q : q + 3], *turned(roll, pitch, yaw), heading
                rates = slice(nv + v + 3, nv + v + 6)
                x[rates] = rotated(x[rates].tolist(), qpos[q + 3 : q + 7].tolist())
            elif kind == BALL:
                self._mujoco.mju_subQuat(x[v : v + 3], qpos[q : q + 4], self._first[q : q + 4])
            else:
                x[v] = qpos[q]
        return x

    def place(self, data: Any, x: Array) -> None:
        nv = self._nv
        data.qvel[:], data.act[:] = x[nv : 2 * nv], x[2 * nv :]
        for joint, (kind, q, v) in enumerate(self.joints):
            if kind == FREE:
                yaw, turn = x[v + 5] - self._first_yaw(q), np.empty(4)
                self._mujoco.mju_euler2Quat(turn, (*turned(x[v + 3], x[v + 4], -yaw), yaw), "XYZ")
                w, i, j, k = attitude = times(turn, self._first[q + 3 : q + 7])
                data.qpos[q : q + 7] = *x[v : v + 3], *attitude
                data.qvel[v + 3 : v + 6] = rotated(data.qvel[v + 3 : v + 6], (w, -i, -j, -k))
                if joint in self.headings:
                    self.headings[joint] = float(yaw)
            elif kind == BALL:
                data.qpos[q : q + 4] = self._first[q : q + 4]
                self._mujoco.mju_quatIntegrate(data.qpos[q : q + 4], np.array(x[v : v + 3]), 1.0)
            else:
                data.qpos[q] = x[v]

    def rates(self, data: Any, x: Array) -> Array:
        """dx/dt, after a forward pass at x."""
        moving, speeding = data.qvel.copy(), data.qacc.copy()
        for kind, q, v in self.joints:
            if kind == FREE:
                turning, yaw = slice(v + 3, v + 6), x[v + 5] - self._first_yaw(q)
                moving[turning] = angle_rates(x[v + 3], x[v + 4], yaw, x[self._nv :][turning])
                speeding[turning] = rotated(speeding[turning], data.qpos[q + 3 : q + 7])
        return np.concatenate([moving, speeding, data.act_dot])

    def follow_headings(self, data: Any) -> None:
        """Call this before a body has turned by another half turn."""
        for joint, last in self.headings.items():
            self.headings[joint] = _nearest(self._turn(data.qpos, self.joints[joint][1])[2], last)

    def _turn(self, qpos: Array, q: int) -> tuple[float, float, float]:
        w, i, j, k = self._first[q + 3 : q + 7].tolist()
        return angles(times(qpos[q + 3 : q + 7].tolist(), (w, -i, -j, -k)))

    def _first_yaw(self, q: int) -> float:
        return angles(self._first[q + 3 : q + 7].tolist())[2]

    def _name(self, model: Any, actuators: list[Actuator]) -> None:
        self.positions: list[list[str]] = []
        self.units: dict[str, str] = {}
        velocities: list[str] = []
        for i, (kind, _, _) in enumerate(self.joints):
            name = model.joint(i).name or f"joint{i + 1}"
            if kind == FREE:
                prefix = "" if i == self.vehicle else f"{model.body(model.jnt_bodyid[i]).name or name}."
                places, speeds = [prefix + part for part in _POSE], [prefix + part for part in _MOTION]
            else:
                # A vehicle's pose keeps its plain names.
                name += ".joint" * (self.vehicle is not None and name in _POSE + _MOTION)
                places = [f"{name}.{axis}" for axis in "xyz"] if kind == BALL else [name]
                speeds = [f"{part}.rate" for part in places]
            units = ["m"] * (3 if kind == FREE else kind == SLIDE) + ["rad"] * 3
            for place, speed, unit in zip(places, speeds, units, strict=False):
                self.units |= {place: unit, speed: f"{unit}/s"}
            self.positions.append(places)
            velocities += speeds
        counts = [(each.name, len(each.states)) for each in actuators]
        own = [f"{name}.state{f'{k + 1}' * (count > 1)}" for name, count in counts for k in range(count)]
        self.names = [*(name for names in self.positions for name in names), *velocities, *own]


def _nearest(angle: float, near: float) -> float:
    """The angle, with the whole turns that bring it nearest to another."""
    return angle + math.tau * round((near - angle) / math.tau) if abs(near - angle) > math.pi else angle
