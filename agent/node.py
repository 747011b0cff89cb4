"""An agent's side of lock step, free of sockets and clocks.

    Assign ──► idle ── Grant ──► busy ── last tick of the window ──► Report, idle

A busy node measures, sends its message to its listeners, and waits for every source's of that tick.
Where its Assign says so, it holds its messages until it has to wait, and sends them in one frame.
An Assign of a newer epoch interrupts anything. Whatever does not fit is counted and dropped.

An agent wakes with cold caches, so each object and call on the way through a tick costs microseconds.
That is why the ticks are one generator on local variables, which builds no message objects.
"""

from collections.abc import Callable, Generator
from functools import lru_cache, partial
from typing import Protocol

import numpy as np
from msgpack import Packer, packb, unpackb

from flockstep.agent.arrivals import Arrivals, PerfectArrivals, SeededArrivals
from flockstep.agent.exchange import Exchange
from flockstep.agent.plants import RunningPlant
from flockstep.agent.plants.files import FilePlant
from flockstep.agent.plants.linear import LinearPlant
from flockstep.agent.plants.noisy import with_noise
from flockstep.agent.plants.own import OwnPlant, Plant
from flockstep.common.callbacks import ignore
from flockstep.law.interface import Carry
from flockstep.law.kinds import decode_matrices
from flockstep.law.product import as_bytes
from flockstep.protocol import messages
from flockstep.protocol.channels import CHANNEL
from flockstep.protocol.messages import GRANT_PREFIX, MAX_WINDOW, Assign, encode


class Transport(Protocol):
    """Where a node's instructions go."""

    def tell(self, frame: bytes) -> None:
        """Send to the coordinator."""

    def publish(self, frame: bytes) -> None:
        """Send to every listener."""

    def relink(self, listeners: list[str], *, redial: bool) -> None: ...


