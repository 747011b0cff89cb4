"""A MuJoCo model's actuators: their inputs, what they drive, and the limits of their forces."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flockstep.agent.plants.simulator import InputPort
from flockstep.fleet.system import Array


class Actuator(NamedTuple):
    """One actuator.

    inputs, forces, states: its places in `ctrl`, `actuator_force` and `act`
    joint, tendon, site:    what it acts on, or -1
    is_servo: whether it sets a site's pose against another's
    gain:     its force for an input of 1, if that force depends on nothing else; otherwise 0
    """

    name: str
    inputs: range
    forces: range
    states: range
    joint: int
    tendon: int
    site: int
    is_servo: bool
    gain: float


class ForceLimit(NamedTuple):
    """The bounds on these entries of an array in MuJoCo's data. `input` is the one that keeps them, or -1."""

    name: str
    array: str
    places: list[int]
    low: float
    high: float
    input: int = -1
    gain: float = 1.0

    @property
    def on_input(self) -> list[float]:
        return sorted((self.low / self.gain, self.high / self.gain))

    def is_reached(self, data: Any) -> bool:
        if self.input >= 0:
            low, high = self.on_input
            return bool(abs(data.ctrl[self.input] - (low + high) / 2) > 0.501 * (high - low))
        values = getattr(data, self.array)[self.places]
        # Several forces of one actuator are limited by their norm.
        force = np.linalg.norm(values) if len(values) > 1 else values[0]
        return bool(force >= self.high * (1 - 1e-9) > 0 or force <= self.low * (1 - 1e-9) < 0)


def read_actuators(mujoco: Any, model: Any) -> list[Actuator]:
    def spans(starts: str, counts: str) -> list[range]:
        # Before MuJoCo 3.11, each has one input and one force.
        first, count = getattr(model, starts, range(model.nu)), getattr(model, counts, [1] * model.nu)
        return [range(at, at + size) for at, size in zip(first, count, strict=True)]

    inputs = spans("actuator_ctrladr", "actuator_ctrlnum")
    forces = spans("actuator_outadr", "actuator_outnum")
    states = spans("actuator_actadr", "actuator_actnum")
    found = []
    for i, (target, other) in enumerate(model.actuator_trnid.tolist()):
        kind = mujoco.mjtTrn(model.actuator_trntype[i]).name.removeprefix("mjTRN_")
        if kind == "SO3":
            kind = "JOINT" if other < 0 else "SITE"
        joint, tendon, site = (target if kind.startswith(on) else -1 for on in ("JOINT", "TENDON", "SITE"))
        is_plain = (
            model.actuator_gaintype[i] == mujoco.mjtGain.mjGAIN_FIXED
            and model.actuator_biastype[i] == mujoco.mjtBias.mjBIAS_NONE
            and mujoco.mjtDyn(model.actuator_dyntype[i]).name.startswith(("mjDYN_NONE", "mjDYN_FILTER"))
            and model.actuator_plugin[i] < 0
        )
        name = mujoco.mj_id2name(model, mujoco.mjtObj.mjOBJ_ACTUATOR, i) or f"actuator{i + 1}"
        gain = float(model.actuator_gainprm[i, 0]) if is_plain else 0.0
        is_servo = site >= 0 and other >= 0
        found.append(Actuator(name, inputs[i], forces[i], states[i], joint, tendon, site, is_servo, gain))
    return found


def force_limits(model: Any, actuators: list[Actuator]) -> Iterator[ForceLimit]:
    def limit(
        key: str, owner: str, array: str, places: Any, bounds: Array, by: int, gain: float
    ) -> ForceLimit:
        low, high = bounds.tolist()
        name = f"the {key} of {owner} ({low:g} to {high:g})"
        return ForceLimit(name, array, list(places), low, high, by if gain else -1, gain)

    sharing = Counter((each.joint, each.tendon) for each in actuators)
    for i, each in enumerate(actuators):
        by, joint, tendon = each.inputs.start, each.joint, each.tendon
        alone = each.gain * (sharing[joint, tendon] == 1)
        if model.actuator_forcelimited[i]:
            bounds = model.actuator_forcerange[i]
            yield limit("forcerange", each.name, "actuator_force", each.forces, bounds, by, each.gain)
        if model.actuator_actlimited[i] and each.gain:
            yield limit("actrange", each.name, "act", each.states, model.actuator_actrange[i], by, 1.0)
        if tendon >= 0 and hasattr(model, "tendon_actfrclimited") and model.tendon_actfrclimited[tendon]:
            owner, bounds = (
                model.tendon(tendon).name or f"tendon{tendon + 1}",
                model.tendon_actfrcrange[tendon],
            )
            yield limit("actuatorfrcrange", owner, "actuator_force", each.forces, bounds, by, alone)
    for joint in np.flatnonzero(model.jnt_actfrclimited).tolist():
        direct = [each for each in actuators if each.joint == joint]
        by, gain = -1, 0.0
        if len(direct) == 1 and not model.jnt_actgravcomp[joint]:
            by, gain = direct[0].inputs.start, direct[0].gain * model.actuator_gear[direct[0].forces.start, 0]
        owner, places = model.joint(joint).name or f"joint{joint + 1}", [model.jnt_dofadr[joint]]
        bounds = model.jnt_actfrcrange[joint]
        yield limit("actuatorfrcrange", owner, "qfrc_actuator", places, bounds, by, float(gain))


def input_ports(
    mujoco: Any, model: Any, actuators: list[Actuator], limits: list[ForceLimit], starts: Array
) -> list[InputPort]:
    """An input's range is narrowed to where its force stays within the limits."""
    ranges = np.where(model.actuator_ctrllimited[:, None], model.actuator_ctrlrange, [-np.inf, np.inf])
    for limit in limits:
        if limit.input >= 0:
            ranges[limit.input] = np.clip(limit.on_input, *ranges[limit.input])
    names = []
    for i, each in enumerate(actuators):
        if len(each.inputs) == 1:
            names.append(each.name)
        else:
            parts = (mujoco.mj_actuatorInputName(model, i, k) or k + 1 for k in range(len(each.inputs)))
            names += (f"{each.name}.{part}" for part in parts)
    named = zip(names, starts.tolist(), ranges.tolist(), strict=True)
    return [InputPort(name, min(max(u, low), high), low, high) for name, u, (low, high) in named]


def driven_dofs(data: Any) -> list[int]:
    """The degrees of freedom on which actuators act, as of the last forward pass."""
    rows = zip(data.moment_rowadr.tolist(), data.moment_rownnz.tolist(), strict=True)
    places = [k for at, count in rows for k in range(at, at + count) if data.actuator_moment[k]]
    return sorted(set(data.moment_colind[places].tolist()))
