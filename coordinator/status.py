"""What a live run tells those who ask: its status, and the recent past for the dashboard."""

from collections import deque
from itertools import groupby, islice, takewhile
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from flockstep.common.errors import listed
from flockstep.coordinator.barrier import Phase
from flockstep.coordinator.lockstep import Lockstep
from flockstep.fleet.criterion import fleet_error
from flockstep.fleet.events import Formation, Join, Link, SetReference, describe, describe_link
from flockstep.fleet.graph import Graph
from flockstep.fleet.outputs import in_common
from flockstep.fleet.system import Array
from flockstep.protocol.public_json import AgentStatusJson, ProgressJson, StatusJson, finite, tidy
from flockstep.recording.format import Block, Membership
from flockstep.scenario.models.actual import actual_plant

KEPT_TICKS = 3000
MOST_LINKS = 3000
MOST_OUTPUTS = 6
_KEPT_VALUES = 2**19
_KEPT_BLOCKS = 1000
_MOST_SAMPLES = 1000
_MOST_SPANS = 30
_MOST_ENTRIES = 60
_FIRST_TRACED, _LAST_TRACED = 5, 4


class _Kept(NamedTuple):
    """What the plots need of a block. Blocks of one membership share one list of members."""

    members: list[str]
    ticks: NDArray[np.int64]
    error: Array
    y: Array
    in_place: Array
    yr: Array | None


