"""Steering a live run from outside: what `ctl`, `launch` and the dashboard share."""

import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypedDict, Unpack, cast

from flockstep.common.callbacks import ignore, never
from flockstep.common.errors import Fault, RefusedError, RunError
from flockstep.protocol.messages import (
    PROTOCOL,
    Command,
    MalformedError,
    OversizeError,
    Refuse,
    Reply,
    Standby,
    decode,
)
from flockstep.protocol.public_json import ChangeJson, ClockJson, StatusJson
from flockstep.protocol.transport.dialer import Dialer
from flockstep.protocol.transport.keys import Keys
from flockstep.protocol.transport.sockets import Sockets

ANSWER_WITHIN = 4.0
"""Seconds of silence. A coordinator that cannot act yet says so twice a second."""


Number = float | str
"""A number, or what a person typed for one. The coordinator judges it."""

Neighbour = str | tuple[str, float] | Mapping[str, Any]
"""As a scripted join writes one."""


class JoinOptions(TypedDict, total=False):
    """The keys of a scripted join, and in `definition` those of a model that the fleet may lack."""

    id: str | None
    model: str
    definition: dict[str, Any]
    listens_to: Sequence[Neighbour]
    heard_by: Sequence[Neighbour]
    warmup: int | str
    root: bool
    x0: Sequence[float] | None
    w0: Sequence[float] | None
    offset: Sequence[Number] | None
    actual: dict[str, Any] | None
    force: bool


class Client:
    """A connection to a coordinator, for one thread at a time, with a method for each verb.

    A verb returns once it has taken effect, and meanwhile `on_wait` is told why it has not. It raises
    RefusedError, or RunError where no coordinator answers.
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

    def status(self) -> StatusJson:
        return cast(StatusJson, self.call("status"))

    def watch(self, since: int, agent: str | None) -> dict[str, Any]:
        """What the dashboard draws. Unlike the other replies, it is internal."""
        return self.call("watch", {"since": since, "agent": agent})

    def add(self, **options: Unpack[JoinOptions]) -> ChangeJson:
        return cast(ChangeJson, self.call("join", dict(options)))

    def remove(self, name: str, *, bridge: bool = False, force: bool = False) -> ChangeJson:
        return self._change(leave={"id": name, "bridge": bridge, "force": force})

    def link(
        self,
        source: str,
        listener: str,
        weight: Number = 1.0,
        *,
        delay: Number | None = None,
        loss: Number | None = None,
    ) -> ChangeJson:
        keys = {"from": source, "to": listener, "weight": weight, "delay": delay, "loss": loss}
        return self._change(link=keys)

    def unlink(self, source: str, listener: str, *, force: bool = False) -> ChangeJson:
        return self._change(unlink={"from": source, "to": listener, "force": force})

    def disturb(self, name: str, w: Sequence[Number]) -> ChangeJson:
        return self._change(disturb={"id": name, "w": w})

    def reference(self, x: Sequence[Number]) -> ChangeJson:
        return self._change(reference={"x": x})

    def formation(self, offsets: Mapping[str, Sequence[Number]]) -> ChangeJson:
        return self._change(formation=offsets)

    def pause(self) -> ClockJson:
        return cast(ClockJson, self.call("pause"))

    def step(self, ticks: int | str = 1) -> ClockJson:
        return cast(ClockJson, self.call("step", {"ticks": ticks}))

    def resume(self) -> ClockJson:
        return cast(ClockJson, self.call("resume"))

    def stop(self) -> ClockJson:
        return cast(ClockJson, self.call("stop"))

    def _change(self, **event: Any) -> ChangeJson:
        return cast(ChangeJson, self.call("change", event))

    def call(self, verb: str, arguments: dict[str, Any] | None = None) -> dict[str, Any]:
        """One command as it goes on the wire."""
        dialer, sock = self._dialer, self._dialer.socket
        assert sock is not None
        self._serial += 1
        try:
            dialer.send(Command(PROTOCOL, self._serial, verb, arguments or {}))
        except (TypeError, ValueError, OverflowError, OversizeError) as error:
            remedy = "Use a smaller model." if isinstance(error, OversizeError) else "Use numbers and text."
            raise RefusedError(Fault(verb, f"an argument cannot be sent: {error}", remedy)) from None
        heard_at = time.perf_counter()
        while time.perf_counter() - heard_at < ANSWER_WITHIN:
            if not sock.poll(100):
                if self._given_up():
                    break
                dialer.check()
                continue
            try:
                message = decode(sock.recv())
            except MalformedError:
                continue
            heard_at = time.perf_counter()
            if type(message) is Reply and message.serial == self._serial:
                if "refused" in message.result:
                    raise RefusedError(*(Fault(*fault) for fault in message.result["refused"]))
                return message.result
            if type(message) is Refuse:
                raise RefusedError(Fault(dialer.address, message.reason))
            if type(message) is Standby:
                self._on_wait(message.reason)
        reason = dialer.silence(ANSWER_WITHIN)
        # A fresh socket, so that the command is not delivered to a coordinator that turns up later.
        dialer.dial()
        raise RunError(reason)
