"""A scenario with everything resolved: discrete time, plain matrices, named agents, explicit links."""

import hashlib
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from flockstep.common.callbacks import Locate, key_path_only
from flockstep.fleet.events import Event, Join, Link, Vector, links_made
from flockstep.fleet.graph import Graph
from flockstep.fleet.outputs import OutputLabel
from flockstep.fleet.system import Array, Gains, Reference, System


class AgentSpec(NamedTuple):
    """One agent as a scenario gives it. An x0 or w0 of None is drawn from the seed.

    `actual` is the text of its `actual`, where it has one of its own.
    """

    id: str
    model: str
    x0: Vector | None = None
    w0: Vector | None = None
    actual: str | None = None
    offset: Vector | None = None


@dataclass(frozen=True, eq=False)
class Spec:
    """A validated scenario.

    `agents` is in the order of `graph.sources`, and `events` in the order in which they apply.
    `usual_link` has the delay and the loss of a link that is made later and states none.
    `outputs` has an entry for each output, or none where nothing names them.

    `locate` turns a key path such as "models.car.A" into a place for a message, with file and line.
    """

    name: str
    dt: float
    ticks: int
    seed: int
    tolerance: float
    on_failure: Literal["restart", "drop", "abort"]
    models: dict[str, System]
    gains: Gains
    reference: Reference | None
    agents: tuple[AgentSpec, ...]
    graph: Graph
    usual_link: Link
    events: tuple[tuple[int, Event], ...] = ()
    warnings: tuple[str, ...] = ()
    locate: Locate = key_path_only
    outputs: tuple[OutputLabel, ...] = ()

    @property
    def joins(self) -> list[Join]:
        return [event for _, event in self.events if isinstance(event, Join)]

    @property
    def has_imperfect_links(self) -> bool:
        """Whether it has one at any time, or gives one to a joiner."""
        scripted = (link for _, event in self.events for link in links_made(event))
        return self.graph.imperfect or any(link.imperfect for link in (self.usual_link, *scripted))

    def initial(
        self, agent: str, system: System, x0: Vector | None, w0: Vector | None
    ) -> tuple[Array, Array]:
        """An agent's first x and ω. What is not given depends on the seed, the id and the model alone."""
        x = uniform(f"{self.seed}/x0/{agent}", system.own_states) if x0 is None else np.array(x0, float)
        if x0 is None and system.spread is not None:
            x = system.spread @ x
        if system.dead_time.states:
            x = np.pad(x, (0, system.dead_time.states))
        return x, uniform(f"{self.seed}/w0/{agent}", len(system.S)) if w0 is None else np.array(w0, float)


def uniform(key: str, size: int) -> Array:
    """Numbers in [-1, 1) that depend on the key alone."""
    # A hash gives the same numbers under every numpy release, which a generator does not promise.
    digest = hashlib.shake_128(key.encode()).digest(8 * size)
    return np.asarray((np.frombuffer(digest, "<u8") >> np.uint64(11)) * 2.0**-52 - 1.0)
