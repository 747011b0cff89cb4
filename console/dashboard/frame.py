"""One moment of a run, as the tabs draw it. A frame is never changed, so threads can share it."""

from dataclasses import dataclass, field, replace
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from flockstep.console.dashboard.history import History
from flockstep.console.dashboard.placement import LinkRows, placed
from flockstep.fleet.outputs import OutputLabel
from flockstep.fleet.system import Array


@dataclass(frozen=True, eq=False)
class FleetView:
    """What only an event changes. `links` may be fewer than `link_count`, and `kinds` has each one's."""

    packed: bytes
    members: dict[str, str]
    points: Array
    roots: list[str]
    links: LinkRows
    kinds: NDArray[np.int32]
    link_count: int
    disturbances: dict[str, int]
    own_disturbances: dict[str, int]
    outputs: int
    labels: list[OutputLabel]
    error_unit: str
    offsets: dict[str, list[float]]
    offset_size: int
    has_reference: bool
    dt: float
    tolerance: float
    recording: str

    @classmethod
    def unpack(cls, packed: bytes, before: "FleetView | None") -> "FleetView":
        if before is not None and before.packed == packed:
            return before
        data = msgpack.unpackb(packed)
        rows = np.frombuffer(data.pop("links"), np.int32).reshape(-1, 3)
        data["labels"] = [OutputLabel(*label) for label in data["labels"]]
        places = {} if before is None else dict(zip(before.members, before.points, strict=True))
        points = placed(list(data["members"]), rows[:, :2], places)
        return cls(packed=packed, points=points, links=rows[:, :2], kinds=rows[:, 2], **data)


@dataclass(frozen=True, eq=False)
class Frame:
    """One moment of a run.

    state:  the coordinator's running, paused or waiting; or else starting, silent, ended or gone
    detail: whom the run waits for, or why it is silent, or how it ended
    events: [tick, words], oldest first
    positions: each member's last y1 and y2, where there are two outputs
    paused: a paused run may also be waiting, as for a newcomer
    """

    state: str = "starting"
    detail: str = ""
    paused: bool = False
    name: str = "flockstep"
    tick: int = 0
    end: int | None = None
    error: float | None = None
    verdict: str = ""
    fleet: FleetView | None = None
    agent_errors: Array = field(default_factory=lambda: np.zeros(0))
    positions: Array = field(default_factory=lambda: np.zeros((0, 2)))
    events: list[list[Any]] = field(default_factory=list)
    history: History = field(default_factory=History)
    inspected: dict[str, Any] = field(default_factory=dict)

    @property
    def over(self) -> bool:
        return self.state in ("ended", "gone")

    def after(self, view: dict[str, Any], inspected: dict[str, Any]) -> "Frame":
        """The next frame, from a reply to `watch`."""
        same = {key: view[key] for key in ("state", "paused", "name", "tick", "end", "error", "verdict")}
        return replace(
            self,
            **same,
            events=view["events"],
            detail=view["waiting_for"],
            fleet=FleetView.unpack(view["fleet"], self.fleet),
            agent_errors=np.frombuffer(view["agent_errors"]),
            positions=np.frombuffer(view["positions"]).reshape(-1, 2),
            history=self.history.extended(view["samples"], view["tick"]),
            inspected=inspected,
        )
