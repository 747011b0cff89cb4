"""The life of an agent: find the coordinator, serve it until dismissed, and never wait without a reason."""

import contextlib
import logging
import os
import time
from collections.abc import Callable

import zmq

from flockstep.agent.connections import READ_TIMEOUT, Connections
from flockstep.agent.node import Node
from flockstep.agent.options import AgentOptions
from flockstep.agent.plants.own import Plant, PlantError, load_plant
from flockstep.protocol import messages
from flockstep.protocol.callbacks import ignore
from flockstep.protocol.errors import Fault, RefusedError, RunError
from flockstep.protocol.messages import Dismiss, Hello, Refuse
from flockstep.protocol.transport.sockets import Socket

log = logging.getLogger("flockstep")

HELLO_AFTER = 1.0
REDIAL_AFTER = 4.0
"""Seconds of silence. A live coordinator pings at least every two."""
LEAVE_WITHIN = 5.0
_READABLE = int(zmq.POLLIN)


class Agent:
    """One agent's process: its node, its sockets and its clock.

    `on_contact` is called about once a second while the coordinator is heard, or is trusted.
    """

    def __init__(
        self, options: AgentOptions, plant: Plant | None = None, on_contact: Callable[[], object] = ignore
    ) -> None:
        self._options = options
        self._plant = plant
        self._on_contact = on_contact
        self._leave_by: float | None = None
        self._done = False
        self._heard = False
        self._standby = ""
        self._run_id: int | None = None

    def leave(self, within: float = LEAVE_WITHIN) -> None:
        """Ask to leave in good order. Safe in a signal handler and from another thread."""
        self._leave_by = time.monotonic() + within

    def serve(self, on_start: Callable[[], object] = ignore) -> None:
        """`on_start` is called once the sockets are made."""
        self._connections = Connections(self._options)
        self._node = Node(self._connections)
        try:
            if self._options.route is not None:
                self._connections.dial()
            if self._options.plant is not None:
                self._plant = load_plant(self._options.plant)
            self._node = Node(self._connections, self._plant)
            self._heard_at = self._dialled_at = self._checked_at = time.monotonic()
            self._hello(redial=self._connections.inbox is None)
            on_start()
            self._loop()
        except PlantError as error:
            self._report_crash(str(error))
            name = self._node.id or self._options.id
            raise PlantError(f"agent {name}: {error}" if name else str(error)) from error
        finally:
            self._connections.close()
            if close := getattr(self._plant, "close", None):
                close()

    def _loop(self) -> None:
        while not self._done:
            control, inbox = self._connections.dialer.socket, self._connections.inbox
            if control is None or inbox is None:
                time.sleep(READ_TIMEOUT)
            else:
                # An idle node leaves its sources' messages queued.
                watched = [(control, _READABLE), (inbox, _READABLE)][: 1 + self._node.busy]
                if zmq.zmq_poll(watched, int(1000 * HELLO_AFTER)):
                    while not self._done and zmq.zmq_poll(watched[:1], 0):
                        self._on_control(control.recv())
                    self._read_blocking(control, inbox)
            self._keep_contact()

    def _read_blocking(self, control: Socket, inbox: Socket) -> None:
        """Work for a moment with blocking reads of the socket that matters, which cost less than polls."""
        node, clock = self._node, time.monotonic
        from_coordinator, from_source = control.recv, inbox.recv
        until = clock() + 2 * READ_TIMEOUT
        with contextlib.suppress(zmq.Again):
            while clock() < until and not self._done:
                if node.busy:
                    node.on_peer(from_source())
                else:
                    self._on_control(from_coordinator())

    def _on_control(self, frame: bytes) -> None:
        self._heard = True
        if (message := self._node.on_control(frame)) is None:
            return
        if type(message) is Dismiss:
            log.info("%s", message.reason)
            self._done = True
        elif type(message) is Refuse:
            raise RefusedError(Fault(self._options.connect, message.reason))
        elif type(message) is messages.Standby:
            if message.reason != self._standby:
                log.info("%s", message.reason)
            self._standby = message.reason
        elif type(message) is messages.Assign and message.run_id != self._run_id:
            self._run_id = message.run_id
            log.info("running as agent %s from tick %d", message.id, message.tick)

    def _keep_contact(self) -> None:
        now = time.monotonic()
        if self._heard:
            self._heard, self._heard_at = False, now
        if self._leave_by is not None and not self._done:
            self._connections.dialer.send(messages.Goodbye())
            self._done = now >= self._leave_by or now - self._heard_at > REDIAL_AFTER
            return
        if self._done or now - self._checked_at < HELLO_AFTER:
            return
        self._checked_at = now
        silent = now - self._heard_at
        self._connections.dialer.check()
        if self._options.route is not None:
            # Whoever started us ends us, however long it is busy or suspended.
            self._on_contact()
            return
        if silent > self._options.wait:
            raise RunError(self._connections.dialer.silence(silent))
        if silent < REDIAL_AFTER and (self._node.id or self._standby):
            self._on_contact()
        if now - max(self._heard_at, self._dialled_at) > REDIAL_AFTER or self._connections.inbox is None:
            if now - self._dialled_at > REDIAL_AFTER:
                self._dialled_at = now
                left = self._options.wait - silent
                log.warning("%s Trying for %.0f s more.", self._connections.dialer.silence(silent), left)
            self._hello(redial=True)
        elif silent > (REDIAL_AFTER if self._node.id else HELLO_AFTER / 2):
            self._hello(redial=False)

    def _hello(self, *, redial: bool) -> None:
        if not redial or self._connections.dial():
            name, own = self._node.id or self._options.id, self._plant is not None
            hello = Hello(
                messages.PROTOCOL, name, self._connections.address, os.getpid(), own, self._options.join
            )
            self._connections.dialer.send(hello)

    def _report_crash(self, reason: str) -> None:
        """Tell the coordinator, and let it answer, so that it hears why before it sees us gone."""
        control, deadline = self._connections.dialer.socket, time.monotonic() + 2
        self._connections.dialer.send(messages.Crash(reason))
        while control is not None and control.poll(max(0, int(1000 * (deadline - time.monotonic())))):
            with contextlib.suppress(messages.MalformedError):
                if type(messages.decode(control.recv())) in (Dismiss, Refuse):
                    return
