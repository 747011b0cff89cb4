"""Serving `ctl`: a verb is answered once it has taken effect, and says why while it has not."""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from flockstep.common.errors import Fault, InputError, RefusedError
from flockstep.coordinator.barrier import Phase
from flockstep.coordinator.changes import Brought, apply_change, apply_join, defer_join
from flockstep.coordinator.lockstep import Lockstep
from flockstep.coordinator.refusals import refusing
from flockstep.coordinator.roster import GONE
from flockstep.coordinator.status import Status
from flockstep.fleet.events import Event, Join
from flockstep.protocol.messages import Command, Reply, Standby, encode
from flockstep.protocol.public_json import ChangeJson, ClockJson
from flockstep.recording.format import Logged
from flockstep.recording.reader import event_entry

_MOST_OPEN = 1000
_REMEMBERED = 1000
_REMIND_EVERY = 0.5

Answer = Mapping[str, Any]
Outcome = Answer | Callable[[], Answer | None]


class _Arguments(BaseModel):
    """The base of a verb's arguments, which admits no others."""

    model_config = ConfigDict(extra="forbid", strict=True)

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(arguments)
        except ValidationError as error:
            raise RefusedError(*(Fault(str(e["loc"][0]), e["msg"]) for e in error.errors())) from None


class _Step(_Arguments):
    """The arguments of step."""

    ticks: Annotated[int, Field(ge=1, le=10**12)] = 1


class _Watch(_Arguments):
    """The arguments of watch."""

    since: Annotated[int, Field(ge=0, le=2**62)] = 0
    agent: str | None = None


@dataclass
class _Request:
    """A command that has not been answered yet.

    `result` is set once the verb is carried out, and gives None until its effect shows.
    """

    route: bytes
    serial: int
    reminded_at: float
    result: Callable[[], Answer | None] | None = None


class Commands:
    """The handler of commands, which keeps each until it can be answered."""

    def __init__(self, lockstep: Lockstep) -> None:
        self._lockstep = lockstep
        self._status = Status(lockstep)
        self._open: list[_Request] = []
        self._seen: dict[tuple[bytes, int], None] = {}

    def on_command(self, route: bytes, command: Command, now: float) -> None:
        if (route, command.serial) in self._seen or len(self._open) >= _MOST_OPEN:
            self._lockstep.count_dropped()
            return
        self._seen[route, command.serial] = None
        if len(self._seen) > _REMEMBERED:
            del self._seen[next(iter(self._seen))]
        request = _Request(route, command.serial, now)
        self._open.append(request)
        run, verb, arguments = self._lockstep.run, command.verb, command.arguments
        if verb in ("status", "watch"):
            self._carry_out(request, lambda: self._report(verb, arguments, now))
        elif verb == "join":

            def join(new: Brought) -> None:
                check = self._lockstep.port.check_plant
                self._carry_out(request, lambda: self._change(apply_join(run, arguments, "ctl", new, check)))

            defer_join(self._lockstep, arguments, join)
        else:
            self._lockstep.defer(lambda: self._carry_out(request, lambda: self._do(verb, arguments)))

    def answer(self, now: float) -> None:
        """Reply to whatever has taken effect, and tell the others what they wait for."""
        lockstep = self._lockstep
        for request in list(self._open):
            result = request.result() if request.result else None
            if result is None and lockstep.ending is not None:
                problem = f"the run ended at tick {lockstep.barrier.tick}, before that was done"
                result = _refusal(Fault("", problem))
            if result is not None:
                self._open.remove(request)
                lockstep.port.send(request.route, _reply(request.serial, result))
            elif now - request.reminded_at > _REMIND_EVERY:
                request.reminded_at = now
                moving = lockstep.barrier.phase is Phase.BETWEEN or now - lockstep.watchdog.moved_at < 1
                reason = f"at tick {lockstep.barrier.tick}" if moving else lockstep.watchdog.holdup(now)
                if moving and lockstep.jobs:
                    reason += ", designing a newcomer's controller"
                lockstep.port.send(request.route, encode(Standby(reason)))

    def _carry_out(self, request: _Request, act: Callable[[], Outcome]) -> None:
        self._warned = len(self._lockstep.run.warnings)
        try:
            with refusing("this command"):
                result = act()
        except InputError as error:
            result = _refusal(*error.faults)
        request.result = result if callable(result) else lambda: result
        self.answer(self._lockstep.now)

    def _report(self, verb: str, arguments: dict[str, Any], now: float) -> Answer:
        if verb == "status":
            return self._status.status(now)
        return self._status.watch(now, **dict(_Watch.of(arguments)))

    def _do(self, verb: str, arguments: dict[str, Any]) -> Outcome:
        lockstep, barrier = self._lockstep, self._lockstep.barrier
        if verb == "change":
            return self._change(apply_change(lockstep.run, arguments, "ctl"))
        if verb == "stop":
            lockstep.end("stopped", lockstep.now)
            lockstep.save()
            return self._at("stopped")
        if verb not in ("pause", "step", "resume"):
            raise RefusedError(Fault("", f"there is no verb {verb[:40]!r}", "See `flockstep ctl --help`."))
        ticks = _Step.of(arguments).ticks if verb == "step" else 0
        lockstep.pause_after(None if verb == "resume" else ticks)
        hold = lockstep.hold

        def reached() -> Answer | None:
            if hold is not None and barrier.tick < hold <= (lockstep.hold or 0) and lockstep.ending is None:
                return None
            if lockstep.ending is None:
                lockstep.save()
            return self._at("ended" if lockstep.ending else "running" if lockstep.hold is None else "paused")

        return reached

    def _change(self, event: Event) -> Outcome:
        lockstep, run = self._lockstep, self._lockstep.run
        run.save()
        entry = event_entry(Logged(run.fleet.tick, "ctl", event))
        text, warnings = f"{entry['text']} at tick {run.fleet.tick}", run.warnings[self._warned :]
        result: ChangeJson = {**entry, "warnings": warnings, "text": text}
        if not isinstance(event, Join):
            return result
        seat = lockstep.roster.seats[event.id]

        def started() -> Answer | None:
            if seat.address:
                return result
            if seat.state is GONE:
                return _refusal(Fault("", f"agent {seat.id} did not start", "The run's output says why."))
            return None

        return started

    def _at(self, state: str) -> ClockJson:
        tick = self._lockstep.barrier.tick
        return {"tick": tick, "state": state, "text": f"{state} at tick {tick}"}


def _reply(serial: int, result: Answer) -> bytes:
    try:
        with refusing("sending the answer"):
            return encode(Reply(serial, dict(result)))
    except InputError as error:
        return encode(Reply(serial, dict(_refusal(*error.faults))))


def _refusal(*faults: Fault) -> Answer:
    return {"refused": [astuple(fault) for fault in faults]}
