"""Seeded joins, leaves and kills against a live run."""

import contextlib
import math
import os
import random
import signal
import time
from collections import Counter
from typing import Any

from benchmarks.processes import BenchmarkError
from flockstep.common.errors import RefusedError
from flockstep.coordinator.client import Client
from flockstep.coordinator.supervisor import MOST_FAILURES

_SWING = 3
"""How far the number of members may stray."""
_RECOVER_WITHIN = 60.0
_POLL = 0.003


class Churn:
    """`members` is who should be in the fleet, and `done` counts the events that it should have recorded.

    The first member is the root. It may be killed, and never leaves.
    """

    def __init__(self, client: Client, seed: int) -> None:
        self._client, self._random = client, random.Random(seed)
        self.members = list(self._pids())
        self.done: Counter[str] = Counter()
        self._after_kills: list[tuple[str, list[tuple[int, float]]]] = []
        self._size = len(self.members)
        self._kills: Counter[str] = Counter()

    def strike(self) -> None:
        surplus = len(self.members) - self._size
        # One failure more, and the coordinator would drop the agent instead of restarting it.
        victims = [name for name in self.members if self._kills[name] < MOST_FAILURES - 1]
        odds = {"join": _SWING - surplus, "leave": _SWING + surplus, "failure": _SWING * bool(victims)}
        (kind,) = self._random.choices(list(odds), list(odds.values()))
        if kind == "join":
            self._join()
        elif kind == "leave":
            self._leave()
        else:
            self._kill(self._random.choice(victims))
        self.done[kind] += 1
        # So that the next one falls anywhere in a window.
        time.sleep(self._random.uniform(0, 0.2))

    def recoveries(self, recorded: list[dict[str, Any]]) -> list[float]:
        """Seconds from each signal to the next commit, given the events of the run's result.

        A window that the victim had already reported may still be committed, so only a later one counts.
        """
        failures = [event for event in recorded if event["kind"] == "failure"]
        if [event["id"] for event in failures] != [name for name, _ in self._after_kills]:
            raise BenchmarkError(f"the recorded failures are not the {len(self._after_kills)} kills")
        return [
            next(seconds for tick, seconds in seen if tick > failure["tick"])
            for failure, (_, seen) in zip(failures, self._after_kills, strict=True)
        ]

    def _join(self) -> None:
        name, pick = f"new{self.done['join']}", self._random
        links = {
            "listens_to": pick.sample(self.members, pick.randint(1, 2)),
            "heard_by": pick.sample(self.members[1:], pick.randint(0, 1)),
        }
        self._client.add(id=name, **links)
        self.members.append(name)

    def _leave(self) -> None:
        name = self._random.choice(self.members[1:])
        # Bridging every time would make the graph ever denser.
        with contextlib.suppress(RefusedError):
            self._client.remove(name)
        if name in self._pids():
            self._client.remove(name, bridge=True)
        self.members.remove(name)

    def _kill(self, name: str) -> None:
        pid, noticed_at = self._pids()[name], math.inf
        self._kills[name] += 1
        seen: list[tuple[int, float]] = []
        began = time.monotonic()
        os.kill(pid, signal.SIGKILL)
        while not seen or seen[-1][0] <= noticed_at:
            if time.monotonic() - began > _RECOVER_WITHIN:
                raise BenchmarkError(f"no tick within {_RECOVER_WITHIN:g} s of killing agent {name}")
            time.sleep(_POLL)
            status = self._client.status()
            seen.append((status["tick"], time.monotonic() - began))
            if _pids_in(status).get(name) != pid:
                noticed_at = min(noticed_at, status["tick"])
        self._after_kills.append((name, seen))

    def _pids(self) -> dict[str, int]:
        return _pids_in(self._client.status())


def _pids_in(status: dict[str, Any]) -> dict[str, int]:
    return {agent["id"]: agent["pid"] for agent in status["agents"]}
