"""A command on its way to the coordinator. It has its own thread and client, so nothing waits for it."""

import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from flockstep.common.errors import InputError, RunError
from flockstep.coordinator.client import Client

Request = Callable[[Client], Mapping[str, Any]]
"""One of the client's verbs, with its arguments."""


class Notice(NamedTuple):
    """What a person is told of a command. `kind` is pending, done, warned, refused or failed."""

    kind: str
    text: str


class PendingCommand:
    """A command that is being carried out, on a thread of its own.

    `notice` says how far it has got, and may be read from any thread.
    """

    def __init__(self, connect: Callable[..., Client], request: Request) -> None:
        self.notice = Notice("pending", "sent to the coordinator")
        threading.Thread(target=self._run, args=(connect, request), daemon=True).start()

    def _run(self, connect: Callable[..., Client], request: Request) -> None:
        try:
            with connect(on_wait=self._on_wait) as client:
                result = request(client)
        except (InputError, RunError) as error:
            self.notice = Notice("refused" if isinstance(error, InputError) else "failed", str(error))
        else:
            warnings = result.get("warnings", [])
            self.notice = Notice("warned" if warnings else "done", "\n".join([result["text"], *warnings]))

    def _on_wait(self, reason: str) -> None:
        self.notice = Notice("pending", reason)
