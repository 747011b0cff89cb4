"""Every frame that reaches the coordinator is decoded here, and goes to the part that it is for."""

from flockstep.common.errors import InputError
from flockstep.coordinator.admission import Admission
from flockstep.coordinator.commands import Commands
from flockstep.coordinator.lockstep import Lockstep
from flockstep.coordinator.refusals import refusing
from flockstep.coordinator.wiring import answer_opening
from flockstep.protocol import messages
from flockstep.protocol.transport.keys import Role
from flockstep.simulation.own_members import warn_once

_FROM_AGENTS = (
    messages.Hello,
    messages.Opening,
    messages.Pong,
    messages.Goodbye,
    messages.Closed,
    messages.Warn,
)


class Dispatcher:
    """The receiver of all frames, which hands each to the lock step, the admission or the commands."""

    def __init__(self, lockstep: Lockstep) -> None:
        self.lockstep = lockstep
        self.commands = Commands(lockstep)
        self._admission = Admission(lockstep)
        self._by_route = lockstep.roster.by_route

    def on_frame(self, route: bytes, raw: bytes, now: float, role: Role | None = None) -> None:
        """`role` is that of the sender's key; None where there are no keys, or the sender has a seat."""
        lockstep, seat = self.lockstep, self._by_route.get(route)
        try:
            if seat is None and len(raw) > messages.MAX_UNSEATED:
                raise messages.MalformedError
            message = messages.decode(raw)
        except messages.MalformedError as error:
            self._turn_away(route, str(error) if isinstance(error, messages.VersionError) else None)
            return
        if seat is not None and type(message) not in (messages.Hello, messages.Opening):
            lockstep.on_seated(seat, message, now)
            return
        if type(message) in _FROM_AGENTS and role != "control":
            self._from_unseated(route, message, now)
        elif type(message) is messages.Command and role != "agent":
            self.commands.on_command(route, message, now)
        elif type(message) is messages.Hello or type(message) is messages.Command:
            wanted = "agent" if type(message) is messages.Hello else "control"
            self._turn_away(route, f"the {role} key may not do this. Use the {wanted} key.")
        else:
            self._turn_away(route, None)
        lockstep.advance(now)

    def on_timer(self, now: float) -> None:
        self.lockstep.on_timer(now)
        self.commands.answer(now)

    def finish(self, began: float, now: float) -> None:
        """Once the run has an ending: record it, and leave nobody waiting."""
        self.lockstep.finish(began, now)
        self._admission.finish()
        self.commands.answer(now)

    def _from_unseated(self, route: bytes, message: messages.Message, now: float) -> None:
        lockstep = self.lockstep
        if type(message) is messages.Closed:
            lockstep.closings.on_closed(route, message)
        elif type(message) is messages.Warn:
            if closing := lockstep.closings.pending.get(route):
                warn_once(lockstep.run, closing.name, message.text)
        elif lockstep.ending is not None:
            # Only the plants' closing is still waited for.
            return
        elif type(message) is messages.Hello:
            self._admission.on_hello(route, message, now)
        elif type(message) is messages.Goodbye:
            self._admission.on_goodbye(route)
        elif type(message) is messages.Opening and message.asks:
            lockstep.port.send(route, self._wiring(message))
        elif type(message) is messages.Opening:
            who = f"agent {message.id[:200]}" if message.id else "an agent"
            lockstep.run.say(f"{who} is opening its plant")
        else:
            # It has thawed, and answers the pings from before it lost its place.
            lockstep.port.send(route, messages.encode(messages.Greet()))

    def _wiring(self, opening: messages.Opening) -> bytes:
        try:
            with refusing("reading this agent's model"):
                return messages.encode(answer_opening(self.lockstep.run, opening))
        except InputError as error:
            return messages.encode(messages.Refuse(str(error)))

    def _turn_away(self, route: bytes, reason: str | None) -> None:
        self.lockstep.count_dropped()
        if reason is not None:
            self.lockstep.port.send(route, messages.encode(messages.Refuse(reason)))
