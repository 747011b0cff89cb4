"""A live run on this machine: the coordinator's socket, its private folder, and the agents that it starts."""

import contextlib
import itertools
import math
import os
import secrets
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import zmq

from flockstep.common.errors import Fault, InputError
from flockstep.common.threads import in_a_thread
from flockstep.common.timing import LONGEST_WAIT, Timing
from flockstep.coordinator import registry
from flockstep.coordinator.dispatcher import Dispatcher
from flockstep.coordinator.lockstep import Lockstep
from flockstep.coordinator.server import Server
from flockstep.deploy.local import crowding
from flockstep.deploy.local.launcher import make_launcher, reserve_files
from flockstep.deploy.local.plants import OwnPlants
from flockstep.fleet.events import Join
from flockstep.protocol.transport import addresses
from flockstep.protocol.transport.dialer import new_route
from flockstep.protocol.transport.keys import Keys, make_keys
from flockstep.scenario.spec import Spec
from flockstep.simulation.run_state import RunState


@dataclass(frozen=True)
class Setup:
    """The settings of a live run on this machine.

    starts_agents: False waits for them instead, and starts only those that `ctl add` asks for
    plants:  by agent or model, a user's factory or file, or None where somebody else starts that agent
    """

    timing: Timing = field(default_factory=Timing)
    bind: str | None = None
    keys: Path | None = None
    insecure: bool = False
    starts_agents: bool = True
    plants: Mapping[str, str | None] = field(default_factory=dict)
    paused: bool = False


