"""Epochs and windows: the part of lock step that runs at every tick.

    GATHER ── every seat is filled: Assign ──► ASSIGN ── all Ready ──► BETWEEN ◄──┐
       ▲                                                          Grant │         │ all Reports
       └──────────── a change, a failure or a stall ends the epoch ──── OPEN ─────┘

A window counts only once every member has reported it. Committed windows are kept as bytes and handed
to the run state in batches, since numpy's cost per call would otherwise dominate a window of one tick.
"""

from enum import Enum, auto
from functools import cache

import numpy as np
from msgpack import Packer

from flockstep.common.timing import Timing
from flockstep.coordinator.listening_first import ticks_to_listen_first
from flockstep.coordinator.roster import SYNCED, Port, Roster, Seat
from flockstep.law.kinds import encode_matrices
from flockstep.protocol.messages import MAX_WINDOW, Assign, Ready, Report, encode
from flockstep.recording.format import Reports
from flockstep.simulation.bounds import Envelope
from flockstep.simulation.fleet import ExogenousInputs
from flockstep.simulation.reports import records_and_states
from flockstep.simulation.run_state import RunState

_BATCH_TICKS = 64


class Phase(Enum):
    """Where the barrier stands, as drawn above."""

    GATHER = auto()
    ASSIGN = auto()
    BETWEEN = auto()
    OPEN = auto()