class Status:
    """The source of the replies to status and watch. It keeps the recent samples."""

    def __init__(self, lockstep: Lockstep) -> None:
        self._lockstep = lockstep
        self._kept: deque[_Kept] = deque()
        self._kept_values = 0
        self._kept_membership: Membership | None = None
        self._packed: tuple[Membership, bytes] | None = None
        lockstep.run.on_block.append(self._keep)

    def status(self, now: float) -> StatusJson:
        lockstep, run = self._lockstep, self._lockstep.run
        progress, graph = self._progress(now), run.fleet.graph
        agents: list[AgentStatusJson] = [
            {
                "id": name,
                "model": model,
                "pid": lockstep.roster.seats[name].pid,
                "listens_to": list(graph.sources[name]),
                "imperfect_links": {
                    source: {"delay": tidy(link.delay * run.spec.dt), "loss": link.loss}
                    for source, link in graph.sources[name].items()
                    if link.imperfect
                },
                "root": graph.is_root(name),
                "warming_up": name in run.warmups,
                "offset": self._offset(name),
            }
            for name, model in run.fleet.membership.by_member().items()
        ]
        return {
            **progress,
            "agents": agents,
            "dropped_messages": lockstep.dropped_messages(),
            "retries": lockstep.watchdog.retries,
            "pacing": None if lockstep.pacer is None else lockstep.pacer.figures(),
            "recording": str(run.writer.path.resolve()),
        }

    def watch(self, now: float, since: int, agent: str | None) -> dict[str, Any]:
        """What the dashboard draws, with the ticks from `since` on that are still at hand.

        It is asked for several times a second between ticks, so arrays go as bytes, and no part grows
        with the number of links or the length of the run.
        """
        run, progress = self._lockstep.run, self._progress(now)
        fleet = run.fleet
        if self._packed is None or self._packed[0] is not fleet.membership:
            self._packed = fleet.membership, msgpack.packb(self._fleet())
        return {
            **progress,
            "waiting_for": listed(progress["waiting_for"], 6),
            "fleet": self._packed[1],
            "events": [(logged.tick, describe(logged.event)[:300]) for logged in run.recent_events],
            "agent_errors": self._agent_errors().tobytes(),
            "positions": self._positions().tobytes(),
            "samples": self._samples(max(since, fleet.tick - KEPT_TICKS), agent),
            "inspected": self._inspected(agent) if agent in fleet.graph.sources else None,
        }

    def _progress(self, now: float) -> ProgressJson:
        lockstep, run = self._lockstep, self._lockstep.run
        lockstep.barrier.hand_over()
        held_up = lockstep.barrier.phase is not Phase.BETWEEN and now - lockstep.watchdog.moved_at > 1
        waiting_for = lockstep.watchdog.waiting_for(now) if held_up or lockstep.roster.absent else []
        paused = lockstep.hold is not None and lockstep.hold <= run.fleet.tick
        return {
            "name": run.spec.name,
            "state": "waiting" if waiting_for else "paused" if paused else "running",
            "tick": run.fleet.tick,
            "end": run.end,
            "error": finite(run.verdict.error),
            "verdict": self._verdict(),
            "waiting_for": waiting_for,
            "paused": paused,
        }

    def _verdict(self) -> str:
        """A newcomer or a new goal has not been measured until a tick has passed."""
        run = self._lockstep.run
        latest = takewhile(lambda logged: logged.tick == run.fleet.tick, reversed(run.recent_events))
        unmeasured = any(isinstance(logged.event, Join | Formation | SetReference) for logged in latest)
        return "not synchronized" if unmeasured and run.verdict.label == "synchronized" else run.verdict.label

    def _offset(self, name: str) -> list[float]:
        fleet = self._lockstep.run.fleet
        return list(fleet.membership.offsets.get(name, [0.0] * fleet.outputs))

    def _fleet(self) -> dict[str, Any]:
        """All that changes only with an event. A link is three int32: source, listener, and its `kind`."""
        run, fleet = self._lockstep.run, self._lockstep.run.fleet
        graph, place = fleet.graph, {name: i for i, name in enumerate(fleet.graph.sources)}
        count = sum(map(len, graph.sources.values()))
        links = [(place[a], place[b], graph.sources[b][a].kind) for a, b in _some_links(graph, count)]
        return {
            "members": fleet.membership.by_member(),
            "roots": sorted(graph.roots or ()),
            "links": np.array(links, np.int32).tobytes(),
            "link_count": count,
            "disturbances": {
                name: len(actual_plant(model.system, None).system.S) for name, model in fleet.models.items()
            },
            "own_disturbances": {
                name: group.w.shape[1]
                for group in fleet.groups
                for name in group.ids
                if name in fleet.membership.actuals
            },
            "outputs": min(fleet.outputs, MOST_OUTPUTS),
            "labels": run.spec.outputs[:MOST_OUTPUTS],
            "error_unit": in_common(run.spec.outputs).unit,
            "offsets": fleet.membership.offsets,
            "offset_size": fleet.outputs,
            "has_reference": run.spec.reference is not None,
            "dt": run.spec.dt,
            "tolerance": run.spec.tolerance,
            "recording": str(run.writer.path.resolve()),
        }

    def _keep(self, block: Block) -> None:
        kept = self._kept
        members = kept[-1].members if block.membership is self._kept_membership else block.membership.members
        self._kept_membership = block.membership
        in_place = block.membership.in_place(block.y)
        kept.append(_Kept(members, block.ticks, block.error, block.y, in_place, block.yr))
        self._kept_values += block.y.size
        while len(kept) > 1 and (
            len(kept) > _KEPT_BLOCKS
            or self._kept_values > _KEPT_VALUES
            or kept[0].ticks[-1] < block.ticks[-1] - KEPT_TICKS
        ):
            self._kept_values -= kept.popleft().y.size

    def _agent_errors(self) -> Array:
        """Each member's last distance from the reference, or else from the median; NaN before its first."""
        membership = self._lockstep.run.fleet.membership
        if not self._kept:
            return np.full(len(membership.models), np.nan)
        last = self._kept[-1]
        with np.errstate(all="ignore"):
            centre = np.median(last.in_place[-1], axis=0) if last.yr is None else last.yr[-1]
        # Each member is measured as a fleet of one.
        return self._by_member(fleet_error(last.in_place[-1][:, None], centre[None]))

    def _positions(self) -> Array:
        """Each member's last y1 and y2, if there are two outputs."""
        if not self._kept or self._kept[-1].y.shape[2] < 2:
            return np.zeros(0)
        return self._by_member(self._kept[-1].y[-1, :, :2])

    def _by_member(self, values: Array) -> Array:
        """A row for each member of now, from one for each member of the last block."""
        membership = self._lockstep.run.fleet.membership
        if membership is self._kept_membership:
            return values
        known = dict(zip(self._kept[-1].members, values, strict=True))
        unknown = np.full_like(values[0], np.nan)
        return np.array([known.get(name, unknown) for name in membership.members])

    def _samples(self, since: int, agent: str | None) -> list[dict[str, Any]]:
        fresh = list(takewhile(lambda kept: kept.ticks[-1] >= since, reversed(self._kept)))[::-1]
        if not fresh:
            return []
        stride = 1 + int(fresh[-1].ticks[-1] - max(since, fresh[0].ticks[0])) // _MOST_SAMPLES
        spans = [list(span) for _, span in groupby(fresh, lambda kept: id(kept.members))]
        return [_span(span, since, stride, agent) for span in spans[-_MOST_SPANS:]]

    def _inspected(self, name: str) -> dict[str, Any]:
        run, graph = self._lockstep.run, self._lockstep.run.fleet.graph
        parts = run.fleet.inspect(name)
        return {
            "pid": self._lockstep.roster.seats[name].pid,
            "listens_to": listed(
                (_source(a, link, run.spec.dt) for a, link in graph.sources[name].items()), 8
            ),
            "heard_by": listed((listener for listener, _ in graph.listeners(name)), 8),
            "warming_up": name in run.warmups,
            "parts": {key: (values[:_MOST_ENTRIES], len(values)) for key, values in parts.items()},
        }