class Session:
    """A live run's hold on this machine, and the coordinator's port to it.

    Entering binds the socket, so that a bad address is refused before a recording is made.

    `address` and `keys` are what a client on this machine needs.
    """

    def __init__(self, setup: Setup, spec: Spec) -> None:
        _check_rate(setup.timing.rate)
        self._plants = OwnPlants(setup.plants, spec)
        reserve_files(spec.graph)
        self.setup = setup
        self.keys = None if setup.keys is None else setup.keys.resolve()
        self._interrupted: str | None = None
        self._spawned = itertools.count()
        self._locks: dict[str, int] = {}
        self._peer_options: dict[str, str] = {}

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._folder = stack.enter_context(registry.run_folder())
            address = self._address_to_bind()
            keys = None if self.keys is None else Keys.load(self.keys, "coordinator")
            if self.keys is not None and self.setup.starts_agents:
                Keys.load(self.keys, "agent")
            self._server = stack.enter_context(contextlib.closing(Server(address, keys)))
            self.bound = self._server.address
            self.address = self.bound.replace(addresses.EVERYWHERE, "127.0.0.1").replace("[::]", "[::1]")
            launcher = make_launcher(self._folder, self.setup.timing)
            self._launcher = stack.enter_context(contextlib.closing(launcher))
            self.send = self._server.send
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def interrupt(self, ending: str = "interrupted") -> None:
        """Safe in a signal handler and from another thread."""
        self._interrupted = self._interrupted or ending

    def run(self, run: RunState, began: float, on_gathered: Callable[[], object] | None = None) -> None:
        """Advance the run to its end. `began` is when the user asked, by `time.perf_counter`."""
        setup, self._run, self._on_gathered = self.setup, run, on_gathered
        self._own_before = set(run.fleet.own)
        run.expect_own_plants(self._plants.named)
        for warning in self._plants.warnings:
            run.warn(warning)
        self._came_alone = {name for name, origin in run.origins.items() if origin == "agent"}
        run.writer.session("run" if setup.starts_agents else "coordinator", setup.timing)
        run.save()
        keys = self.agent_options()["keys"]
        note = registry.LiveRun(run.spec.name, self.address, keys, setup.insecure, os.getpid())
        registry.announce(self._folder, note)
        run_id = secrets.randbits(60)
        lockstep = self._lockstep = Lockstep(run, self, setup.timing, run_id, time.perf_counter())
        lockstep.pause_after(0 if setup.paused else None)
        dispatcher = Dispatcher(lockstep)
        self._server.serve(dispatcher, self._on_timer, lambda: lockstep.ending)
        dispatcher.finish(began, time.perf_counter())
        self._server.serve(dispatcher, self._on_timer, lambda: not lockstep.closings.pending)
        lockstep.record_closings()

    def hosts(self, name: str) -> bool:
        if name in self._plants.by_agent:
            return self._plants.by_agent[name] is not None
        origin = self._run.origins.get(name)
        # No simulation takes an own plant's place, unless `ctl add` has just asked for that.
        had_a_plant = name in self._run.own_places and (origin != "ctl" or name in self._own_before)
        if had_a_plant and self._plant(name) is None:
            return False
        if not self.setup.starts_agents:
            return origin == "ctl" or (origin != "agent" and self._plant(name) is not None)
        # On resuming, an agent that once joined by itself is started here too.
        return origin != "agent" or name in self._came_alone

    def has_plant(self, name: str) -> bool:
        return name in self._plants.by_agent or (self._plant(name) is not None and self.hosts(name))

    def check_plant(self, join: Join) -> None:
        self._plants.check_joiner(join)

    def ticks_in_a_frame(self) -> int:
        all_here = self.setup.starts_agents and not self.setup.plants
        return crowding.ticks_in_a_frame(len(self._run.fleet.graph.sources)) if all_here else 1

    def spawn(self, name: str) -> bytes:
        route, plant = new_route(), self._plant(name)
        order: dict[str, Any] = {"id": name, "route": route.decode(), "plant": plant, **self.agent_options()}
        unpaced = self.setup.timing.rate is None and not self.setup.plants
        agents = len(self._run.fleet.graph.sources)
        order["cores"] = crowding.cores_for(next(self._spawned), agents) if unpaced else None
        if plant is not None:
            order["path"] = [str(Path.cwd()), *sys.path]
            order["lock"] = str(self._folder / f"plant-{self._locks.setdefault(name, len(self._locks))}")
            order["scratch"] = str(self._folder)
        self._launcher.spawn(order)
        return route

    def hang_up(self, route: bytes) -> None:
        self._launcher.hang_up(route.decode())

    def kill(self, route: bytes) -> None:
        self._launcher.kill(route.decode())

    def offload(self, work: Callable[[], Any]) -> Future[Any]:
        return in_a_thread(work)

    def agent_options(self) -> dict[str, Any]:
        """How an agent on this machine reaches the coordinator, and is reached by agents anywhere."""
        keys = None if self.keys is None else str(self.keys)
        timing = self.setup.timing
        options = {"connect": self.address, "keys": keys, "insecure": self.setup.insecure}
        options |= self._peer_options
        return options | {"idle_after": timing.idle_after, "close_timeout": timing.close_timeout}

    def _plant(self, name: str) -> str | None:
        if not self.setup.plants:
            return None
        return self._plants.of(name, self._run.fleet.membership.by_member().get(name))

    def _on_timer(self, now: float) -> None:
        if self._interrupted and self._lockstep.ending is None:
            self._lockstep.end(self._interrupted, now)
            return
        for route, how in self._launcher.exits():
            self._lockstep.on_exit(route.encode(), how, now)
        if self._on_gathered is not None and not (self._lockstep.roster.absent or self._lockstep.ending):
            self._on_gathered()
            self._on_gathered = None
        if self._came_alone or self._own_before:
            self._came_alone.intersection_update(self._lockstep.roster.seats)
            self._own_before.intersection_update(self._lockstep.roster.seats)

    def _address_to_bind(self) -> str:
        if self.setup.bind is not None:
            address = addresses.resolve_to_bind(self.setup.bind, "--bind")
            protected = self.setup.insecure or self.keys is not None
            addresses.require_protection(address, "--bind", protected=protected)
            if not address.is_loopback:
                any_port = str(addresses.Tcp(address.host, 0))
                self._peer_options = {"bind": any_port, "advertise": addresses.BESIDE_COORDINATOR}
            return str(address)
        if zmq.has("ipc"):
            return f"ipc://{self._folder / 'coordinator'}"
        if self.keys is None:
            # Any user can reach a loopback port, so the run gets keys of its own.
            self.keys = self._folder / "keys"
            make_keys(self.keys)
        return "tcp://127.0.0.1:*"


def _check_rate(rate: float | None) -> None:
    """It may come from the scenario's dt, or from a recording."""
    if rate is not None and not 1 / LONGEST_WAIT <= rate < math.inf:
        remedy = f"Give a finite rate of at least {1 / LONGEST_WAIT:g} Hz, or do not pace the run."
        raise InputError(Fault("rate", f"a run cannot be paced at {rate:g} Hz", remedy))