class Node:
    """One agent's plant and controller, stepped as the coordinator's messages allow.

    Give `on_peer` a neighbour's [epoch, last tick, sender, each tick's message] only while the node is busy.
    """

    def __init__(
        self, transport: Transport, plant: Plant | None = None, file: FilePlant | None = None
    ) -> None:
        self.id = ""
        self.run_id = self.epoch = -1
        self.tick = 0
        self.busy = False
        self.dropped = 0
        self.on_peer: Callable[[bytes], object] = ignore
        self._transport = transport
        self.own = None if plant is None else OwnPlant(plant, file)
        self._boxes: dict[str, dict[int, bytes]] = {}
        self._held = bytearray()

    def on_control(self, frame: bytes) -> messages.Message | None:
        """Returns any message but a grant, since the process may care about it too."""
        if frame.startswith(GRANT_PREFIX) and self.id and not self.busy:
            self.on_peer(frame)
            return None
        try:
            message = messages.decode(frame)
        except messages.MalformedError:
            self.dropped += 1
            return None
        if type(message) is messages.Ping:
            # The watchdog takes it that whoever is furthest behind lacks a message that was sent.
            if self._held:
                self._transport.publish(packb((self.epoch, self.tick, self.id, self._held)))
                self._held.clear()
            waits_for = [name for name, box in self._boxes.items() if self.busy and self.tick not in box]
            self._transport.tell(encode(messages.Pong(self.epoch, self.tick, waits_for, self.dropped)))
        elif frame.startswith(GRANT_PREFIX) or (type(message) is Assign and not self._on_assign(message)):
            self.dropped += 1
        return message

    def _on_assign(self, assign: Assign) -> bool:
        if assign.run_id == self.run_id and assign.epoch <= self.epoch:
            return False
        if assign.state:
            self._restore(assign)
        elif self.busy or assign.run_id != self.run_id or assign.tick != self.tick:
            return False
        self.id, self.run_id, self.epoch, self.tick = assign.id, assign.run_id, assign.epoch, assign.tick
        self.busy, self._held = False, bytearray()
        self.controller.set_shifts(np.frombuffer(assign.shift)[None] if assign.shift else None)
        self._boxes = {name: {} for name, _ in assign.sources}
        self._transport.relink(assign.listeners, redial=assign.redial)
        ticks = self._ticks(assign)
        next(ticks)
        self.on_peer = ticks.send
        self._transport.tell(encode(messages.Ready(self.epoch)))
        return True

    def _restore(self, assign: Assign) -> None:
        plant, law = decode_matrices(assign.matrices)
        self._arrivals: Arrivals = PerfectArrivals()
        if assign.channels or assign.carry:
            law = law.over_imperfect_links(Carry.decode(assign.carry, law.outputs) if assign.carry else None)
            self._arrivals = SeededArrivals(np.frombuffer(assign.channels, CHANNEL), law.comparison)
        self._law, self._w_size = law, 8 * plant.disturbances
        # Most epochs are for another agent's sake, and leave this one's links as they were.
        self._exchange = lru_cache(1)(partial(Exchange.of_one, law, arrivals=self._arrivals))
        self.controller = law.running([law])
        first, stop = 8 * plant.states, 8 * (plant.states + law.states)
        self.controller.state[:] = assign.state[first:stop]
        self._arrivals.state.flat[:] = np.frombuffer(assign.state[stop:])
        if self.own is None:
            self._plant: RunningPlant = LinearPlant([plant])
            self._plant.x[:] = assign.state[:first]
        else:
            self.own.prepare(law, plant.states, assign)
            self._plant = with_noise(self.own, plant)

    def _ticks(self, assign: Assign) -> Generator[None, bytes, None]:
        """One epoch. It is sent grants while idle, and neighbours' frames while busy."""
        name, epoch, tick, boxes, held = self.id, self.epoch, self.tick, self._boxes, self._held
        law, controller, own = self._law, self.controller, self.own
        exchange = self._exchange(tuple(weight for _, weight in assign.sources), assign.root)
        posted, *heard = exchange.posted
        slots = list(zip(boxes.values(), heard, strict=True))
        deliver, inbox, y_r = exchange.deliver, exchange.inboxes[0], exchange.reference
        told = as_bytes(y_r) if assign.root else None
        size, w_size, y_size = 8 * law.message, self._w_size, len(told or b"")
        full, listen_first = size * assign.hold, assign.listen_first
        step, u, speak, advance = self._plant.step, controller.u, controller.publish, controller.advance
        state = self._plant.x, controller.state, self._arrivals.state.data
        pack, publish, tell = Packer(buf_size=512).pack, self._transport.publish, self._transport.tell
        while True:
            frame = yield
            try:
                _, its_epoch, first, ticks, w, reference = unpackb(frame)
                fits = its_epoch == epoch and first == tick and type(ticks) is int and 0 < ticks <= MAX_WINDOW
                fits = fits and type(w) is type(reference) is bytes
            except Exception:  # msgpack does not list all that it raises.
                fits = False
            if not fits or len(w) != ticks * w_size or len(reference) != ticks * y_size:
                self.dropped += 1
                continue
            self.busy, records = True, bytearray()
            for k in range(ticks):
                # u does not depend on this tick's messages, so the plant need not wait for them.
                m = step(tick, w[k * w_size : (k + 1) * w_size], u)
                posted[:] = speak(m)
                if full == size:
                    publish(pack((epoch, tick, name, posted)))
                else:
                    held += posted
                    if len(held) >= full or k == ticks - 1:
                        publish(pack((epoch, tick, name, held)))
                        held.clear()
                records += m
                records += u
                for box, _ in slots:
                    while tick not in box:
                        if held and len(held) > size * (k < listen_first):
                            publish(pack((epoch, tick, name, held)))
                            held.clear()
                        frame = yield
                        try:
                            its_epoch, at, sender, values = unpackb(frame)
                            fits = its_epoch == epoch and type(at) is int and 0 <= at - tick <= MAX_WINDOW
                            fits = fits and type(values) is bytes and at not in boxes[sender]
                        except Exception:
                            fits = False
                        if fits and len(values) == size:
                            boxes[sender][at] = values
                        elif not (fits and _unpack_into(boxes[sender], values, size, tick, at)):
                            self.dropped += 1
                for box, slot in slots:
                    slot[:] = box.pop(tick)
                if told is not None:
                    told[:] = reference[k * y_size : (k + 1) * y_size]
                deliver(tick)
                advance(inbox, y_r)
                self.tick = tick = tick + 1
            self.busy = False
            saved = own.saved() if own else b""
            tell(pack(("report", epoch, tick - ticks, records, b"".join(state), saved)))


def _unpack_into(box: dict[int, bytes], values: bytes, size: int, earliest: int, last: int) -> bool:
    """File the messages of a frame that has several ticks. False where they do not fit."""
    count, rest = divmod(len(values), size)
    if rest or not 0 < count <= last - earliest + 1:
        return False
    for tick, start in enumerate(range(0, len(values), size), last - count + 1):
        box[tick] = values[start : start + size]
    return True
