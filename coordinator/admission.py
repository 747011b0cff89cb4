"""Answering Hello: a process takes a vacant place, waits for a scripted one, joins live, or is refused."""

from dataclasses import replace
from functools import partial
from typing import Any

from flockstep.common.errors import InputError
from flockstep.coordinator.changes import Brought, apply_join, defer_join, free_id
from flockstep.coordinator.lockstep import Lockstep
from flockstep.coordinator.refusals import refusing
from flockstep.coordinator.roster import LOST, Seat
from flockstep.fleet.events import Event, Join, Leave, Links
from flockstep.protocol.messages import Dismiss, Hello, Message, Refuse, Standby, encode

_MOST_WAITING = 10_000
_REPLACED = b"\0"
"""How ZeroMQ renames a connection when its agent dials again. What is still queued on it is no rival's."""
_JOINING = Standby("joining between two ticks")


class Admission:
    """The handler of Hello. An agent repeats that until it has a place, so an answer may be put off."""

    def __init__(self, lockstep: Lockstep) -> None:
        self._lockstep = lockstep
        self._run, self._roster = lockstep.run, lockstep.roster
        self._early: dict[str, tuple[bytes, Hello]] = {}
        self._claims: dict[bytes, float] = {}
        self._joining: set[bytes] = set()
        lockstep.run.on_event.append(self._on_event)

    def on_hello(self, route: bytes, hello: Hello, now: float) -> None:
        lockstep = self._lockstep
        if not hello.address.startswith(("tcp://", "ipc://")) or len(hello.address) > 300:
            lockstep.count_dropped()
        elif route.startswith(_REPLACED):
            return
        elif farewell := lockstep.supervisor.dismissed.get(route):
            self._send(route, Dismiss(farewell))
        elif seat := self._roster.by_route.get(route):
            self._seat(seat, route, hello, now)
        elif route in self._joining:
            self._send(route, _JOINING)
        else:
            self._place(route, hello, now)

    def on_goodbye(self, route: bytes) -> None:
        """From a process that has no place yet. Its successor must not find the turn taken."""
        self._early = {name: early for name, early in self._early.items() if early[0] != route}
        self._send(route, Dismiss("this agent has no place in the fleet, so there is nothing to leave"))

    def finish(self) -> None:
        """Send home those who still wait for a place, unless the run may yet be resumed."""
        if self._lockstep.ending is not None and self._lockstep.ending[0] != "interrupted":
            for route in [*self._joining, *(route for route, _ in self._early.values())]:
                self._send(route, Dismiss("the run ended before this agent's turn"))

    def _place(self, route: bytes, hello: Hello, now: float) -> None:
        scripted = self._run.upcoming_joins()
        name = hello.id
        if not name and not hello.join:
            free = [seat.id for seat in self._roster.absent.values() if not seat.route]
            free += [other for other in scripted if self._early.get(other, (route,))[0] == route]
            free.sort(key=lambda other: (other in self._run.own_places) != hello.own_plant)
            name = next((other for other in free if not self._lockstep.port.hosts(other)), "")
        seat = self._roster.seats.get(name)
        if name in self._run.own_places and not (hello.own_plant or hello.simulated):
            remedy = "Start it with --plant again, or with --simulated to have a simulation take its place."
            self._send(route, Refuse(f"agent {name} had its own plant, and this one has none. {remedy}"))
        elif seat and seat.state is LOST:
            self._send(route, Standby(f"agent {name} was given up, and joins again once it has been dropped"))
        elif seat and not seat.route:
            self._seat(seat, route, hello, now)
        elif seat and (seat.hosted or name not in scripted):
            # Where the script has the holder leave and return, a second process waits for the return.
            self._contest(seat, route, hello, now)
        elif name in scripted and self._lockstep.port.hosts(name):
            self._send(route, Refuse(f"the id {name} is kept for a scripted join. Choose another --id."))
        elif name in scripted:
            self._early[name] = route, hello
            self._send(route, Standby(f"agent {name} joins at tick {scripted[name]}"))
        elif len(self._joining) < _MOST_WAITING:
            self._joining.add(route)
            self._send(route, _JOINING)
            defer_join(self._lockstep, hello.join | {"id": hello.id}, partial(self._join, route, hello))

    def _contest(self, seat: Seat, route: bytes, hello: Hello, now: float) -> None:
        """The holder may be a dead process whose successor this is, so ask it before refusing."""
        if len(self._claims) > _MOST_WAITING:
            self._claims.clear()
        if seat.hosted or seat.since > self._claims.setdefault(route, now):
            self._claims.pop(route, None)
            holder = f"process {seat.pid} at {seat.address}" if seat.address else "a process that is starting"
            self._send(route, Refuse(f"the id {seat.id} is in use by {holder}. Choose another --id."))
            return
        self._lockstep.watchdog.ping(seat, now)
        if seat.cut_at is not None:
            self._lockstep.fail(seat, "its connection closed", now)
            if self._lockstep.ending is None:
                self._place(route, hello, now)
        else:
            self._send(route, Standby(f"waiting to see whether the holder of the id {seat.id} is alive"))

    def _seat(self, seat: Seat, route: bytes, hello: Hello, now: float) -> None:
        self._claims.pop(route, None)
        self._lockstep.connect(seat, route, hello, now)
        if not seat.hosted:
            self._send(route, Standby(f"connected as agent {seat.id}"))

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Join) and event.id in self._early:
            seat, (route, hello) = self._roster.seats[event.id], self._early.pop(event.id)
            if not seat.route and route not in self._roster.by_route:
                self._seat(seat, route, hello, self._lockstep.now)

    def _join(self, route: bytes, hello: Hello, new: Brought) -> None:
        self._joining.discard(route)
        if hello.id in self._roster.seats:
            return
        if not hello.join and (tick := self._left_by_script(hello.id)) is not None:
            # An engine that continues a run starts every agent again, and that must not undo the script.
            reason = f"agent {hello.id} left at tick {tick}, as scripted. To join anyway, give --listens-to"
            self._send(route, Dismiss(reason))
            return
        name = hello.id or free_id(self._run)
        self._early[name] = route, hello
        try:
            with refusing("this join"):
                self._add(name, hello, new)
            self._run.save()
        except InputError as error:
            self._send(route, Refuse(str(error)))
        finally:
            self._early.pop(name, None)

    def _add(self, name: str, hello: Hello, new: Brought) -> None:
        if name in self._run.former and not hello.join.get("listens_to"):
            self._run.apply(self._old_place(self._run.former[name]), "agent")
            return
        options: dict[str, Any] = {**hello.join, "id": name}
        if not options.get("listens_to") and not options.get("root"):
            options["listens_to"] = [next(iter(self._roster.seats))]
        apply_join(self._run, options, "agent", new)

    def _left_by_script(self, name: str) -> int | None:
        for tick, event in reversed(self._run.spec.events):
            if tick <= self._run.fleet.tick and isinstance(event, Join | Leave) and event.id == name:
                return tick if isinstance(event, Leave) else None
        return None

    def _old_place(self, join: Join) -> Join:
        def present(links: Links) -> Links:
            return tuple(link for link in links if link[0] in self._roster.seats)

        # With nobody left to listen to, it could never catch up before being heard.
        fallback = () if join.root else ((next(iter(self._roster.seats)), self._run.spec.usual_link),)
        return replace(join, listens_to=present(join.listens_to) or fallback, heard_by=present(join.heard_by))

    def _send(self, route: bytes, message: Message) -> None:
        self._lockstep.port.send(route, encode(message))
