"""The one poll of the coordinator that all tabs share. With no tab open, nothing is asked."""

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from flockstep.common.errors import FlockstepError
from flockstep.console.dashboard.frame import Frame
from flockstep.coordinator.client import Client
from flockstep.recording.reader import Reader

_POLL_EVERY = 0.25
_FORGET_AFTER = 3.0
"""Seconds. It is also the longest that the end of a run waits for a tab to hear of it."""

_Key = TypeVar("_Key")


class Poller:
    """The thread that asks the coordinator for frames.

    `connect` makes a client. `frame` is replaced from the polling thread, and may be read from any.
    """

    def __init__(self, connect: Callable[..., Client]) -> None:
        self.connect = connect
        self.frame = Frame()
        self._lock = threading.Lock()
        self._wanted = threading.Event()
        self._wanted_at: dict[str | None, float] = {}
        self._attended_at: dict[int, float] = {}
        self._since: dict[str | None, int] = {}
        threading.Thread(target=self._poll, daemon=True).start()

    def attend(self, tab: int) -> None:
        """An open tab says this again and again, and `leave` once it has shown the end."""
        with self._lock:
            self._attended_at = _recent(self._attended_at) | {tab: time.perf_counter()}

    def leave(self, tab: int) -> None:
        with self._lock:
            self._attended_at.pop(tab, None)

    def want(self, agent: str | None) -> None:
        """A tab is ready for another frame, and inspects this agent."""
        with self._lock:
            self._wanted_at = _recent(self._wanted_at) | {agent: time.perf_counter()}
        self._wanted.set()

    def close(self, in_order: bool) -> None:
        """Tell the tabs that the run has ended or, if not `in_order`, that its coordinator is gone."""
        outcome = self._outcome() if in_order and self._attended() else {}
        with self._lock:
            last = replace(self.frame, state="ended" if in_order else "gone", detail="")
            self.frame = replace(last, **outcome)
        deadline = time.perf_counter() + _FORGET_AFTER
        while self._attended() and time.perf_counter() < deadline:
            time.sleep(0.02)

    def _poll(self) -> None:
        while self._wanted.wait() and not self.frame.over:
            try:
                with self.connect() as client:
                    while self._wanted.wait() and not self.frame.over:
                        self._wanted.clear()
                        self._ask(client)
                        time.sleep(_POLL_EVERY)
            except FlockstepError as error:
                # A coordinator does not answer while it designs the controllers, however long that takes.
                if self.frame.fleet is not None:
                    self._publish(replace(self.frame, state="silent", detail=str(error)))
                time.sleep(_POLL_EVERY)

    def _ask(self, client: Client) -> None:
        # A poll inspects one agent, so tabs that look at different ones take turns.
        with self._lock:
            wanted = _recent(self._wanted_at)
        agents: list[str | None] = [agent for agent in wanted if agent is not None] or [None]
        self._since = {agent: tick for agent, tick in self._since.items() if agent in agents}
        agent = next(chain((new for new in agents if new not in self._since), self._since))
        view = client.watch(self._since.pop(agent, 0), agent)
        self._since[agent] = view["tick"]
        inspected = {name: seen for name, seen in self.frame.inspected.items() if name in agents}
        if agent is not None:
            inspected[agent] = view["inspected"]
        self._publish(self.frame.after(view, inspected))

    def _attended(self) -> bool:
        with self._lock:
            return bool(_recent(self._attended_at))

    def _publish(self, frame: Frame) -> None:
        with self._lock:
            if not self.frame.over:
                self.frame = frame

    def _outcome(self) -> dict[str, Any]:
        """The last poll came before the last tick, so the recording has the final word."""
        if (fleet := self.frame.fleet) is not None:
            with contextlib.suppress(FlockstepError), Reader(Path(fleet.recording)) as reader:
                summary = reader.summary()
                detail = summary["reason"] or summary["ended"] or ""
                error, verdict = summary["error"], summary["verdict"]
                return {"tick": summary["ticks"], "detail": detail, "error": error, "verdict": verdict}
        return {}


def _recent(times: dict[_Key, float]) -> dict[_Key, float]:
    start = time.perf_counter() - _FORGET_AFTER
    return {key: at for key, at in times.items() if at > start}
