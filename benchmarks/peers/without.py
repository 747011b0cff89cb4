"""The `flockstep` command with one shortcut switched off, or with "nothing": `without NAME WORDS...`."""

import contextlib
import os
import sys
from unittest.mock import patch

from flockstep.console.entry import main

SWITCHES = {
    "the shorter sum": ("flockstep.agent.exchange.Exchange._link_by_link", lambda *_, **__: None),
    "equal rows": ("flockstep.law.product._MANY", sys.maxsize),
    "writing behind": ("flockstep.recording.writer.Writer.in_the_background", contextlib.nullcontext),
    "long frames": ("flockstep.deploy.local.crowding.ticks_in_a_frame", lambda _: 1),
    "listening first": ("flockstep.coordinator.barrier.ticks_to_listen_first", lambda _: {}),
    "sharing cores": ("flockstep.deploy.local.crowding.cores_for", lambda *_: None),
}

if __name__ == "__main__":
    # The command sets this too, but a switch loads numpy before it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    name = sys.argv.pop(1)
    with contextlib.nullcontext() if name == "nothing" else patch(*SWITCHES[name]):
        main()
