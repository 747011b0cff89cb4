"""What a MuJoCo model has that no linear model can hold, and how to switch each such effect off."""

import contextlib
import copy
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from flockstep.agent.plants.mjcf.actuators import ForceLimit
from flockstep.agent.plants.mjcf.coordinates import BALL, HINGE
from flockstep.agent.plants.simulator import Effect
from flockstep.common.errors import listed

Change = tuple[Any, str, Any]
"""An object, one of its attributes, and a new value."""


@contextlib.contextmanager
def changed(*changes: Change) -> Iterator[None]:
    """An attribute that this version of MuJoCo lacks is passed over."""
    with contextlib.ExitStack() as undo:
        for owner, name, value in changes:
            if hasattr(owner, name):
                undo.callback(setattr, owner, name, old := copy.copy(getattr(owner, name)))
                setattr(owner, name, np.full_like(old, value) if isinstance(old, np.ndarray) else value)
        yield


def effects(
    mujoco: Any, model: Any, driven: list[int], limits: list[ForceLimit], stopped: set[int]
) -> Iterator[Effect]:
    """`stopped` has the joints that have met their limits."""

    def joints(indices: Any) -> list[str]:
        return [model.joint(i).name or f"joint{i + 1}" for i in dict.fromkeys(indices.tolist())]

    def tendons(which: Any) -> list[str]:
        return [model.tendon(i).name or f"tendon{i + 1}" for i in np.flatnonzero(which).tolist()]

    if names := [limit.name for limit in limits if limit.input < 0]:
        remedy = "Keep its moves small or slow, or drive it by a motor, whose force limit the model can hold."
        yield Effect(f"a force limit: {listed(names, 4)}", remedy, partial(changed, *_no_force_limits(model)))
    rubbing = joints(model.dof_jntid[model.dof_frictionloss > 0]) + tendons(model.tendon_frictionloss)
    cause = "dry friction" + f": the frictionloss of {listed(rubbing, 4)}" * bool(rubbing)
    remedy = "The model leaves it out, so small moves stick for a while. A shorter `settling_time` helps."
    yield Effect(cause, remedy, partial(changed, *_no_friction(mujoco, model, driven)))
    if names := joints(np.array(sorted(stopped))) + tendons(model.tendon_limited):
        remedy = "Keep the reference inside it, and let the file start away from its ends."
        without = partial(changed, (model, "jnt_limited", 0), (model, "tendon_limited", 0))
        yield Effect(f"a joint limit: the range of {listed(names, 4)}", remedy, without)
    if model.actuator_actlimited.any():
        without = partial(changed, (model, "actuator_actlimited", 0))
        yield Effect("an actuator's actrange", "Keep the reference inside it.", without)


def contact(mujoco: Any, model: Any) -> Effect:
    remedy = "Keep the reference clear of what it touches, or exclude that contact in the file."
    return Effect("contact", remedy, partial(changed, no_contact(mujoco, model)))


@contextlib.contextmanager
def idealized(mujoco: Any, model: Any, driven: list[int]) -> Iterator[None]:
    """The plant without the kinks that would pass for stiff springs and dampers in its derivatives."""
    limited = model.jnt_limited.copy()
    limited[model.dof_jntid[driven]] = False
    with changed(
        *_no_friction(mujoco, model, driven), *_no_force_limits(model), (model, "jnt_limited", limited)
    ):
        # A muscle tenses more quickly than it relaxes, and the model takes the mean of the two.
        muscles = model.actuator_dyntype == int(mujoco.mjtDyn.mjDYN_MUSCLE)
        kinds = np.where(muscles, int(mujoco.mjtDyn.mjDYN_FILTER), model.actuator_dyntype)
        lags = model.actuator_dynprm.copy()
        lags[muscles, 0] = lags[muscles, :2].mean(axis=1)
        with changed((model, "actuator_dyntype", kinds), (model, "actuator_dynprm", lags)):
            yield


def no_contact(mujoco: Any, model: Any) -> Change:
    return model.opt, "disableflags", model.opt.disableflags | int(mujoco.mjtDisableBit.mjDSBL_CONTACT)


def _no_force_limits(model: Any) -> list[Change]:
    return [(model, f"{kind}limited", 0) for kind in ("actuator_force", "jnt_actfrc", "tendon_actfrc")]


def _no_friction(mujoco: Any, model: Any, driven: list[int]) -> list[Change]:
    changes: list[Change] = [(model, "dof_frictionloss", 0), (model, "tendon_frictionloss", 0)]
    if not np.isin(model.jnt_type[model.dof_jntid[driven]], (HINGE, BALL)).any():
        # With no wheel or leg to grip by, a floor only rubs.
        changes += [(model, "geom_condim", 1), (model, "pair_dim", 1)]
    dynamics = model.actuator_dynprm.copy()
    motors = model.actuator_dyntype == int(getattr(mujoco.mjtDyn, "mjDYN_DCMOTOR", -1))
    # A DC motor's LuGre friction. A stiffness of zero would take a state away, which MuJoCo does not allow.
    dynamics[motors & (dynamics[:, 5] > 0), 5:7] = math.ulp(0.0), 0
    return [*changes, (model, "actuator_dynprm", dynamics)]
