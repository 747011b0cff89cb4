"""A command or a sweep of flockstep with one shortcut switched off, or none: `without NAME WORDS...`."""

import contextlib
import runpy
import sys
from unittest.mock import patch

SWITCHES = {
    "nothing": ("flockstep.__doc__", ""),
    "one source": ("flockstep.agent.exchange.Exchange._has_nothing_to_sum", lambda _: False),
    "frames": ("flockstep.deploy.local.crowding.ticks_in_a_frame", lambda _: 1),
    "listening first": ("flockstep.coordinator.barrier.ticks_to_listen_first", lambda _: {}),
    "sharing cores": ("flockstep.deploy.local.crowding.cores_for", lambda *_: None),
    "equal rows": ("flockstep.law.product._MANY", sys.maxsize),
    "writing behind": ("flockstep.recording.writer.Writer.in_the_background", contextlib.nullcontext),
    "remembering": ("flockstep.synthesis.numerics.memo.lru_cache", lambda _: lambda function: function),
}

if __name__ == "__main__":
    name, module = sys.argv[1:3]
    del sys.argv[1:3]
    with patch(*SWITCHES[name]):
        runpy.run_module(module, run_name="__main__")
