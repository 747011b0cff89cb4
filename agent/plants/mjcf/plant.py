"""A MuJoCo model as a plant."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from flockstep.agent.plants.mjcf import delays, effects
from flockstep.agent.plants.mjcf.actuators import (
    Actuator,
    driven_dofs,
    force_limits,
    input_ports,
    read_actuators,
)
from flockstep.agent.plants.mjcf.coordinates import FREE, Coordinates
from flockstep.agent.plants.mjcf.floor import landings
from flockstep.agent.plants.mjcf.mixer import NEAR, Mixer, faded_in
from flockstep.agent.plants.mjcf.sensors import sensor_units
from flockstep.agent.plants.mjcf.source import load
from flockstep.agent.plants.simulator import Effect, Simulator, SimulatorError, one_line, sub_steps
from flockstep.common.errors import listed
from flockstep.fleet.system import Array

_LEAN = b"L"
"""Ends a saved state that leaves out what never changes. Earlier releases saved all, in whole numbers."""


class MujocoPlant(Simulator):
    """The simulator of an MJCF file. It starts at its first keyframe, if it has one."""

    shows_all = saves = True
    has_chosen_inputs = False

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        mujoco = self._mujoco = self._library("mujoco", "mujoco")
        model = self._file_model = load(mujoco, path)
        if not model.nu:
            raise self.refusal("it has no inputs", "Add an <actuator> to the model.")
        self.check_tick(0.0, 0.0)
        self._warn_of_sleep()
        self._use(model)
        self._actuators = read_actuators(mujoco, model)
        self._force_limits = list(force_limits(model, self._actuators))
        self.ports = input_ports(mujoco, model, self._actuators, self._force_limits, self._data.ctrl)
        self._coordinates = Coordinates(mujoco, model, self._data.qpos, self._actuators)
        self._name_signals()
        self.warnings += delays.warnings(model, self._actuators)
        self.identity = f"mujoco {model.nq} {model.nv} {model.na} {model.nu}"

    def check_tick(self, dt: float, step: float) -> None:
        super().check_tick(dt, step)
        sub_steps(0.0 if step else dt, self._file_model.opt.timestep, self.path)

    def open(self, dt: float, step: float, scratch: Path | None) -> None:
        mujoco, model = self._mujoco, self._file_model
        self._dt, self._steps = dt, sub_steps(dt, step or model.opt.timestep, self.path)
        self._use(delays.with_time_step(mujoco, model, self.path, dt / self._steps))
        self._call(mujoco.mj_fwdPosition)
        self._driven_dofs = driven_dofs(self._data)
        trees = set(model.dof_treeid[self._driven_dofs].tolist())
        joints = enumerate(self._coordinates.joints)
        self._vehicles = [i for i, (kind, _, v) in joints if kind == FREE and model.dof_treeid[v] in trees]
        self._mixers = [mixer for joint in self._vehicles if (mixer := self._mixer(joint))]
        self._unreached = list(self._force_limits)
        self._stopped: set[int] = set()
        self._show(self.outputs)

    def close(self) -> None:
        pass

    def prepare(self, u: Array, *, choose: bool) -> list[Array]:
        """What flies is linearized in the air, though it may start on a floor. All else settles there."""
        mujoco, model, coordinates = self._mujoco, self._model, self._coordinates
        self._unreached = []
        self._warn_of_force_limits()
        if any(mixer.is_exact for mixer in self._mixers):
            self.settings["mixer"] = True
        # A thruster that no mixer knows, such as one with a bias, is taken to lift.
        has_others = any(not each.gain for joint in self._vehicles for each in self._thrusters(joint))
        if has_others or any(mixer.lifts for mixer in self._mixers):
            setattr(*effects.no_contact(mujoco, model))
            self._warn_of_headings()
            return super().prepare(u, choose=choose)
        self.restart(u)
        landed = [self.state() for _ in landings(model, self._data, self._driven_dofs, self._step)]
        if landed and self._vehicles:
            x, y, *_, yaw = coordinates.positions[self._vehicles[0]]
            self.pose = [x, y, yaw]
            self._show(self.pose if choose else self.outputs)
        self.stands = bool(landed)
        return landed or super().prepare(u, choose=choose)

    def idealized(self) -> contextlib.AbstractContextManager[None]:
        return effects.idealized(self._mujoco, self._model, self._driven_dofs)

    def effects(self) -> list[Effect]:
        mujoco, model = self._mujoco, self._model
        found = list(effects.effects(mujoco, model, self._driven_dofs, self._force_limits, self._stopped))
        # Without its floor, a robot only falls.
        return found if self.stands else [*found, effects.contact(mujoco, model)]

    def delays(self) -> tuple[Array, Array]:
        if not delays.has_history(self._model):
            return super().delays()
        of_inputs, of_sensors = delays.delays(self._model, self._actuators, self._dt)
        return of_inputs[self._driven], np.pad(of_sensors, (len(self.states), 0))[self._shown]

    def keeps_its_state(self) -> bool:
        # The trial's inputs are no part of the run, so neither are the limits that they reach.
        with effects.changed((self, "_unreached", [])):
            return super().keeps_its_state()

    def restart(self, u: Array, x: Array | None = None) -> None:
        self._reset()
        self._stopped.clear()
        self._coordinates.headings = dict.fromkeys(self._vehicles, 0.0)
        if x is not None:
            self._coordinates.place(self._data, x)
        for mixer, heading in self._turned():
            if len(mixer.states) == len(mixer.inputs):
                self._data.act[mixer.states] = mixer.mixed(self._data.act[mixer.states], heading)
        self._hold(u)
        if delays.has_history(self._model):
            delays.fill_history(self._mujoco, self._model, self._data, self._actuators)

    def advance(self, u: Array) -> None:
        self._hold(u)
        self._step(self._steps)
        if (data := self._data).nl:
            self._stopped.update(data.efc_id[data.efc_type == self._mujoco.mjtConstraint.mjCNSTR_LIMIT_JOINT])
        for limit in [limit for limit in self._unreached if limit.is_reached(self._data)]:
            self._unreached.remove(limit)
            self.warnings.append(
                f"at {self._data.time:.3g} s its plant reached {limit.name}, which is no limit of its model. "
                "Keep its moves smaller or slower."
            )

    def output(self) -> Array:
        if not self._senses:
            return self.state()[self._shown]
        self._call(self._mujoco.mj_forward)
        return np.concatenate([self.state(), self._data.sensordata])[self._shown]

    def state(self) -> Array:
        x = self._coordinates.state(self._data)
        for mixer, heading in self._turned():
            if len(mixer.states) == len(mixer.inputs):
                own = x[2 * self._model.nv :]
                own[mixer.states] = mixer.commanded(own[mixer.states], heading)
        return x

    def rates(self, x: Array, u: Array) -> Array:
        # At the first heading a mixer would add only round-off.
        with effects.changed((self, "_mixers", [])):
            self.restart(u, x)
            self._call(self._mujoco.mj_forward)
            return np.concatenate([self._coordinates.rates(self._data, x), self.output()])

    def save(self) -> bytes:
        saved = np.empty(self._mujoco.mj_stateSize(self._model, self._changing))
        self._mujoco.mj_getState(self._model, self._data, saved, self._changing)
        return np.append(saved, list(self._coordinates.headings.values())).tobytes() + _LEAN

    def restore(self, saved: bytes) -> None:
        mujoco, coordinates = self._mujoco, self._coordinates
        numbers, parts = np.frombuffer(saved, count=len(saved) // 8).copy(), self._changing
        if len(saved) % 8 == 0:
            parts = int(mujoco.mjtState.mjSTATE_INTEGRATION)
            numbers = np.append(numbers, [0.0] * len(self._vehicles))
        size = len(numbers) - len(self._vehicles)
        if size != mujoco.mj_stateSize(self._model, parts):
            if size != mujoco.mj_stateSize(self._file_model, parts):
                raise SimulatorError(f"the saved state does not fit {self.path.name}. Give the file that ran")
            self._use_the_files_samples()
        mujoco.mj_setState(self._model, self._data, numbers[:size], parts)
        coordinates.headings = dict(zip(self._vehicles, numbers[size:].tolist(), strict=True))
        coordinates.follow_headings(self._data)

    @property
    def _changing(self) -> int:
        """The parts of the state that a run changes."""
        parts = self._mujoco.mjtState
        return int(parts.mjSTATE_FULLPHYSICS) | int(parts.mjSTATE_WARMSTART) | int(parts.mjSTATE_CTRL)

    def _use(self, model: Any) -> None:
        # A sleeping body has a hidden state, which MuJoCo cannot save.
        model.opt.enableflags &= ~int(getattr(self._mujoco.mjtEnableBit, "mjENBL_SLEEP", 0))
        try:
            self._model, self._data = model, self._mujoco.MjData(model)
        except (ValueError, MemoryError, self._mujoco.FatalError) as error:
            problem = f"MuJoCo has no memory for it: {one_line(error)}"
            raise self.refusal(problem, "Lower what its <size> asks for.") from None
        self._reset()

    def _use_the_files_samples(self) -> None:
        """An earlier release kept the file's `nsample` at any time step, and its run goes on as it began."""
        if self._model.opt.timestep < self._file_model.opt.timestep:
            self._warn("this run began with its delays cut short, and keeps them so. Start a new run.")
        self._file_model.opt.timestep = self._model.opt.timestep
        self._use(self._file_model)

    def _reset(self) -> None:
        if self._model.nkey:
            self._mujoco.mj_resetDataKeyframe(self._model, self._data, 0)
        else:
            self._mujoco.mj_resetData(self._model, self._data)

    def _hold(self, u: Array) -> None:
        ctrl = self._data.ctrl
        ctrl[:] = self._all_inputs(u)
        for mixer, heading in self._turned():
            ctrl[mixer.inputs] = mixer.mixed(ctrl[mixer.inputs], heading)

    def _step(self, count: int) -> None:
        self._call(self._mujoco.mj_step, count)
        self._coordinates.follow_headings(self._data)

    def _call(self, function: Any, *arguments: Any) -> None:
        try:
            function(self._model, self._data, *arguments)
        except self._mujoco.FatalError as error:
            remedy = ". Raise `memory` in its <size>" * ("mj_stackAlloc" in str(error))
            raise SimulatorError(f"MuJoCo says: {one_line(error)}{remedy}") from None
        counts = self._data.warning.number
        if not counts.any():
            return
        for kind in np.flatnonzero(counts).tolist():
            text = one_line(self._mujoco.mju_warningText(kind, int(self._data.warning.lastinfo[kind])))
            counts[kind] = 0
            if "unstable" in text:
                # It has put the plant back at its start, as if nothing had happened.
                raise SimulatorError(f"MuJoCo says: {text}")
            if "arena" in text:
                text = "its arena is full, so it drops contacts and constraints. Raise `memory` in its <size>"
            self._warn(f"MuJoCo says that {text[0].lower()}{text[1:]}.")

    def _thrusters(self, joint: int) -> list[Actuator]:
        """The chosen actuators that push this free joint's body against the world."""
        model = self._model
        sites = np.flatnonzero(model.body_rootid[model.site_bodyid] == model.jnt_bodyid[joint]).tolist()
        chosen = (each for each in self._actuators if each.inputs.start in self._driven and not each.is_servo)
        return [each for each in chosen if each.joint == joint or each.site in sites]

    def _mixer(self, joint: int) -> Mixer | None:
        thrusters = [each for each in self._thrusters(joint) if each.gain]
        return Mixer(self._mujoco, self._model, self._data, joint, thrusters) if thrusters else None

    def _turned(self) -> list[tuple[Mixer, float]]:
        """The mixers that are at work, with the heading for each."""
        taken = float if self.settings.get("mixer") else faded_in
        headings = self._coordinates.headings
        return [(each, at) for each in self._mixers if each.is_exact and (at := taken(headings[each.joint]))]

    def _show(self, outputs: list[str]) -> None:
        self.outputs = outputs
        self._shown = [self._places[name] for name in outputs]
        self._senses = max(self._shown) >= len(self.states)

    def _name_signals(self) -> None:
        model, coordinates = self._model, self._coordinates
        self.states = coordinates.names
        self.angles = {name for name, unit in coordinates.units.items() if unit == "rad"}
        sensors = sensor_units(self._mujoco, model)
        # A state wins over a sensor of the same name.
        self.units = dict(sensors) | coordinates.units
        self._places = {name: i for i, name in enumerate(self.states)}
        numbered = enumerate(sensors, len(self.states))
        self._places |= {name: i for i, (name, _) in numbered if name not in self._places}
        self.signals = self._places
        driven = dict.fromkeys(each.joint for each in self._actuators if each.joint >= 0)
        moved = [name for i in driven or range(model.njnt) for name in coordinates.positions[i]]
        self.outputs = moved if coordinates.vehicle is None else ["x", "y", "z", "yaw"]

    def _warn_of_sleep(self) -> None:
        model, policies = self._file_model, getattr(self._mujoco, "mjtSleepPolicy", None)
        if policies and model.opt.enableflags & int(self._mujoco.mjtEnableBit.mjENBL_SLEEP):
            roots = model.tree_bodyadr[model.tree_sleep_policy == int(policies.mjSLEEP_INIT)].tolist()
            if names := [model.body(i).name or f"body{i}" for i in roots]:
                self._warn(
                    f"bodies that start asleep ({listed(names, 4)}) are kept awake, since MuJoCo cannot save "
                    "a sleeping body. Let them start at rest."
                )

    def _warn_of_force_limits(self) -> None:
        if names := list(dict.fromkeys(limit.name for limit in self._force_limits if limit.input < 0)):
            self._warn(
                f"the model leaves out {listed(names, 4)}, since no one input sets that force. A move that "
                "reaches it can overshoot far. Keep moves small or slow, or drive the plant by a motor."
            )

    def _warn_of_headings(self) -> None:
        trees, mixed = self._model.dof_treeid, {mixer.joint for mixer in self._mixers if mixer.is_exact}
        for joint in self._vehicles:
            yaw = self._coordinates.positions[joint][-1]
            is_rigid = np.sum(trees == trees[self._model.jnt_dofadr[joint]]) == 6
            if yaw in self.outputs and not (joint in mixed and is_rigid):
                why = "its joints turn with it" if joint in mixed else "its inputs cannot be mixed for others"
                remedy = f"Keep {yaw} within {NEAR} rad of y0."
                self._warn(f"the model may hold only near its first heading, since {why}. {remedy}")

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
