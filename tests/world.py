"""A coordinator and its agents wired together in memory, over a network that misbehaves on a seed."""

import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from flockstep.agent.gaps import Gaps
from flockstep.agent.node import Node
from flockstep.common.timing import Timing
from flockstep.coordinator.dispatcher import Dispatcher
from flockstep.coordinator.lockstep import Lockstep
from flockstep.protocol import messages as m


@dataclass
class Weather:
    loss: float = 0.0
    duplication: float = 0.0
    reordering: float = 0.0


class Process:
    """What agent.process does around a node: greet the coordinator when it falls silent, and obey it."""

    def __init__(self, world, route, name, plant=None, join=None):
        self.world, self.route, self.name, self.join = world, route, name, join or {}
        self.address = f"ipc://{route.decode()}"
        self.own = plant is not None
        self.node = Node(self, plant)
        self.listeners, self.frozen, self.refusal = [], False, None
        self.granted, self.inbox = {}, []
        self.gaps = Gaps(lambda applied: self.tell(m.encode(applied)))
        self.hello()

    def hello(self):
        self.heard_at = self.world.now
        self.tell(
            m.encode(m.Hello(m.PROTOCOL, self.node.id or self.name, self.address, 0, self.own, self.join))
        )

    def tell(self, frame):
        self.world.post("coordinator", self.route, frame)

    def publish(self, frame):
        # Checked against what the coordinator sent, not against the node's own books.
        assert self.node.tick < self.granted[self.node.epoch], "ran past its grant"
        for address in self.listeners:
            if address not in self.world.unreachable:
                self.world.post("peer", address.removeprefix("ipc://").encode(), frame)

    def relink(self, listeners, *, redial):
        self.listeners = listeners

    def on_control(self, raw):
        self.heard_at = self.world.now
        if raw.startswith(m.GRANT_PREFIX):
            self.gaps.on_input(self.world.now)
        message = self.node.on_control(raw)
        if type(message) is m.Assign:
            self.gaps.on_assign(message)
        if type(message) is m.Greet:
            self.hello()
        if type(message) in (m.Dismiss, m.Refuse):
            if self.own:
                self.tell(m.encode(m.Closed("")))
            self.refusal = message.reason if type(message) is m.Refuse else None
            del self.world.processes[self.route]

    def read_inbox(self):
        while self.inbox and self.node.busy:
            self.node.on_peer(self.inbox.pop(0))


class World:
    def __init__(self, run, seed=0, weather=None, hosted=True, plants=None, hold=1, **timing):
        self.random, self.weather = random.Random(seed), weather or Weather()
        self.hosted, self.plants, self.hold = hosted, plants or {}, hold
        self.now, self.serial = 0.0, 0
        self.flight, self.exits, self.processes, self.replies, self.said = [], [], {}, {}, []
        self.unreachable = set()
        self.open(run, **timing)

    def open(self, run, **timing):
        """A coordinator starts, perhaps in place of one that was killed."""
        self.run = run
        run.on_text.append(self.said.append)
        self.lockstep = Lockstep(run, self, Timing(**timing), self.random.getrandbits(60), self.now)
        self.dispatcher = Dispatcher(self.lockstep)

    # The coordinator's port.

    def hosts(self, name):
        return self.hosted and self.run.origins.get(name) != "agent"

    def ticks_in_a_frame(self):
        return self.hold

    def spawn(self, name):
        return self.start(name, self.plants.get(name)).route

    def check_plant(self, join):
        pass

    def has_plant(self, name):
        return name in self.plants

    def hang_up(self, route):
        self.send(route, m.encode(m.Dismiss("hung up")))

    def kill(self, route):
        if self.processes.pop(route, None) and self.hosted:
            self.exits.append(route)

    def offload(self, work):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(work)

    def send(self, route, raw):
        message = m.decode(raw)
        if route == b"ctl":
            if type(message) is m.Reply:
                self.replies[message.serial] = message.result
            return True
        if route not in self.processes:
            return False
        if type(message) is m.Grant:
            self.processes[route].granted[message.epoch] = message.tick + message.ticks
        self.post("agent", route, raw)
        return True

    # The network.

    def post(self, kind, route, raw):
        if self.random.random() >= self.weather.loss:
            self.flight += [(kind, route, raw)] * (1 + (self.random.random() < self.weather.duplication))

    def step(self):
        if any(job.done() for job in self.lockstep.jobs):
            self.dispatcher.on_timer(self.now)
        elif self.exits and self.random.random() < 0.3:
            self.lockstep.on_exit(self.exits.pop(), "was killed", self.now)
        elif self.flight:
            shuffled = self.random.random() < self.weather.reordering
            self.deliver(*self.flight.pop(self.random.randrange(len(self.flight)) if shuffled else 0))
        else:
            self.now += 0.125
            for process in list(self.processes.values()):
                if not process.frozen and self.now - process.heard_at > 4:
                    process.hello()
            self.dispatcher.on_timer(self.now)

    def deliver(self, kind, route, raw):
        if kind == "coordinator":
            self.dispatcher.on_frame(route, raw, self.now)
        elif (process := self.processes.get(route)) and not process.frozen:
            process.on_control(raw) if kind == "agent" else process.inbox.append(raw)
            process.read_inbox()

    # What a test does.

    def start(self, name, plant=None, join=None):
        self.serial += 1
        route = b"p%d" % self.serial
        process = self.processes[route] = Process(self, route, name, plant, join)
        return process

    def process(self, name):
        return self.processes[self.lockstep.roster.seats[name].route]

    def ask(self, verb, arguments=None):
        self.serial += 1
        self.post("coordinator", b"ctl", m.encode(m.Command(m.PROTOCOL, self.serial, verb, arguments or {})))
        return self.serial

    def call(self, verb, arguments=None):
        serial = self.ask(verb, arguments)
        # The timer would answer too, but here it runs only while no message is on its way.
        self.until(lambda: serial in self.replies, lambda: self.dispatcher.commands.answer(self.now))
        return self.replies[serial]

    def until(self, condition, each_step=None):
        """Fails if the run ends or gets stuck before the condition holds."""
        for _ in range(500_000):
            if condition():
                return
            assert not self.lockstep.ending, f"the run ended first: {self.lockstep.ending}"
            if each_step:
                each_step()
            self.step()
        raise AssertionError(f"stuck: {self.said[-3:]}")

    def until_tick(self, tick):
        self.until(lambda: self.lockstep.barrier.tick >= tick)

    def finish(self, each_step=None):
        self.until(lambda: self.lockstep.ending, each_step)
        self.dispatcher.finish(0.0, self.now)
