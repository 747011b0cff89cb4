"""The thin shell around the lock-step logic: one ROUTER socket and a clock.

It blocks on the socket, since an asyncio loop costs more per message than all of the logic does.
"""

import sys
import time
from collections.abc import Callable
from typing import cast

import zmq

from flockstep.coordinator.dispatcher import Dispatcher
from flockstep.protocol.transport.keys import Keys, Role
from flockstep.protocol.transport.sockets import MORE_NOW, NOW, Sockets, bind, sender

_TIMER = 0.05
_POLL_LATENESS = 16 if sys.platform == "win32" else 1
"""The milliseconds by which a poll may wake late, so that the last of a wait is slept instead."""
_LONGEST_SLEEP = 0.002


class Server:
    """The coordinator's socket, and the loop that reads it."""

    def __init__(self, address: str, keys: Keys | None) -> None:
        self._sockets = Sockets(keys, ("agent", "control"))
        self._router = router = self._sockets.server(zmq.ROUTER)
        router.set(zmq.ROUTER_MANDATORY, 1)
        router.set(zmq.ROUTER_HANDOVER, 1)
        router.set(zmq.BACKLOG, 4096)
        router.set(zmq.RCVTIMEO, int(1000 * _TIMER))
        # Long enough for the last farewell to leave.
        router.set(zmq.LINGER, 1000)
        self._send = sender(router)
        try:
            self.address = bind(router, address, "--bind")
        except BaseException:
            self.close()
            raise

    def send(self, route: bytes, raw: bytes) -> bool:
        try:
            self._send(route, MORE_NOW)
            self._send(raw, NOW)
        except zmq.ZMQError as error:
            return error.errno != zmq.EHOSTUNREACH
        return True

    def serve(
        self, dispatcher: Dispatcher, on_timer: Callable[[float], None], done: Callable[[], object]
    ) -> None:
        lockstep, seated = dispatcher.lockstep, dispatcher.lockstep.roster.by_route
        clock, receive, on_frame = time.perf_counter, self._router.recv, dispatcher.on_frame
        timer_at = now = clock()
        while not done():
            if now >= timer_at:
                on_timer(now)
                dispatcher.on_timer(now)
                timer_at = now + max(_TIMER, 1e-4 * len(seated))
            elif lockstep.due is not None and not self._message_before(min(lockstep.due, timer_at)):
                lockstep.advance(now := clock())
            else:
                try:
                    route = receive()
                    if route in seated:
                        # Extra frames come round as a stranger's, and are dropped.
                        on_frame(route, receive(), now := clock())
                        continue
                    self._from_stranger(dispatcher, route)
                except zmq.Again:
                    pass
                now = clock()

    def close(self) -> None:
        self._sockets.close()

    def _from_stranger(self, dispatcher: Dispatcher, route: bytes) -> None:
        router, frames = self._router, 0
        while router.get(zmq.RCVMORE):
            frame, frames = router.recv(copy=False), frames + 1
        if frames != 1:
            dispatcher.lockstep.count_dropped()
            return
        role = None if self._sockets.keys is None else cast(Role, frame.get("User-Id"))
        dispatcher.on_frame(route, frame.bytes, time.perf_counter(), role)

    def _message_before(self, deadline: float) -> bool:
        if self._router.poll(max(0, int(1000 * (deadline - time.perf_counter())) - _POLL_LATENESS)):
            return True
        while (left := deadline - time.perf_counter()) > _LONGEST_SLEEP:
            time.sleep(_LONGEST_SLEEP / 2)
            if self._router.poll(0):
                return True
        time.sleep(max(0.0, left))
        return False
