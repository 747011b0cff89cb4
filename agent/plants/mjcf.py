"""A MuJoCo model as a plant.

Its state is every joint's position, then every joint's velocity, then the actuators' own states. A free body
has x, y, z, roll, pitch and yaw, and velocities, all about the world's axes. So a change of heading only
turns the effect of its inputs, and that is where a design has its margins.
"""

from pathlib import Path

import numpy as np

from flockstep.agent.plants.attitude import angle_rates, angles, rotated, times, turned
from flockstep.agent.plants.simulator import InputPort, Simulator, SimulatorError, one_line, sub_steps
from flockstep.fleet.system import Array

_FREE, _BALL, _SLIDE, _HINGE = range(4)
_POSE, _MOTION = ("x", "y", "z", "roll", "pitch", "yaw"), ("vx", "vy", "vz", "wx", "wy", "wz")


class MujocoPlant(Simulator):
    """The simulator of an MJCF file. It starts at its first keyframe, if it has one."""

    shows_all = saves = True
    has_chosen_inputs = False

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        mujoco = self._mujoco = self._library("mujoco", "mujoco")
        try:
            model = self._model = mujoco.MjModel.from_xml_path(str(path))
        except (ValueError, mujoco.FatalError) as error:
            problem = f"MuJoCo cannot load this file: {one_line(error)}"
            raise self.refusal(problem, "Mend it, or give an MJCF file with all that it includes.") from None
        if not model.nu:
            raise self.refusal("it has no inputs", "Add an <actuator> to the model.")
        data = self._data = mujoco.MjData(model)
        self._reset()
        self._first = data.qpos.copy()
        columns = (model.jnt_type, model.jnt_qposadr, model.jnt_dofadr)
        self._joints = list(zip(*(a.tolist() for a in columns), strict=True))
        actuators = [model.actuator(i).name or f"actuator{i + 1}" for i in range(model.nu)]
        ranges = np.where(model.actuator_ctrllimited[:, None], model.actuator_ctrlrange, [-np.inf, np.inf])
        actuated = zip(actuators, data.ctrl.tolist(), ranges.tolist(), strict=True)
        self.ports = [InputPort(name, min(max(u, low), high), low, high) for name, u, (low, high) in actuated]
        self._name_signals(actuators)
        self.identity = f"mujoco {model.nq} {model.nv} {model.na} {model.nu}"

    def lift_off(self) -> None:
        """What flies is linearized in the air, though it may start on a floor."""
        if self._flies:
            self._model.opt.disableflags |= int(self._mujoco.mjtDisableBit.mjDSBL_CONTACT)

    def open(self, dt: float, step: float, scratch: Path | None) -> None:
        self._steps = sub_steps(dt, step or self._model.opt.timestep, self.path)
        self._model.opt.timestep = dt / self._steps
        # MuJoCo would otherwise write a log file into the current folder.
        self._warnings: list[str] = []
        self._mujoco.set_mju_user_warning(self._warnings.append)
        self._shown = [self._places[name] for name in self.outputs]
        self._senses = max(self._shown) >= len(self.states)

    def close(self) -> None:
        self._mujoco.set_mju_user_warning(None)

    def restart(self, u: Array, x: Array | None = None) -> None:
        self._reset()
        data, nv = self._data, self._model.nv
        data.ctrl[:] = self._all_inputs(u)
        if x is None:
            return
        data.qvel[:], data.act[:] = x[nv : 2 * nv], x[2 * nv :]
        for kind, q, v in self._joints:
            if kind == _FREE:
                first = self._first[q + 3 : q + 7]
                yaw = x[v + 5] - angles(first)[2]
                turn = np.empty(4)
                self._mujoco.mju_euler2Quat(turn, (*turned(x[v + 3], x[v + 4], -yaw), yaw), "XYZ")
                w, i, j, k = attitude = times(turn, first)
                data.qpos[q : q + 7] = *x[v : v + 3], *attitude
                data.qvel[v + 3 : v + 6] = rotated(data.qvel[v + 3 : v + 6], (w, -i, -j, -k))
            elif kind == _BALL:
                data.qpos[q : q + 4] = self._first[q : q + 4]
                self._mujoco.mju_quatIntegrate(data.qpos[q : q + 4], np.array(x[v : v + 3]), 1.0)
            else:
                data.qpos[q] = x[v]

    def advance(self, u: Array) -> None:
        self._data.ctrl[:] = self._all_inputs(u)
        self._mujoco.mj_step(self._model, self._data, self._steps)
        if self._warnings:
            # It has put the plant back at its start, as if nothing had happened.
            unstable = [text for text in self._warnings if "unstable" in text]
            self._warnings.clear()
            if unstable:
                raise SimulatorError(f"MuJoCo says: {one_line(unstable[0])}")

    def output(self) -> Array:
        if not self._senses:
            return self.state()[self._shown]
        self._mujoco.mj_forward(self._model, self._data)
        return np.concatenate([self.state(), self._data.sensordata])[self._shown]

    def state(self) -> Array:
        data, nv = self._data, self._model.nv
        qpos, x = data.qpos, np.concatenate([data.qvel, data.qvel, data.act])
        for kind, q, v in self._joints:
            if kind == _FREE:
                w, i, j, k = first = self._first[q + 3 : q + 7].tolist()
                # Measured from the first attitude, so that no angle wraps or locks near it.
                attitude, rates = qpos[q + 3 : q + 7].tolist(), slice(nv + v + 3, nv + v + 6)
                roll, pitch, yaw = angles(times(attitude, (w, -i, -j, -k)))
                x[v : v + 6] = *qpos[q : q + 3], *turned(roll, pitch, yaw), yaw + angles(first)[2]
                x[rates] = rotated(x[rates].tolist(), attitude)
            elif kind == _BALL:
                self._mujoco.mju_subQuat(x[v : v + 3], qpos[q : q + 4], self._first[q : q + 4])
            else:
                x[v] = qpos[q]
        return x

    def rates(self, x: Array, u: Array) -> Array:
        self.restart(u, x)
        data = self._data
        self._mujoco.mj_forward(self._model, data)
        moving, speeding, nv = data.qvel.copy(), data.qacc.copy(), self._model.nv
        for kind, q, v in self._joints:
            if kind == _FREE:
                turning, yaw = slice(v + 3, v + 6), x[v + 5] - angles(self._first[q + 3 : q + 7])[2]
                moving[turning] = angle_rates(x[v + 3], x[v + 4], yaw, x[nv:][turning])
                speeding[turning] = rotated(speeding[turning], data.qpos[q + 3 : q + 7])
        return np.concatenate([moving, speeding, data.act_dot, self.output()])

    def save(self) -> bytes:
        whole = self._mujoco.mjtState.mjSTATE_INTEGRATION
        saved = np.empty(self._mujoco.mj_stateSize(self._model, whole))
        self._mujoco.mj_getState(self._model, self._data, saved, whole)
        return saved.tobytes()

    def restore(self, saved: bytes) -> None:
        whole = self._mujoco.mjtState.mjSTATE_INTEGRATION
        self._mujoco.mj_setState(self._model, self._data, np.frombuffer(saved).copy(), whole)

    def _reset(self) -> None:
        if self._model.nkey:
            self._mujoco.mj_resetDataKeyframe(self._model, self._data, 0)
        else:
            self._mujoco.mj_resetData(self._model, self._data)

    def _name_signals(self, actuators: list[str]) -> None:
        model, kinds = self._model, self._mujoco.mjtTrn
        drives = list(zip(model.actuator_trntype.tolist(), model.actuator_trnid[:, 0].tolist(), strict=True))
        driven = [i for kind, i in drives if kind in (kinds.mjTRN_JOINT, kinds.mjTRN_JOINTINPARENT)]
        pushed = [model.site_bodyid[i] for kind, i in drives if kind == kinds.mjTRN_SITE]
        roots = {model.body_rootid[body] for body in (*pushed, *model.jnt_bodyid[driven])}
        free = [i for i in range(model.njnt) if model.jnt_type[i] == _FREE]
        vehicle = next((i for i in free if model.jnt_bodyid[i] in roots), None)
        self._flies = vehicle is not None and bool(pushed or vehicle in driven)

        positions: list[list[str]] = []
        velocities: list[str] = []
        self.angles = []
        for i, (kind, _, _) in enumerate(self._joints):
            name = model.joint(i).name or f"joint{i + 1}"
            if kind == _FREE:
                prefix = "" if i == vehicle else f"{model.body(model.jnt_bodyid[i]).name or name}."
                positions.append([prefix + part for part in _POSE])
                velocities += [prefix + part for part in _MOTION]
            else:
                # A vehicle's pose keeps its plain names.
                name += ".joint" * (vehicle is not None and name in _POSE + _MOTION)
                positions.append([f"{name}.{axis}" for axis in "xyz"] if kind == _BALL else [name])
                velocities += [f"{part}.rate" for part in positions[-1]]
            self.angles += positions[-1][-3:] * (kind != _SLIDE)
        counts = zip(actuators, model.actuator_actnum.tolist(), strict=True)
        own = [f"{name}.state{f'{k + 1}' * (count > 1)}" for name, count in counts for k in range(count)]
        self.states = [*(name for names in positions for name in names), *velocities, *own]
        sensors = [
            (model.sensor(i).name or f"sensor{i + 1}") + f"[{k + 1}]" * (size > 1)
            for i, size in enumerate(model.sensor_dim.tolist())
            for k in range(size)
        ]
        # A state wins over a sensor of the same name.
        self._places = {name: i for i, name in enumerate(self.states)}
        numbered = enumerate(sensors, len(self.states))
        self._places |= {name: i for i, name in numbered if name not in self._places}
        self.signals = self._places
        moved = [name for i in dict.fromkeys(driven or range(model.njnt)) for name in positions[i]]
        self.outputs = moved if vehicle is None else ["x", "y", "z", "yaw"]
