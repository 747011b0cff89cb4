"""The Bokeh server, behind the guard."""

import asyncio
import logging
import socket
from typing import Any

from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.web import OutputTransform, RequestHandler

from flockstep.console.dashboard import guard
from flockstep.console.dashboard.page import Page
from flockstep.console.dashboard.poller import Poller

_MOST_BYTES = 2**20


def serve(listener: socket.socket, poller: Poller, token: str, host: str) -> None:
    """Until the process ends."""
    # The terminal belongs to the run, and a refused request or a closed tab is no news there.
    logging.captureWarnings(True)
    logging.disable(logging.WARNING)

    async def run() -> None:
        application = _Application(poller, token, guard.LOOPBACK | {host.lower()})
        http = HTTPServer(application, max_body_size=_MOST_BYTES)
        listener.setblocking(False)
        http.add_socket(listener)
        BaseServer(IOLoop.current(), application, http).start()
        await asyncio.Event().wait()

    asyncio.run(run())


class _Application(BokehTornado):
    """The Bokeh server's application, which makes a page for each tab."""

    def __init__(self, poller: Poller, token: str, hosts: frozenset[str]) -> None:
        super().__init__(
            lambda document: Page(document, poller).attach(),
            # Bokeh's list needs to know the port, so the guard checks the origin instead.
            extra_websocket_origins=["*"],
            include_headers=[],
            include_cookies=[],
            use_index=False,
            websocket_max_message_size_bytes=_MOST_BYTES,
            transforms=[_Headers],
        )
        self._token, self._hosts = token, hosts

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        # The address that was dialled is this machine's own, whichever interface it is on.
        dialled = request.connection.stream.socket.getsockname()[0]  # type: ignore[union-attr]
        if reason := guard.objection(request, self._token, self._hosts | {dialled}):
            return self.get_handler_delegate(request, _Refusal, {"status": 403, "reason": reason})
        if request.path not in ("/", "/ws") and not guard.is_public(request.path):
            return self.get_handler_delegate(request, _Refusal, {"status": 404, "reason": "No such page."})
        return super().find_handler(request, **options)

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """From this server whatever Bokeh's settings say, and without MathJax, which would typeset ids."""
        return Resources(
            mode="server",
            root_url="/",
            path_versioner=StaticHandler.append_version,
            components=["bokeh", "bokeh-widgets"],
            log_level="warn",
        )


class _Refusal(RequestHandler):
    """The answer to a request that the guard does not admit."""

    def initialize(self, status: int, reason: str) -> None:
        self._answer = status, reason

    def prepare(self) -> None:
        self.set_status(self._answer[0])
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(self._answer[1] + "\n")


class _Headers(OutputTransform):
    """The step that adds the guard's headers to every response."""

    def __init__(self, request: HTTPServerRequest) -> None:
        caching = {} if guard.is_public(request.path) else {"Cache-Control": "no-store"}
        self._headers = guard.HEADERS | (caching)

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(self._headers)
        return status_code, headers, chunk
