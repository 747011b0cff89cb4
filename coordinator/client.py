"""Steering a live run from outside: what `ctl`, `launch` and the dashboard share."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from flockstep.protocol.callbacks import ignore, never
from flockstep.protocol.errors import Fault, RefusedError, RunError
from flockstep.protocol.messages import PROTOCOL, Command, MalformedError, Refuse, Reply, Standby, decode
from flockstep.protocol.transport.dialer import Dialer
from flockstep.protocol.transport.keys import Keys
from flockstep.protocol.transport.sockets import Sockets

PATIENCE = 4.0
"""Seconds of silence. A coordinator that cannot act yet says so twice a second."""


class Client:
    """For one thread at a time. `on_wait` is told why a verb has not taken effect yet.

    The verbs are status, watch, pause, step, resume, stop, join (the options of a scripted join) and
    change (any other event, as a scenario writes it).
    """

    def __init__(
        self,
        address: str,
        keys: Path | None = None,
        *,
        insecure: bool = False,
        on_wait: Callable[[str], object] = ignore,
        given_up: Callable[[], bool] = never,
    ) -> None:
        self._sockets = Sockets(None if keys is None else Keys.load(keys, "control"))
        self._on_wait, self._given_up = on_wait, given_up
        self._serial = 0
        try:
            self._dialer = Dialer(self._sockets, address, insecure=insecure)
            if not self._dialer.dial():
                raise RunError(self._dialer.silence(0))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._sockets.close()

    def call(self, verb: str, arguments: dict[str, Any] | None = None) -> dict[str, Any]:
        """Raises RefusedError, or RunError where no coordinator answers."""
        dialer, sock = self._dialer, self._dialer.socket
        assert sock is not None
        self._serial += 1
        try:
            dialer.send(Command(PROTOCOL, self._serial, verb, arguments or {}))
        except (TypeError, ValueError, OverflowError) as error:
            raise RefusedError(
                Fault(verb, f"an argument cannot be sent: {error}", "Use numbers and text.")
            ) from None
        heard_at = time.monotonic()
        while time.monotonic() - heard_at < PATIENCE:
            if not sock.poll(100):
                if self._given_up():
                    break
                dialer.check()
                continue
            try:
                message = decode(sock.recv())
            except MalformedError:
                continue
            heard_at = time.monotonic()
            if type(message) is Reply and message.serial == self._serial:
                if "refused" in message.result:
                    raise RefusedError(*(Fault(*fault) for fault in message.result["refused"]))
                return message.result
            if type(message) is Refuse:
                raise RefusedError(Fault(dialer.address, message.reason))
            if type(message) is Standby:
                self._on_wait(message.reason)
        reason = dialer.silence(PATIENCE)
        # A fresh socket, so that the command is not delivered to a coordinator that turns up later.
        dialer.dial()
        raise RunError(reason)
