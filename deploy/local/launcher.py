"""Starting and ending agent processes on this machine."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Protocol

from flockstep.common.errors import Fault, InputError
from flockstep.common.termination import how_it_ended
from flockstep.common.timing import CLOSE_SLACK, Timing
from flockstep.fleet.graph import Graph

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_SPARE_FILES = 64


class Launcher(Protocol):
    """A way to start and end agent processes."""

    def spawn(self, order: dict[str, Any]) -> None: ...

    def hang_up(self, route: str) -> None: ...

    def kill(self, route: str) -> None: ...

    def exits(self) -> Iterator[tuple[str, str]]:
        """The routes of the processes that have ended since the last call, and how they ended."""

    def close(self) -> None:
        """Returns when every process has ended."""


def make_launcher(folder: Path, timing: Timing) -> Launcher:
    ends_within = timing.ends_within + CLOSE_SLACK
    return ForkLauncher(folder, ends_within) if hasattr(os, "fork") else SpawnLauncher(ends_within)


class ForkLauncher:
    """A launcher that has a fork server make each process."""

    def __init__(self, folder: Path, ends_within: float) -> None:
        self._folder, self._ends_within = folder, ends_within
        self._server: subprocess.Popen[bytes] | None = None
        self._routes: set[str] = set()
        self._reports: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def spawn(self, order: dict[str, Any]) -> None:
        if self._server is None:
            self._server = _python("forkserver", str(self._folder), str(os.getpid()), stdout=subprocess.PIPE)
            threading.Thread(target=self._read, args=(self._server.stdout,), daemon=True).start()
        self._routes.add(order["route"])
        self._order("spawn", order)

    def hang_up(self, route: str) -> None:
        self._order("hang up", route)

    def kill(self, route: str) -> None:
        self._order("kill", route)

    def exits(self) -> Iterator[tuple[str, str]]:
        while not self._reports.empty():
            if line := self._reports.get():
                route, how = json.loads(line)
                self._routes.discard(route)
                yield route, how if isinstance(how, str) else how_it_ended(how)
            else:
                # The agents die with their server. The next spawn starts another.
                self.close()
                lost, self._routes = self._routes, set()
                yield from ((route, "ended with the fork server") for route in lost)

    def close(self) -> None:
        if (server := self._server) is not None:
            # Closing the pipe is not enough where the caller has forked, and its child holds it too.
            self._order("end", None)
            self._server = None
            _end(server, self._ends_within)

    def _order(self, verb: str, argument: Any) -> None:
        if self._server is not None and self._server.stdin is not None:
            with contextlib.suppress(BrokenPipeError):
                self._server.stdin.write(json.dumps([verb, argument]).encode() + b"\n")
                self._server.stdin.flush()

    def _read(self, reports: IO[bytes]) -> None:
        with reports:
            for line in reports:
                self._reports.put(line)
        self._reports.put(b"")


class SpawnLauncher:
    """A launcher for systems without fork: a fresh interpreter for each agent."""

    def __init__(self, ends_within: float) -> None:
        self._ends_within = ends_within
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def spawn(self, order: dict[str, Any]) -> None:
        self._children[order["route"]] = _python("child", json.dumps(order), stdout=2)

    def hang_up(self, route: str) -> None:
        if child := self._children.get(route):
            _hang_up(child)

    def kill(self, route: str) -> None:
        if child := self._children.get(route):
            child.kill()

    def exits(self) -> Iterator[tuple[str, str]]:
        for route, child in list(self._children.items()):
            if child.poll() is not None:
                _hang_up(self._children.pop(route))
                yield route, how_it_ended(child.returncode)

    def close(self) -> None:
        for child in self._children.values():
            _hang_up(child)
        for child in self._children.values():
            _end(child, self._ends_within)


def reserve_files(graph: Graph) -> None:
    """Raise the open-file limit as far as is allowed, and refuse a fleet that would still not fit."""
    if sys.platform == "win32":
        return
    import resource

    # The coordinator has a connection for each agent, and an agent two descriptors for each link.
    links = graph.adjacency().astype(bool)
    needed = _SPARE_FILES + max(len(graph.sources), int((2 * links.sum(axis=0) + links.sum(axis=1)).max()))
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (max(needed, 65536), hard, needed):
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
    if soft != resource.RLIM_INFINITY and soft < needed:
        problem = f"{len(graph.sources)} agents need {needed} open files, and the limit is {soft}"
        remedy = (
            f"Type `ulimit -n {needed}` first (root may have to raise the hard limit), or use `simulate`."
        )
        raise InputError(Fault("", problem, remedy))


def _python(module: str, *arguments: str, stdout: int) -> subprocess.Popen[bytes]:
    # A process group of its own, so that Ctrl-C reaches only the coordinator, which then stops in good order.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"flockstep.deploy.local.{module}", *arguments],
        stdin=subprocess.PIPE,
        stdout=stdout,
        env=os.environ | ONE_THREAD,
        process_group=None if sys.platform == "win32" else 0,
    )


def _hang_up(process: subprocess.Popen[bytes]) -> None:
    if process.stdin is not None:
        with contextlib.suppress(BrokenPipeError):
            process.stdin.close()


def _end(process: subprocess.Popen[bytes], within: float) -> None:
    _hang_up(process)
    try:
        process.wait(within)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