def _source(name: str, link: Link, dt: float) -> str:
    return f"{name} ({describe_link(link.delay * dt, link.loss)})" if link.imperfect else name


def _some_links(graph: Graph, count: int) -> list[tuple[str, str]]:
    """Every link or, of a dense graph, those held back and an equal share of each member's."""
    share = count if count <= MOST_LINKS else max(1, MOST_LINKS // len(graph.sources))
    links = [(source, name) for name, sources in graph.sources.items() for source in islice(sources, share)]
    return list(dict.fromkeys([*graph.held, *links]))[:MOST_LINKS]


def _span(blocks: list[_Kept], since: int, stride: int, agent: str | None) -> dict[str, Any]:
    """Every `stride`th sample of one membership's blocks. Its error is the largest that it stands for."""
    members = blocks[0].members
    rows = slice(max(0, since - int(blocks[0].ticks[0])), None, stride)
    error = np.concatenate([block.error for block in blocks])[rows.start :]
    yr = [block.yr for block in blocks if block.yr is not None]
    # The last members are the newcomers, which people want to see catch up.
    traced = {*range(len(members))[:_FIRST_TRACED], *range(len(members))[-_LAST_TRACED:]}
    names = [members[column] for column in sorted(traced)]
    traced |= {members.index(agent)} if agent in members else set()

    def outputs(of_blocks: list[Array]) -> dict[str, Any]:
        y = np.concatenate(of_blocks)[rows, :, :MOST_OUTPUTS]
        each = {members[column]: y[:, column].tobytes() for column in sorted(traced)}
        return {"low": y.min(axis=1).tobytes(), "high": y.max(axis=1).tobytes(), "y": each}

    has_offsets = blocks[0].in_place is not blocks[0].y
    return {
        "ticks": np.concatenate([block.ticks for block in blocks])[rows].astype(float).tobytes(),
        "error": np.maximum.reduceat(error, np.arange(0, len(error), stride)).tobytes(),
        **outputs([block.y for block in blocks]),
        "in_place": outputs([block.in_place for block in blocks]) if has_offsets else None,
        "yr": np.concatenate(yr)[rows, :MOST_OUTPUTS].tobytes() if yr else None,
        "traced": names,
    }
