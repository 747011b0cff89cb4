"""A plant that lives in wall-clock time, x' = −x + u, and notes every call in `calls.log`.

Files in the current folder make it misbehave. `hold-NAME` keeps that call from returning while the file is
there, `raise-NAME` makes it raise, and `crash-NAME` ends the process. `exit-NAME` ends it with code 0, and
`Exception-NAME` raises that exception. Each of these two acts only once.
"""

import asyncio
import math
import os
import time
from pathlib import Path

_ONCE = {"exit": None, "CancelledError": asyncio.CancelledError, "KeyboardInterrupt": KeyboardInterrupt}


class Rig:
    def __init__(self):
        self.x, self.u, self.at = 0.0, 0.0, time.monotonic()
        self._called("open")

    def measure(self):
        self._once("measure")
        now = time.monotonic()
        self.x, self.at = self.u + (self.x - self.u) * math.exp(self.at - now), now
        return self.x

    def apply(self, u):
        self.u = u[0]
        self._called("apply")

    def idle(self):
        self.measure()
        self.u = 0.0
        self._called("idle")

    def close(self):
        print("closing")
        self._called("close")
        self._called("closed")

    def _called(self, name):
        with Path("calls.log").open("a") as log:
            log.write(f"{name} {time.monotonic()} {self.u} {os.getpid()}\n")
        while Path(f"hold-{name}").exists():
            time.sleep(0.02)
        if Path(f"raise-{name}").exists():
            raise OSError("the relay is stuck")
        if Path(f"crash-{name}").exists():
            os._exit(70)
        self._once(name)

    def _once(self, name):
        for trouble, error in _ONCE.items():
            if (file := Path(f"{trouble}-{name}")).exists():
                file.unlink()
                raise error() if error else os._exit(0)
