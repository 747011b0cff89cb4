"""Driving the real command, with real processes."""

import asyncio
import contextlib
import json
import re
import sys
import time

import psutil

from flockstep.coordinator.client import Client
from flockstep.scenario import spec_to_dict

DEADLINE = 90


async def eventually(condition, what="a condition"):
    deadline = time.monotonic() + DEADLINE
    while not (value := await asyncio.to_thread(condition)):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.02)
    return value


class Command:
    def __init__(self, process):
        self.process, self.pid, self.out, self.err = process, process.pid, "", ""
        self.keys = None
        self._readers = asyncio.gather(self._read("out", process.stdout), self._read("err", process.stderr))

    async def _read(self, name, stream):
        while line := await stream.readline():
            setattr(self, name, getattr(self, name) + line.decode())

    async def said(self, pattern):
        def search():
            over = self._readers.done()
            found = re.search(pattern, self.err)
            assert found or not over, self.err
            return found

        return await eventually(search, repr(pattern))

    async def ended(self, code=0):
        await asyncio.wait_for(asyncio.gather(self._readers, self.process.wait()), DEADLINE)
        assert self.process.returncode == code, self.out + self.err
        assert "Traceback" not in self.err, self.err
        return self

    @property
    def json(self):
        return json.loads(self.out)

    async def address(self):
        return (await self.said(r"coordinator at ([^\s,]+)"))[1]

    async def call(self, verb, arguments=None):
        with Client(await self.address(), self.keys) as client:
            return await asyncio.to_thread(client.call, verb, arguments)

    async def status(self, condition=lambda status: status["tick"] > 0):
        with Client(await self.address(), self.keys) as client:
            return await eventually(lambda: condition(status := client.call("status")) and status, "a status")

    async def pids(self):
        status = await self.status(lambda status: all(agent["pid"] for agent in status["agents"]))
        return {agent["id"]: agent["pid"] for agent in status["agents"]}


class Shell:
    def __init__(self, folder, runs):
        self.folder, self.runs, self._commands = folder, runs, []

    async def start(self, *arguments, program=(sys.executable, "-m", "flockstep"), **options):
        pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE, "limit": 2**24}
        process = await asyncio.create_subprocess_exec(
            *program,
            *map(str, arguments),
            cwd=self.folder,
            stdin=asyncio.subprocess.DEVNULL,
            **pipes,
            **options,
        )
        self._commands.append(Command(process))
        return self._commands[-1]

    async def __call__(self, *arguments, code=0, **options):
        return await (await self.start(*arguments, **options)).ended(code)

    def write(self, scenario, name="scenario.json"):
        (self.folder / name).write_text(json.dumps(spec_to_dict(scenario._spec)))
        return name

    def processes(self):
        """All that this shell started, orphans too: they inherit its private folder's name."""
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                ours = process.environ().get("XDG_RUNTIME_DIR") == str(self.runs)
                if ours and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    async def all_exited(self):
        await eventually(lambda: not self.processes(), "every process to exit")

    async def close(self):
        unfinished = [command for command in self._commands if command.process.returncode is None]
        left = self.processes()
        for process in left:
            with contextlib.suppress(psutil.Error):
                process.kill()
        for command in self._commands:
            await command.process.wait()
        assert unfinished or not left, f"left running: {left}"
