"""An agent's process: find the coordinator, serve it until dismissed, and never wait without a reason."""

import contextlib
import logging
import math
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import zmq

from flockstep.agent.connections import READ_TIMEOUT, Connections
from flockstep.agent.gaps import Gaps
from flockstep.agent.life import ENDED, LEAVING, RUNNING, SEEKING, STOPPED, STOPPED_LEAVING, Life
from flockstep.agent.node import Node
from flockstep.agent.options import AgentOptions
from flockstep.agent.plants.own import CallInterrupted, Plant, PlantError, load_plant
from flockstep.agent.plants.timed import TimedPlant
from flockstep.common import termination
from flockstep.common.callbacks import ignore
from flockstep.common.errors import Fault, RefusedError, RunError
from flockstep.protocol import messages
from flockstep.protocol.messages import GRANT_PREFIX, Dismiss, Goodbye, Hello, OversizeError, Refuse
from flockstep.protocol.transport.sockets import Socket

log = logging.getLogger("flockstep")

HELLO_AFTER = 1.0
REDIAL_AFTER = 4.0
"""Seconds of silence. A live coordinator pings at least every two."""
LEAVE_WITHIN = 5.0
_RECEIPT_WITHIN = 2.0
_READABLE = int(zmq.POLLIN)


class Agent:
    """One agent's process: its node, its sockets and its clock.

    `on_contact` is called about once a second while the coordinator is heard, or is trusted.

    ends_at:     when it ends at the latest, once it has been told to
    reported:    the coordinator has heard how it ended
    """

    def __init__(
        self, options: AgentOptions, plant: Plant | None = None, on_contact: Callable[[], object] = ignore
    ) -> None:
        source: Plant | Callable[[], Plant] | None = plant
        if plant is None and options.plant is not None:
            scratch = None if options.scratch is None else Path(options.scratch)
            source = partial(load_plant, options.plant, options.id, self._ask_for_wiring, scratch)
        self.plant = None if source is None else TimedPlant(source, options.idle_after, options.close_timeout)
        self.name = options.id
        self.ends_at = math.inf
        self.reported = False
        self._options = options
        self._on_contact = on_contact
        self._life = Life()
        self._heard = False
        self._standby = ""
        self._run_id: int | None = None
        self._warned = 0
        self._gaps = Gaps(lambda applied: self._connections.dialer.send(applied))
        if self.plant is not None:
            self.plant.on_input = self._gaps.on_input

    @property
    def told_to_end(self) -> bool:
        return self.ends_at < math.inf

    @property
    def interrupted(self) -> bool:
        return self._life.stage in (STOPPED, STOPPED_LEAVING)

    @property
    def _done(self) -> bool:
        return self._life.stage in ENDED

    @property
    def _answered(self) -> bool:
        return self._run_id is not None or bool(self._standby)

    def leave(self) -> None:
        """Ask to leave the fleet in good order. Safe in a signal handler and from another thread."""
        within = LEAVE_WITHIN if self._answered else 0.0
        self.ends_at = min(self.ends_at, time.perf_counter() + within)
        self._life.move("leave")

    def stop(self) -> None:
        """End now, without asking. As safe as `leave`."""
        self.ends_at = min(self.ends_at, time.perf_counter())
        self._life.move("stop")

    def serve(self, on_start: Callable[[], object] = ignore) -> None:
        """Returns or raises once the plant is closed. `on_start` is called once the sockets are made."""
        try:
            self._connections = Connections(self._options)
        except BaseException:
            self._close_plant()
            raise
        with contextlib.closing(self._connections):
            try:
                self._open()
                on_start()
                self._loop()
            except CallInterrupted:
                self.stop()
            except BaseException as error:
                self._pass_on_warnings()
                if isinstance(error, PlantError | OversizeError):
                    self._connections.dialer.send(messages.Crash(str(error)))
                if (failure := self._end()) and not (self.reported and self._options.route):
                    log.error("error: %s", self._named(failure))
                if isinstance(error, PlantError):
                    raise self._named(error) from error.__cause__
                raise
            self._pass_on_warnings()
            if failure := self._end():
                raise self._named(failure) from failure.__cause__

    def _open(self) -> None:
        options, connections = self._options, self._connections
        connections.dial()
        if self.plant is not None and options.plant is not None and not self._done:
            log.info("opening the plant %s", options.plant)
            if options.route is None:
                connections.dialer.send(messages.Opening(options.id, options.join, False))
            self.plant.open()
        self._node = Node(connections, self.plant, self.plant.file if self.plant else None)
        self._heard_at = self._dialled_at = self._checked_at = time.perf_counter()
        if not self.told_to_end:
            self._hello(redial=connections.inbox is None)

    def _ask_for_wiring(self) -> messages.Wiring:
        """Asked again and again, since the coordinator may start later than its agents."""
        options, dialer = self._options, self._connections.dialer
        began = dialled_at = time.perf_counter()
        while not self.told_to_end:
            dialer.send(messages.Opening(options.id, options.join, True))
            if dialer.socket is None:
                time.sleep(HELLO_AFTER)
            elif dialer.socket.poll(int(1000 * HELLO_AFTER)):
                with contextlib.suppress(messages.MalformedError):
                    if type(message := messages.decode(dialer.socket.recv())) is messages.Wiring:
                        return message
                    if type(message) is Refuse:
                        raise RefusedError(Fault(options.connect, message.reason))
            dialer.check()
            if options.route is None and (now := time.perf_counter()) - dialled_at > REDIAL_AFTER:
                if now - began > options.wait:
                    raise RunError(dialer.silence(now - began))
                self._warn_of_silence(now - began)
                dialled_at = now
                self._connections.dial()
        raise CallInterrupted

    def _end(self) -> PlantError | None:
        """Close the plant, tell the coordinator how that went, and return the failure if there is one."""
        options, dialer = self._options, self._connections.dialer
        stage = self._life.stage
        if goodbye := stage is STOPPED_LEAVING or (stage is STOPPED and options.keep_place):
            dialer.send(Goodbye(keep_place=stage is STOPPED))
        failure = self._close_plant()
        if (options.route or self._answered) and (self.plant is not None or goodbye):
            dialer.send(messages.Closed(str(failure or "")))
            # Without an answer, the coordinator might see us gone before it has read that.
            control, deadline = dialer.socket, time.perf_counter() + _RECEIPT_WITHIN
            while control is not None and not self.reported:
                if not control.poll(max(0, int(1000 * (deadline - time.perf_counter())))):
                    break
                self.reported = control.recv() == messages.encode(messages.Receipt())
        return failure

    def _pass_on_warnings(self) -> None:
        if self._run_id is not None and (own := self._node.own) is not None:
            for text in own.warnings[self._warned :]:
                self._warned += 1
                self._connections.dialer.send(messages.Warn(text))
                if self._options.route is None:
                    log.warning("warning: %s", text)

    def _close_plant(self) -> PlantError | None:
        try:
            if self.plant is not None:
                with termination.hang_up_held_back():
                    self.plant.close()
        except PlantError as error:
            return error
        return None

    def _named(self, error: PlantError) -> PlantError:
        return PlantError(f"agent {self.name}: {error}" if self.name else str(error))

    def _loop(self) -> None:
        while not self._done:
            control, inbox = self._connections.dialer.socket, self._connections.inbox
            if control is None or inbox is None:
                time.sleep(READ_TIMEOUT)
            else:
                # An idle node leaves its sources' messages queued.
                watched = [(control, _READABLE), (inbox, _READABLE)][: 1 + self._node.busy]
                if zmq.zmq_poll(watched, math.ceil(1000 * self._at_most(HELLO_AFTER))):
                    while not self._done and zmq.zmq_poll(watched[:1], 0):
                        self._on_control(control.recv())
                    self._read_blocking(control, inbox)
            if self.plant is not None and time.perf_counter() >= self.plant.idle_at and not self._done:
                self.plant.idle()
                log.info("tick %d is overdue, so the plant is idle until its next input", self._node.tick)
            self._pass_on_warnings()
            self._keep_contact()

    def _at_most(self, seconds: float) -> float:
        """A wait that does not make `idle()` late, nor the answer to a signal where there is a plant."""
        if self.plant is None:
            return seconds
        return max(0.0, min(seconds, 2 * READ_TIMEOUT, self.plant.idle_at - time.perf_counter()))

    def _read_blocking(self, control: Socket, inbox: Socket) -> None:
        """Work for a moment with blocking reads of the socket that matters, which cost less than polls."""
        node, life, clock = self._node, self._life, time.perf_counter
        from_coordinator, from_source = control.recv, inbox.recv
        until = clock() + self._at_most(2 * READ_TIMEOUT)
        with contextlib.suppress(zmq.Again):
            while clock() < until and life.stage not in ENDED:
                if node.busy:
                    node.on_peer(from_source())
                else:
                    self._on_control(from_coordinator())

    def _on_control(self, frame: bytes) -> None:
        self._heard = True
        if self._gaps.paced and self.plant is None and frame.startswith(GRANT_PREFIX):
            # A paced grant is of one tick, and a simulated plant gets its input at once.
            self._gaps.on_input(time.perf_counter())
        if (message := self._node.on_control(frame)) is None:
            return
        if type(message) is Dismiss:
            log.info("%s", message.reason)
            self._life.move("dismiss")
        elif type(message) is Refuse:
            raise RefusedError(Fault(self._options.connect, message.reason))
        elif type(message) is messages.Standby:
            if message.reason != self._standby:
                log.info("%s", message.reason)
            self._standby = message.reason
            self._life.move("standby")
        elif type(message) is messages.Greet and not self.told_to_end:
            self._hello(redial=False)
        elif type(message) is messages.Assign:
            self._gaps.on_assign(message)
            if self.plant is not None and self.plant.file is None:
                self.plant.period = message.period
            if message.run_id != self._run_id:
                self._life.move("assign")
                self._run_id, self.name = message.run_id, message.id
                log.info("running as agent %s from tick %d", message.id, message.tick)

    def _keep_contact(self) -> None:
        now = time.perf_counter()
        if self._heard:
            self._heard, self._heard_at = False, now
        if (stage := self._life.stage) is LEAVING:
            self._connections.dialer.send(Goodbye())
            if now >= self.ends_at or now - self._heard_at > REDIAL_AFTER:
                self._life.move("give up")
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
        if silent < REDIAL_AFTER and stage is not SEEKING:
            self._on_contact()
        if now - max(self._heard_at, self._dialled_at) > REDIAL_AFTER or self._connections.inbox is None:
            if now - self._dialled_at > REDIAL_AFTER:
                self._dialled_at = now
                self._warn_of_silence(silent)
            self._hello(redial=True)
        elif silent > (HELLO_AFTER if stage is RUNNING else HELLO_AFTER / 2):
            self._hello(redial=False)

    def _warn_of_silence(self, silent: float) -> None:
        left = round(self._options.wait - silent, 0)
        log.warning("%s Trying for %g s more.", self._connections.dialer.silence(silent), left)

    def _hello(self, *, redial: bool) -> None:
        options, connections = self._options, self._connections
        if not redial or connections.dial():
            who = messages.PROTOCOL, self.name, connections.address, os.getpid(), self.plant is not None
            rewindable = bool(self.plant and self.plant.file and self.plant.file.saves)
            hello = Hello(*who, options.join, float(options.close_timeout), options.simulated, rewindable)
            connections.dialer.send(hello)
