"""Replaying a recording's events in one process, and comparing.

The replay is usually bit-identical. Another machine's BLAS may round otherwise, and integrator chains
accumulate that, so the replay allows a tolerance and restarts from each recorded anchor once it has
matched it. What is altered by less than the tolerance fails its checksum.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from flockstep.common.errors import RefusedError
from flockstep.fleet.system import Array
from flockstep.protocol.public_json import VerificationJson, finite
from flockstep.recording.format import Block, Membership
from flockstep.recording.reader import AlteredError, Reader
from flockstep.simulation.engine import Engine
from flockstep.simulation.fleet import Fleet
from flockstep.simulation.lifecycle import recorded

_TOLERANCE = 1e-9
_GROWS_OVER = 50
"""The tolerance grows with the square of the ticks since the anchor, in units of this many."""


class _DifferenceError(Exception):
    """The replay differs from the recording."""


def verify(reader: Reader) -> VerificationJson:
    replay, difference, own, replayed = None, None, [], True
    ticks, events = reader.ticks, len(reader.events())
    try:
        own = sorted({name for block in reader.blocks() for name in block.z})
        # A user's plant cannot be replayed, so its measurements are needed at every tick.
        if replayed := reader.every == 1 or not own:
            with np.errstate(all="ignore"):
                (replay := _Replay(reader)).run()
    except (AlteredError, _DifferenceError) as error:
        difference = error.faults[0].problem if isinstance(error, AlteredError) else str(error)
    return {
        "ok": difference is None,
        "ticks": ticks,
        "events": events,
        "difference": difference,
        "largest": finite(replay.largest) if replay else 0.0,
        "replayed": replayed,
        "own_plants": own,
    }


class _Replay:
    """A run that is played again from its recorded events, and compared with its recording."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._fleet = Fleet.at_start(*recorded(reader), reader.target())
        self._engine = Engine(self._fleet)
        self._events = deque(reader.events())
        self._anchors = reader.anchors()
        self._anchor = next(self._anchors, None)
        self._anchored_at = 0
        self._compared: tuple[Membership, Membership] | None = None
        self._scale = self.largest = 0.0

    def run(self) -> None:
        every = self._reader.every
        checkpoint = self._reader.checkpoint()
        # Past divergence the numbers are overflow and noise.
        diverged_at = checkpoint.verdict.diverged_at
        for block in self._reader.blocks():
            first = int(block.ticks[0])
            if diverged_at is not None and block.ticks[-1] >= diverged_at:
                return
            for replayed in self._until(int(block.ticks[-1]) + 1, block):
                samples = replayed.take(slice(int(-replayed.ticks[0] % every), None, every))
                if len(samples.ticks):
                    row = (int(samples.ticks[0]) - first) // every
                    self._compare(block.take(slice(row, row + len(samples.ticks))), samples)
        if diverged_at is None:
            deque(self._until(checkpoint.tick, None), maxlen=0)
            self._apply_events()
            self._compare_state(checkpoint.state)

    def _until(self, end: int, block: Block | None) -> Iterator[Block]:
        fleet = self._fleet
        while fleet.tick < end:
            self._apply_events()
            next_event = self._events[0].tick if self._events else end
            stops = end, next_event, self._anchor[0] if self._anchor else end
            exogenous = fleet.plan(min(stops) - fleet.tick)
            measured = {}
            if block is not None and block.z:
                rest = block.take(slice(fleet.tick - int(block.ticks[0]), None))
                places = block.membership.graph.places
                measured = {name: np.hstack([rest.y[:, places[name]], z]) for name, z in rest.z.items()}
            yield fleet.advance(exogenous, *self._engine.run(exogenous, measured))
            if self._anchor and self._anchor[0] <= fleet.tick:
                self._compare_state(self._anchor[1])
                fleet.restore(self._anchor[1])
                self._anchor, self._anchored_at, self._scale = next(self._anchors, None), fleet.tick, 0.0

    def _apply_events(self) -> None:
        while self._events and self._events[0].tick <= self._fleet.tick:
            tick, _, event = self._events.popleft()
            try:
                self._fleet.apply(event)
            except (RefusedError, KeyError, ValueError) as error:
                problem = f"the {event.kind} at tick {tick} cannot be replayed: {error}"
                raise _DifferenceError(problem) from None

    def _compare(self, kept: Block, replayed: Block) -> None:
        one, other = memberships = kept.membership, replayed.membership
        is_same = memberships == self._compared or (one.graph, one.offsets) == (other.graph, other.offsets)
        self._compared = memberships
        if not is_same or kept.u.shape != replayed.u.shape:
            raise _DifferenceError(f"at tick {kept.ticks[0]} the fleet is not what its events make it")
        for letter, ours, theirs in (("y", kept.y, replayed.y), ("u", kept.u, replayed.u)):
            if (where := self._mismatch(ours, theirs)) is not None:
                raise _DifferenceError(
                    f"at tick {kept.ticks[where[0]]}, {letter}{where[2] + 1} of agent "
                    f"{kept.membership.members[where[1]]} is {ours[where]}, but replays as {theirs[where]}"
                )
        if kept.yr is None or replayed.yr is None:
            return
        if where := self._mismatch(kept.yr, replayed.yr):
            raise _DifferenceError(f"at tick {kept.ticks[where[0]]} the reference differs from its replay")

    def _compare_state(self, state: Array) -> None:
        snapshot = self._fleet.snapshot()
        if state.shape != snapshot.shape or self._mismatch(state, snapshot) is not None:
            raise _DifferenceError(f"the state at tick {self._fleet.tick} differs from its replay")

    def _mismatch(self, kept: Array, replayed: Array) -> tuple[int, ...] | None:
        if np.array_equal(kept, replayed, equal_nan=True):
            return None
        # Rounding is relative to the largest number in play, wherever it then shows.
        parts = replayed, *self._fleet.parts()
        sizes = (np.fmax.reduce(np.abs(part), axis=None, initial=1e-300) for part in parts)
        self._scale = max(self._scale, *map(float, sizes))
        deviation = np.where(np.isnan(kept) & np.isnan(replayed), 0.0, np.abs(kept - replayed) / self._scale)
        self.largest = max(self.largest, float(np.fmax.reduce(deviation, axis=None)))
        allowed = _TOLERANCE * max(1.0, (self._fleet.tick - self._anchored_at) / _GROWS_OVER) ** 2
        bad = np.argwhere(~(deviation <= allowed))
        return tuple(map(int, bad[0])) if len(bad) else None
