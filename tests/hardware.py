"""Running fleets that have the plant of `lab_rig.py` as agent 2, and reading what was done to it."""

import itertools
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

from commands import eventually

import flockstep

PLANT = "lab_rig:Rig"
PERIOD = 0.05
FOREVER = "--realtime", "--forever"
WHOLE = ["open", "apply", "close", "closed"]


class Called(NamedTuple):
    name: str
    at: float
    u: float
    pid: int


class Lab:
    def __init__(self, shell):
        self.shell, self.folder = shell, shell.folder
        shutil.copy(Path(__file__).with_name("lab_rig.py"), self.folder)

    def scenario(self, **keys):
        room = {"time": "continuous", "A": -1, "B": 1, "C": 1, "disturbances": [{"hz": 0}]}
        fleet = {"models": {"room": room}, "agents": 3, "graph": {"kind": "chain"}, "dt": PERIOD}
        return self.shell.write(flockstep.Scenario(**{**fleet, "reference": {"constant": 1}, **keys}))

    async def run(self, *options, settings=None, **keys):
        words = "run", self.scenario(**keys), "--plant", f"2={PLANT}", "--out", "run.flock", "--json"
        return await self.shell.start(*words, *options, **settings or {})

    async def apart(self, *options, agent=(), **keys):
        """A coordinator, and its agents by id, each started by hand."""
        words = "coordinator", self.scenario(**keys), "--bind", "tcp://127.0.0.1:*", "--out", "run.flock"
        self.coordinator = await self.shell.start(*words, "--json", *options)
        own = {"2": ("--plant", PLANT, *agent)}
        return self.coordinator, {name: await self.agent("--id", name, *own.get(name, ())) for name in "123"}

    async def agent(self, *options):
        return await self.shell.start("agent", "--connect", await self.coordinator.address(), *options)

    async def script(self, text):
        self.scenario()
        (self.folder / "script.py").write_text(text)
        return await self.shell.start("script.py", program=[sys.executable])

    def make(self, trouble):
        (self.folder / trouble).touch()

    def mend(self, trouble):
        (self.folder / trouble).unlink()

    def calls(self, name=None):
        log = self.folder / "calls.log"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        every = [Called(n, float(at), float(u), int(pid)) for n, at, u, pid in map(str.split, lines)]
        return [call for call in every if name in (None, call.name)]

    def story(self):
        """The calls in order, with each run of inputs as one. A busy machine may add an idle anywhere."""
        return [name for name, _ in itertools.groupby(c.name for c in self.calls() if c.name != "idle")]

    async def called(self, name, times=1):
        """Wait for that many more calls, and return the last."""
        return await self.has(name, len(self.calls(name)) + times)

    async def has(self, name, times=1):
        return (await eventually(lambda: self.calls(name)[times - 1 :], f"{times} of {name}"))[0]
