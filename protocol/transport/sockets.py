"""Making ZeroMQ sockets with flockstep's limits and keys, and closing them on every path."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

import zmq
from zmq.utils import z85

from flockstep.common.errors import Fault, InputError
from flockstep.protocol.messages import MAX_FRAME, MAX_WINDOW
from flockstep.protocol.transport.addresses import BOTH_FAMILIES, EVERYWHERE
from flockstep.protocol.transport.keys import Keys, Role

Socket = zmq.Socket[bytes]

# Plain ints: arithmetic on pyzmq's enums costs as much as a send.
NOW = int(zmq.DONTWAIT)
MORE_NOW = int(zmq.DONTWAIT | zmq.SNDMORE)


class Sockets:
    """One process's context. With keys, every socket uses CURVE and admits only the given roles."""

    def __init__(self, keys: Keys | None, admit: tuple[Role, ...] = ()) -> None:
        self.keys = keys
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, min(16384, int(self._context.get(zmq.SOCKET_LIMIT))))
        self._open: list[Socket] = []
        self._authenticator: threading.Thread | None = None
        if keys is not None and admit:
            zap = self._context.socket(zmq.REP)
            zap.bind("inproc://zeromq.zap.01")
            allowed = {bytes(z85.decode(keys.public[role])): role.encode() for role in admit}
            self._authenticator = threading.Thread(target=_admit, args=(zap, allowed), daemon=True)
            self._authenticator.start()

    def server(self, kind: int) -> Socket:
        sock = self._socket(kind)
        if self.keys is not None:
            sock.set(zmq.CURVE_SERVER, 1)
            sock.set(zmq.CURVE_SECRETKEY, self.keys.secret)
            sock.set(zmq.ZAP_DOMAIN, b"flockstep")
        return sock

    def client(self, kind: int, server: Role) -> Socket:
        sock = self._socket(kind)
        if self.keys is not None:
            sock.set(zmq.CURVE_SERVERKEY, self.keys.public[server])
            sock.set(zmq.CURVE_PUBLICKEY, self.keys.public[self.keys.role])
            sock.set(zmq.CURVE_SECRETKEY, self.keys.secret)
        return sock

    def adopt(self, sock: Socket) -> Socket:
        self._open = [*(other for other in self._open if not other.closed), sock]
        return sock

    def close(self) -> None:
        for sock in self._open:
            sock.close()
        self._context.term()
        if self._authenticator is not None:
            self._authenticator.join()

    def _socket(self, kind: int) -> Socket:
        sock = self.adopt(self._context.socket(kind))
        sock.set(zmq.LINGER, 0)
        sock.set(zmq.MAXMSGSIZE, MAX_FRAME)
        # A source may run a whole window ahead, and ZeroMQ learns late that a queue has drained.
        sock.set(zmq.SNDHWM, 4 * MAX_WINDOW)
        sock.set(zmq.RCVHWM, 4 * MAX_WINDOW)
        return sock


def connect(sock: Socket, address: str) -> None:
    sock.set(zmq.IPV6, "[" in address)
    sock.connect(address)


def bind(sock: Socket, address: str, option: str) -> str:
    """Bind, and return the address with the port that was picked."""
    if address.startswith(f"tcp://{BOTH_FAMILIES}:"):
        sock.set(zmq.IPV6, 1)
        # A machine without IPv6 gets IPv4 alone, and any other fault shows again below.
        with contextlib.suppress(zmq.ZMQError):
            sock.bind(address)
            return sock.get_string(zmq.LAST_ENDPOINT).replace("[::]", EVERYWHERE)
    sock.set(zmq.IPV6, "[" in address)
    try:
        sock.bind(address)
    except zmq.ZMQError as error:
        # On Windows, libzmq's numbers are not those of Python's `errno`.
        known: dict[int, tuple[str, str]] = {
            zmq.EADDRINUSE: (
                "the port is in use",
                "Stop the program that holds it, or choose another port.",
            ),
            zmq.EADDRNOTAVAIL: ("this machine has no such address", "Use one of its own, or * for all."),
        }
        problem, remedy = known.get(error.errno or 0, (error.strerror, "Choose another address."))
        raise InputError(Fault(option, f"cannot listen on {address}: {problem}", remedy)) from None
    return sock.get_string(zmq.LAST_ENDPOINT)


def sender(sock: Socket) -> Callable[[bytes, int], Any]:
    """`send` without pyzmq's Python wrapper, for the loops that run at every tick."""
    return super(zmq.Socket, sock).send


def _admit(zap: Socket, allowed: dict[bytes, bytes]) -> None:
    """Answer ZAP requests (ZeroMQ RFC 27), naming each client by its role.

    pyzmq's authenticator would load asyncio into every agent.
    """
    try:
        while True:
            version, serial, _, _, _, mechanism, *credentials = zap.recv_multipart()
            role = allowed.get(credentials[0], b"") if mechanism == b"CURVE" else b""
            zap.send_multipart([version, serial, b"200" if role else b"400", b"", role, b""])
    except zmq.ContextTerminated:
        zap.close(0)
