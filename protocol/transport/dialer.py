"""The connection to a coordinator, and the reason when there is none."""

import contextlib
import os

import zmq
from zmq.utils.monitor import parse_monitor_message

from flockstep.common.errors import Fault, InputError, RunError
from flockstep.protocol.messages import MAX_UNSEATED, Message, encode
from flockstep.protocol.transport.addresses import Tcp, is_ipc, parse_tcp, require_protection
from flockstep.protocol.transport.sockets import NOW, Socket, Sockets, connect

_REJECTED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_WATCHED = _REJECTED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_SUCCEEDED

# A server that holds another key just hangs up. So may one that is going down, but not this often.
_HANG_UPS = 15


class Dialer:
    """A DEALER whose routing id outlives its connections, so that the coordinator knows it again."""

    def __init__(self, sockets: Sockets, address: str, *, insecure: bool, route: bytes | None = None) -> None:
        self.address = address
        self.peer: Tcp | None = None
        self.socket: Socket | None = None
        self._named = None if is_ipc(address) else parse_tcp(address, "--connect", needs_port=True)
        self._sockets = sockets
        self._protected = insecure or sockets.keys is not None
        self._route = route or new_route()
        self._monitor: Socket | None = None
        self._watch = route is None
        self._resolves = True
        self._hang_ups = 0
        self._let_in = False

    def dial(self) -> bool:
        """Connect afresh. False while the name does not resolve, as a container's does not until it is up."""
        if self._named is not None:
            try:
                self.peer = self._named.resolved()
            except OSError:
                self._resolves = False
                return False
            self._resolves = True
            require_protection(self.peer, "--connect", protected=self._protected)
        self.check()
        self._let_in = False
        for old in (self.socket, self._monitor):
            if old is not None:
                old.close(0)
        self.socket = self._sockets.client(zmq.DEALER, "coordinator")
        self.socket.set(zmq.ROUTING_ID, self._route)
        if self._watch:
            # The default address is made from a file descriptor, which a later socket may get again.
            monitor = self.socket.get_monitor_socket(_WATCHED, f"inproc://{new_route().decode()}")
            self._monitor = self._sockets.adopt(monitor)
        try:
            connect(self.socket, str(self.peer or self.address))
        except zmq.ZMQError as error:
            problem = f"cannot connect to {self.address}: {error.strerror}"
            raise InputError(Fault("--connect", problem, "Use the address that the run prints.")) from None
        return True

    def send(self, message: Message) -> None:
        if self.socket is not None:
            with contextlib.suppress(zmq.Again):
                self.socket.send(encode(message, MAX_UNSEATED), NOW)

    def check(self) -> None:
        """Raise RunError once it is plain that the coordinator will not let us in."""
        while self._monitor is not None and self._monitor.poll(0):
            event = parse_monitor_message(self._monitor.recv_multipart())["event"]
            self._let_in = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._hang_ups = 0 if self._let_in else self._hang_ups + 1
            if event & _REJECTED or self._hang_ups >= _HANG_UPS:
                raise RunError(self._rejection())

    def silence(self, seconds: float) -> str:
        if self._hang_ups:
            return self._rejection()
        if not self._resolves:
            return f"the name in {self.address} does not resolve. Check its spelling, or use the IP address."
        remedy = "Check that it runs, that its --bind matches, and that no firewall is in the way."
        if self._let_in:
            remedy = (
                "It did take the connection, so it is starting, overloaded or suspended, or has just ended."
            )
        return f"no coordinator answered at {self.address} in {seconds:.0f} s. {remedy}"

    def _rejection(self) -> str:
        if self._sockets.keys is None:
            return (
                f"the coordinator at {self.address} refused a connection without a key, or is another "
                "program. Pass --keys DIR with a copy of its keys."
            )
        return (
            f"the coordinator at {self.address} did not accept this key. Give --keys a copy of the keys "
            "that it was started with, or leave --keys out if it has none."
        )


def new_route() -> bytes:
    return os.urandom(8).hex().encode()