class Barrier:
    """Grants and their reports. `tick` ticks are committed, and `pending` seats have yet to answer."""

    def __init__(self, run: RunState, roster: Roster, port: Port, timing: Timing, run_id: int) -> None:
        self.phase = Phase.GATHER
        self.tick = run.fleet.tick
        self.pending: dict[Seat, tuple[int, int, int]] = {}
        self._run, self._roster, self._port = run, roster, port
        self._window, self._run_id = min(timing.window, MAX_WINDOW), run_id
        self._period = 1 / timing.rate if timing.rate else 0.0
        # Random, so that an earlier coordinator's messages between agents are stale too.
        self.epoch = run_id
        # The coordinator before this one may have granted a tick that it never committed.
        self._granted_to = self.tick + (self.tick > 0)
        self._redial = False
        # Over imperfect links, the links whose messages in flight each agent is known to hold.
        self._linked: dict[Seat, object] = {}
        self._pack = Packer().pack
        self._exogenous: ExogenousInputs | None = None
        self._batch: list[tuple[int, list[bytes]]] = []

    @property
    def planned(self) -> int:
        """How many more ticks can be granted before the run state must be consulted."""
        return 0 if self._exogenous is None else self._run.fleet.tick + self._exogenous.ticks - self.tick

    def end_epoch(self, *, rewind: bool = False, redial: bool = False) -> None:
        """Abandon the open window, if there is one, after which everyone is restored to the last commit."""
        if rewind or self.phase is Phase.OPEN:
            for seat in self._roster:
                if seat.state is SYNCED:
                    self._roster.move(seat, "rewind")
        self.drop_plan()
        self.phase, self.pending = Phase.GATHER, {}
        self._redial |= redial

    def drop_plan(self) -> None:
        self.hand_over()
        self._exogenous = None

    def assign(self) -> None:
        fleet, seats = self._run.fleet, self._roster.seats
        self.epoch += 1
        links = {name: fleet.graph.weighted(name, fleet.degree_base) for name in seats}
        listeners: dict[str, list[str]] = {name: [] for name in seats}
        for name, (sources, _) in links.items():
            for source, _ in sources:
                listeners[source].append(seats[name].address)
        hold = self._port.ticks_in_a_frame() if self._window > 1 and not self._period else 1
        heard = {name: [source for source, _ in sources] for name, (sources, _) in links.items()}
        listen_first = ticks_to_listen_first(heard) if hold > 1 else {}
        self._linked = {seat: links for seat, links in self._linked.items() if seat.state is SYNCED}
        self._assigned = fleet.graph
        self._places: dict[Seat, tuple[int, int, int]] = {}
        self._routes: list[tuple[bytes, bool]] = []
        self._ids = [name for group in fleet.groups for name in group.ids]
        self._envelope = Envelope(fleet)
        when = self._run_id, self.epoch, self.tick
        how = self._redial, self.tick < self._granted_to, self._period
        # Members of one model mostly share their matrices.
        encoded, in_flight = cache(encode_matrices), fleet.in_flight
        carry = fleet.carry.encode() if in_flight and fleet.carry else b""
        for group in fleet.groups:
            for row, name in enumerate(group.ids):
                state, plant, law = group.state[row], group.plants[row], group.laws[row]
                seat, (sources, root) = seats[name], links[name]
                message = Assign(*when, name, b"", b"", sources, root, listeners[name], *how)
                message = message._replace(hold=hold, listen_first=listen_first.get(name, 0))
                if in_flight:
                    channels, rows = in_flight.of_listener(group.columns[row])
                    message = message._replace(channels=channels.tobytes(), carry=carry)
                    state = np.append(state, rows)
                self._places[seat] = len(self._places), 8 * group.record_size, state.nbytes
                self._routes.append((seat.route, root > 0))
                if name in fleet.membership.offsets and group.shifts is not None:
                    message = message._replace(shift=group.shifts[row].tobytes())
                is_relinked = in_flight and self._linked.get(seat) is not fleet.graph.sources[name]
                if seat.state is not SYNCED or is_relinked:
                    message = message._replace(matrices=encoded(plant, law), state=state.tobytes())
                    if name in fleet.own:
                        saved = self._run.plant_states.get(name, b"")
                        message = message._replace(saved=saved, x0=fleet.given_state(name).tobytes())
                self._port.send(seat.route, encode(message))
        self.phase, self.pending, self._redial = Phase.ASSIGN, dict(self._places), False

    def on_ready(self, seat: Seat, ready: Ready) -> bool:
        if self.phase is not Phase.ASSIGN or ready.epoch != self.epoch or not self.pending.pop(seat, None):
            return False
        self._roster.move(seat, "ready")
        if self._assigned.imperfect:
            self._linked[seat] = self._assigned.sources[seat.id]
        if not self.pending:
            self.phase = Phase.BETWEEN
        return True

    def plan(self) -> None:
        exogenous = self._exogenous = self._run.plan(self._window * max(1, _BATCH_TICKS // self._window))
        self._planned_from = self.tick
        # One run of bytes for each agent, so that a grant is only a slice.
        self._w = [(w[:, row].tobytes(), 8 * w.shape[2]) for w in exogenous.w for row in range(w.shape[1])]
        y_r = exogenous.y_r
        self._y_r = (b"", 0) if y_r is None else (y_r.tobytes(), 8 * y_r.shape[1])

    def grant(self, most: int) -> None:
        epoch, tick, send, pack = self.epoch, self.tick, self._port.send, self._pack
        ticks = self._open = min(most, self._window, self.planned)
        start, stop = tick - self._planned_from, tick - self._planned_from + ticks
        y_r = self._y_r[0][start * self._y_r[1] : stop * self._y_r[1]]
        for (route, root), (w, size) in zip(self._routes, self._w, strict=True):
            its_w = w[start * size : stop * size]
            send(route, pack(("grant", epoch, tick, ticks, its_w, y_r if root else b"")))
        self.phase, self.pending = Phase.OPEN, dict(self._places)
        self._granted_to = max(self._granted_to, tick + ticks)
        self._records, self._states = [b""] * len(self._places), [b""] * len(self._places)
        self._saved: dict[str, bytes] = {}

    def on_report(self, seat: Seat, report: Report) -> bool:
        epoch, tick, records, state, saved = report
        place = self.pending.get(seat)
        if self.phase is not Phase.OPEN or place is None or epoch != self.epoch or tick != self.tick:
            return False
        if len(records) != self._open * place[1] or len(state) != place[2]:
            return False
        self._records[place[0]], self._states[place[0]] = records, state
        if saved:
            self._saved[seat.id] = saved
        del self.pending[seat]
        if not self.pending:
            self._batch.append((self._open, self._records))
            self._committed = Reports(self._ids, self._records, self._states, self._saved)
            self.tick += self._open
            self.phase = Phase.BETWEEN
        return True

    def hand_over(self) -> None:
        """Bring the run state up to the last committed window."""
        if not self._batch:
            return
        batch, self._batch, exogenous = self._batch, [], self._exogenous
        assert exogenous is not None
        ticks = sum(length for length, _ in batch)
        by_agent = [b"".join(windows) for windows in zip(*(records for _, records in batch), strict=True)]
        reports = self._committed._replace(records=by_agent)
        self._exogenous = exogenous.after(ticks)
        self._run.commit(exogenous, *records_and_states(self._run.fleet, reports, ticks), reports.saved)

    def journal(self) -> bool:
        """Put the one tick that was just committed on file, unless the run state must see it first."""
        if self._run.unsaved or not self._envelope.holds(b"".join(self._committed.records)):
            return False
        self._run.writer.journal(self.tick - 1, self._committed)
        return True
