"""An agent's sockets: a DEALER to the coordinator, a PULL for its sources, and a PUSH to each listener."""

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zmq

from flockstep.agent.options import AgentOptions
from flockstep.common.errors import InputError
from flockstep.protocol.messages import MAX_FRAME, OversizeError
from flockstep.protocol.transport import addresses
from flockstep.protocol.transport.addresses import Tcp, parse_tcp
from flockstep.protocol.transport.dialer import Dialer, new_route
from flockstep.protocol.transport.keys import Keys
from flockstep.protocol.transport.sockets import NOW, Socket, Sockets, bind, connect, sender

log = logging.getLogger("flockstep")

READ_TIMEOUT = 0.1
"""Seconds after which a blocking read gives up, so that the other socket is looked at too."""


class Connections:
    """An agent's sockets.

    Sends never block. What cannot be queued is lost, and the coordinator retries the window.
    """

    def __init__(self, options: AgentOptions) -> None:
        self.address = ""
        self.inbox: Socket | None = None
        self._options = options
        self._bind = None if options.bind is None else addresses.resolve_to_bind(options.bind, "--bind")
        self._advertise = None if options.advertise is None else parse_tcp(options.advertise, "--advertise")
        self._local_host: str | None = None
        self._listeners: dict[str, Socket] = {}
        self._sends: list[Callable[[bytes, int], Any]] = []
        self._sockets = Sockets(Keys.load(Path(options.keys), "agent") if options.keys else None, ("agent",))
        route = options.route.encode() if options.route else None
        try:
            self.dialer = Dialer(self._sockets, options.connect, insecure=options.insecure, route=route)
        except InputError:
            self._sockets.close()
            raise

    def dial(self) -> bool:
        """Connect to the coordinator, and listen where others can reach us. False where there is no route."""
        if not self.dialer.dial():
            return False
        assert self.dialer.socket is not None
        self.dialer.socket.set(zmq.RCVTIMEO, int(1000 * READ_TIMEOUT))
        self._tell = sender(self.dialer.socket)
        if self.dialer.peer is None:
            if self.inbox is None:
                # The coordinator's folder is private, so it guards this socket too.
                folder = self.dialer.address.rpartition("/")[0]
                self.address = self._listen(f"{folder}/{new_route().decode()}")
            return True
        try:
            host = self.dialer.peer.local_host()
        except OSError:
            return False
        if host != self._local_host:
            self._listen_on_tcp(host)
        return True

    def tell(self, frame: bytes) -> None:
        if len(frame) > MAX_FRAME:
            raise OversizeError("its report of one --window of ticks", len(frame))
        try:  # noqa: SIM105  (suppress is slow)
            self._tell(frame, NOW)
        except zmq.Again:
            pass

    def publish(self, frame: bytes) -> None:
        for send in self._sends:
            try:  # noqa: SIM105
                send(frame, NOW)
            except zmq.Again:
                pass

    def relink(self, listeners: list[str], *, redial: bool) -> None:
        for address in set(self._listeners) - set(() if redial else listeners):
            self._listeners.pop(address).close()
        for address in listeners:
            if address not in self._listeners:
                sock = self._listeners[address] = self._sockets.client(zmq.PUSH, "agent")
                # A bad address shows as a listener that cannot be reached, and is reported as one.
                with contextlib.suppress(zmq.ZMQError, InputError):
                    connect(sock, self._located(address))
        self._sends = [sender(sock) for sock in self._listeners.values()]

    def close(self) -> None:
        self._sockets.close()

    def _located(self, address: str) -> str:
        if addresses.is_ipc(address) or self.dialer.peer is None:
            return address
        host, port = parse_tcp(address, "listener")
        return str(Tcp(self.dialer.peer.host if host == addresses.BESIDE_COORDINATOR else host, port))

    def _listen_on_tcp(self, host: str) -> None:
        self._local_host = host
        if self.inbox is None or self._bind is None:
            wanted = self._bind or Tcp(host, self._advertise.port if self._advertise else 0)
            protected = self._options.insecure or self._sockets.keys is not None
            addresses.require_protection(wanted, "--bind", protected=protected)
            self._bound = parse_tcp(self._listen(str(wanted)), "--bind")
        if self._advertise is not None:
            self.address = str(Tcp(self._advertise.host, self._advertise.port or self._bound.port))
        else:
            self.address = str(Tcp(host, self._bound.port) if self._bound.is_wildcard else self._bound)
        log.info("listening on %s; neighbours will be told %s", self._bound, self.address)

    def _listen(self, address: str) -> str:
        if self.inbox is not None:
            self.inbox.close()
        self.inbox = self._sockets.server(zmq.PULL)
        self.inbox.set(zmq.RCVTIMEO, int(1000 * READ_TIMEOUT))
        return bind(self.inbox, address, "--bind")
