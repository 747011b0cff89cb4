"""The dashboard's process. It reads its order from standard input, and ends when that is closed."""

import errno
import json
import os
import signal
import socket
import threading
from collections.abc import Callable
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import BinaryIO

from flockstep.common.errors import Fault
from flockstep.deploy.local.streams import private_input
from flockstep.protocol.transport.addresses import Tcp


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pipe = private_input()
    if not (line := pipe.readline()):
        return
    order = json.loads(line)
    try:
        listener = _listen(order["host"], order["port"])
    except OSError as error:
        print(json.dumps({"fault": astuple(_fault(error, order["host"], order["port"]))}), flush=True)
        return
    print(json.dumps({"port": listener.getsockname()[1]}), flush=True)
    farewells: list[Callable[[bool], None]] = []
    threading.Thread(target=_end_with_input, args=(pipe, farewells), daemon=True).start()

    # Imported only now, so that the run need not wait for them. An early browser waits in the backlog.
    from flockstep.console.dashboard.poller import Poller
    from flockstep.console.dashboard.server import serve
    from flockstep.coordinator.client import Client

    keys = order["keys"] and Path(order["keys"])
    poller = Poller(partial(Client, order["address"], keys, insecure=order["insecure"]))
    farewells.append(poller.close)
    serve(listener, poller, order["token"], order["host"])


def _listen(host: str, port: int) -> socket.socket:
    address = Tcp(host or "*", port).resolved()
    return socket.create_server(address, family=socket.AF_INET6 if ":" in address.host else socket.AF_INET)


def _fault(error: OSError, host: str, port: int) -> Fault:
    remedy = "Choose another port, or leave out the number to get a free one."
    if error.errno == errno.EADDRINUSE:
        return Fault("--dashboard", f"port {port} is in use", remedy)
    if error.errno == errno.EACCES:
        return Fault("--dashboard", f"this user may not listen on port {port}", remedy)
    remedy = "Use an address of this machine, or 0.0.0.0 for all of them."
    return Fault("--dashboard-host", f"cannot listen on {host!r}", remedy)


def _end_with_input(pipe: BinaryIO, farewells: list[Callable[[bool], None]]) -> None:
    """A parent that ends in good order says so first. One that was killed only closes the pipe."""
    try:
        in_order = bool(pipe.read())
        for farewell in farewells:
            farewell(in_order)
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
