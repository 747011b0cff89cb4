"""Where the `flockstep` command starts. It imports next to nothing, so that Ctrl-C is in hand at once."""

import signal
import sys
import threading
from types import FrameType

from flockstep.protocol.signals import interrupt_main_thread


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt_between_imports)
    try:
        from flockstep.deploy.local.streams import outlast_readers

        outlast_readers()
        from flockstep.console import cli

        cli.main()
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(130)
    finally:
        # The command has its result, and Python is only tidying up.
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _interrupt_between_imports(_: int, frame: FrameType | None) -> None:
    """Libraries that are interrupted as they load turn that into errors of their own, or swallow it."""
    while frame is not None:
        if frame.f_code.co_name == "_find_and_load":
            again = threading.Timer(0.02, interrupt_main_thread)
            again.daemon = True
            again.start()
            return
        frame = frame.f_back
    raise KeyboardInterrupt
