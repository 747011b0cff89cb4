"""Where the `flockstep` command starts. It imports next to nothing, so that Ctrl-C is in hand at once."""

import signal
import sys
import threading
from types import FrameType

from flockstep.common.termination import interrupt_main_thread


class _CtrlC:
    """The handler of Ctrl-C. Libraries may turn that into errors of their own, or swallow it as they load."""

    raised = False

    def __call__(self, _: int, frame: FrameType | None) -> None:
        while frame is not None:
            if frame.f_code.co_name == "_find_and_load":
                after_the_import = threading.Timer(0.02, interrupt_main_thread)
                after_the_import.daemon = True
                after_the_import.start()
                return
            frame = frame.f_back
        self.raised = True
        raise KeyboardInterrupt


def main() -> None:
    ctrl_c = _CtrlC()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, ctrl_c)
    try:
        from flockstep.deploy.local.streams import outlast_readers

        outlast_readers()
        from flockstep.console import cli

        cli.main()
    except (KeyboardInterrupt, Exception):
        if not ctrl_c.raised:
            raise
        print("interrupted", file=sys.stderr)
        sys.exit(130)
    finally:
        # The command has its result, and Python is only tidying up.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
