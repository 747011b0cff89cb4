"""Starting and ending the dashboard's process. This side loads no Bokeh."""

import contextlib
import importlib.util
import json
import os
import secrets
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from flockstep.common.errors import Fault, InputError, RunError
from flockstep.deploy.local.launcher import ONE_THREAD

_ENDING = 10.0
_REACHED_AS = {"": "127.0.0.1", "*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


@contextlib.contextmanager
def serving(address: str, *, keys: Path | None, insecure: bool, host: str, port: int) -> Iterator[str]:
    """Serve the page of the run at `address`, which need not answer yet. Yields the page's address."""
    if importlib.util.find_spec("bokeh") is None:
        remedy = "Install it with `pip install 'flockstep[dashboard]'`, or `make install` in a checkout."
        raise InputError(Fault("--dashboard", "the dashboard needs Bokeh, which is not installed", remedy))
    host, token = host.strip("[]"), secrets.token_urlsafe(24)
    order = {"address": address, "keys": keys and str(keys), "insecure": insecure, "token": token}
    # Bokeh's own variables could send the page to a CDN, or change whom it lets in.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("BOKEH_")}
    # A session of its own keeps Ctrl-C away, and the pipe keeps the token off the command line.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "flockstep.console.dashboard"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment | ONE_THREAD,
        start_new_session=True,
    )
    assert process.stdin is not None and process.stdout is not None
    try:
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(json.dumps(order | {"host": host, "port": port}).encode() + b"\n")
            process.stdin.flush()
        if not (line := process.stdout.readline()):
            raise RunError(f"the dashboard's process ended as it started, with code {process.wait()}")
        if "fault" in (report := json.loads(line)):
            raise InputError(Fault(*report["fault"]))
        shown = _REACHED_AS.get(host, host)
        yield f"http://{f'[{shown}]' if ':' in shown else shown}:{report['port']}/?token={token}"
    finally:
        try:
            process.communicate(b"ended", _ENDING)
        except subprocess.TimeoutExpired:
            process.kill()
            process.communicate()
