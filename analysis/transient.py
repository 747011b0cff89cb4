"""The first ticks of a small fleet, stepped for a fixed small amount of work and without its events."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flockstep.analysis.mixing import Mixing
from flockstep.protocol.controller import Law
from flockstep.protocol.criterion import RELATIVE_TOLERANCE
from flockstep.protocol.system import Array
from flockstep.scenario.spec import AgentSpec, Spec
from flockstep.synthesis.trial import close_loop

BLOCK = 100
_MICROSECONDS = 50_000
"""The work allowed. It is counted by a formula and not by the clock, so that a review is repeatable."""


@dataclass(frozen=True, eq=False)
class Transient:
    """For each tick stepped, the error, the largest error that counts as synchronized, and max|y|."""

    errors: Array
    allowed: Array
    sizes: Array

    def settled_at(self) -> int | None:
        tick = int(np.flatnonzero(~(self.errors <= self.allowed)).max(initial=-1)) + 1
        return tick if tick <= len(self.errors) - BLOCK else None


class _Group:
    """The agents of one model, one a row. A tick is (a, δ) → (a⁺, s⁺, y⁺)."""

    def __init__(self, spec: Spec, agents: list[AgentSpec], law: Law) -> None:
        system = spec.models[agents[0].model]
        loop = close_loop(system, law)
        read = np.vstack([loop.s, loop.y])
        advance = np.hstack([loop.A, loop.B])
        self.step = np.vstack([advance, read @ advance]).T.copy()
        self.states = len(loop.A)
        x = [spec.initial(agent.id, "x0", agent.x0, len(system.A)) for agent in agents]
        w = [spec.initial(agent.id, "w0", agent.w0, len(system.S)) for agent in agents]
        start = np.hstack([x, np.zeros((len(agents), len(law.A))), w])
        self.now = np.hstack([start, start @ read.T])


def simulate_transient(spec: Spec, laws: Mapping[str, Law], mixing: Mixing) -> Transient | None:
    """Step until the fleet has settled or the work is spent. None for a fleet too large to be worth it."""
    count = len(spec.agents)
    if count > 300:
        return None
    members = {name: [i for i, agent in enumerate(spec.agents) if agent.model == name] for name in laws}
    groups = [_Group(spec, [spec.agents[i] for i in rows], laws[name]) for name, rows in members.items()]
    p, sent = next((law.outputs, len(law.Cs)) for law in laws.values())
    products = count**2 * sent + sum(len(group.now) * group.step.size for group in groups)
    blocks = int(_MICROSECONDS / (3 + 4 * len(groups) + products / 5000) / BLOCK)
    if blocks < 3:
        return None

    order = np.concatenate(list(members.values()))
    laplacian = np.eye(count) - mixing.D.toarray()[np.ix_(order, order)]
    ends = np.cumsum([len(group.now) for group in groups])
    rows = [slice(end - len(group.now), end) for group, end in zip(groups, ends, strict=True)]
    read = np.empty((BLOCK, count, sent + p))
    reference, yr = spec.reference, np.zeros((BLOCK, 1, p))
    xr = np.zeros(0) if reference is None else reference.x0
    pull = None if mixing.pull is None else mixing.pull[order, None]
    errors, sizes = [], []
    for _ in range(blocks):
        for k in range(BLOCK):
            for group, part in zip(groups, rows, strict=True):
                read[k, part] = group.now[:, group.states :]
            delta = laplacian @ read[k, :, :sent]
            if reference is not None and pull is not None:
                yr[k], xr = reference.C @ xr, reference.A @ xr
                delta[:, :p] -= pull * yr[k]
            for group, part in zip(groups, rows, strict=True):
                group.now[:, group.states : -p] = delta[part]
                group.now = group.now[:, :-p] @ group.step
        y = read[:, :, sent:]
        errors.append(np.ptp(y, axis=1).max(axis=1) if reference is None else abs(y - yr).max(axis=(1, 2)))
        sizes.append(abs(y).max(axis=(1, 2)))
        settled = (errors[-1] <= 0.3 * (spec.tolerance + RELATIVE_TOLERANCE * sizes[-1])).all()
        if settled or not np.isfinite(errors[-1]).all():
            break
    size = np.concatenate(sizes)
    return Transient(np.concatenate(errors), spec.tolerance + RELATIVE_TOLERANCE * size, size)
