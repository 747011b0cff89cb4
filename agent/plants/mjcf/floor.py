"""Letting a robot settle on its floor, which it seldom quite touches in its file."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from flockstep.agent.plants.mjcf.coordinates import FREE, SLIDE

_GLANCE, _LANDED, _LONGEST = 0.01, 0.1, 5.0
"""Seconds: between two looks, in touch with the floor, and in all."""
_STILL = 1e-5


def landings(model: Any, data: Any, driven: list[int], step: Callable[[int], None]) -> Iterator[None]:
    """Runs the plant, and pauses where it may be near rest: just after it has landed, and when it is still.

    What balances is upright only at the first of these. A robot that has no need of a floor gives neither.
    """
    trees = np.unique(model.dof_treeid[driven])
    own = np.isin(model.dof_treeid, trees)
    kinds = model.jnt_type[model.dof_jntid]
    loose = kinds == SLIDE
    loose[driven] = False
    if not (own & (loose | (kinds == FREE))).any():
        return
    is_own = np.isin(model.body_treeid[model.geom_bodyid], trees)
    count = max(1, round(_GLANCE / model.opt.timestep))
    touching, has_landed = 0.0, False
    while data.time < _LONGEST:
        step(count)
        pairs = data.contact.geom[(data.contact.geom >= 0).all(axis=1) & (data.contact.efc_address >= 0)]
        touches = (is_own[pairs].sum(axis=1) == 1).any()
        touching = (touching + count * model.opt.timestep) * touches
        if touching >= _LANDED and not has_landed:
            has_landed = True
            yield
        if abs(data.qvel[own]).max() < _STILL and (has_landed or not touches):
            break
    if has_landed:
        yield
