"""The inside of an FMU's process: it loads the code, and answers calls until one of them fails."""

import contextlib
import ctypes
import math
import os
import shutil
import signal
import sys
import threading
import time
from pathlib import Path
from typing import IO, Any, NoReturn

import msgpack
import numpy as np

from flockstep.agent.plants.fmu.cosimulation import CoSimulation
from flockstep.agent.plants.fmu.description import Description, describe
from flockstep.agent.plants.fmu.instance import Instance, Selection, is_fatal
from flockstep.agent.plants.fmu.options import FmuOptions
from flockstep.agent.plants.fmu.stalls import STALLED, StallWatch
from flockstep.agent.plants.simulator import one_line
from flockstep.common import termination

_Numbers = list[float]
_LOOK_EVERY = 0.5


class LoadedFmu:
    """An FMU's answers to the calls of its plant. Those that move it return its outputs.

    followed: the outputs so far in a call of `follow`
    """

    def __init__(self, instance: Instance, described: Description, options: FmuOptions) -> None:
        self._instance, self._described = instance, described
        self._outputs, self._states = self._selected(options.outputs), self._selected(options.states)
        self._rates = self._selected([*(described.rates if options.states else []), *options.outputs])
        self.watch = StallWatch()
        self.followed: list[_Numbers] = []
        self._stepper: Any
        if options.side == "me":
            from flockstep.agent.plants.fmu.exchange import ModelExchange

            self._stepper = ModelExchange(instance, described, options)
        else:
            self._stepper = CoSimulation(instance, described, options)

    def restart(self, u: _Numbers, x: _Numbers | None) -> _Numbers:
        self.watch.slow_seconds = 0.0
        self._stepper.restart(np.array(u), None if x is None else np.array(x))
        return self._read(self._outputs)

    def advance(self, u: _Numbers) -> _Numbers:
        with self.watch:
            self._stepper.advance(np.array(u))
        return self._read(self._outputs)

    def follow(self, inputs: list[_Numbers]) -> list[_Numbers]:
        """The outputs after each tick, while they are finite."""
        for u in inputs:
            self.followed.append(self.advance(u))
            if not math.isfinite(sum(self.followed[-1])):
                break
        outputs, self.followed = self.followed, []
        return outputs

    def again(self, u: _Numbers) -> _Numbers:
        self._stepper.again(np.array(u))
        return self._read(self._outputs)

    def state(self) -> _Numbers:
        return self._read(self._states)

    def rates(self, u: _Numbers, x: _Numbers) -> _Numbers:
        self._stepper.place(np.array(u), np.array(x))
        return self._read(self._rates)

    def jacobian(self, knowns: list[str]) -> Any:
        return self._instance.derivatives(self._rates, self._selected(knowns)).tolist()

    def save(self) -> Any:
        return self._stepper.save()

    def restore(self, saved: bytes) -> _Numbers:
        self._stepper.restore(saved)
        return self._read(self._outputs)

    def _selected(self, names: list[str]) -> Selection:
        return Selection([self._described.entry(name) for name in names])

    def _read(self, selection: Selection) -> _Numbers:
        return list(self._instance.get(selection).tolist())


def send(pipe: IO[bytes], message: object) -> None:
    packed = msgpack.packb(message, unicode_errors="surrogateescape")
    pipe.write(len(packed).to_bytes(8) + packed)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    """None once the other end is gone."""
    length = int.from_bytes(pipe.read(8))
    packed = pipe.read(length)
    return msgpack.unpackb(packed, unicode_errors="surrogateescape") if 0 < length == len(packed) else None


def serve(parent: int, options: FmuOptions | None = None, described: Description | None = None) -> NoReturn:
    """Calls come on standard input, and each answer leaves on standard output as (failure, result)."""
    calls, answers = _private_pipes()
    # A signal to the whole group is for the parent, which ends this process in good order.
    for number in termination.ENDING:
        signal.signal(number, signal.SIG_IGN)
    options = options or FmuOptions(*receive(calls))
    threading.Thread(target=_end_with, args=(parent, options.folder), daemon=True).start()
    instance = loaded = None
    try:
        described = described or describe(Path(options.path))
        instance = Instance(options.folder, described, options.side, options.parameters)
        loaded = LoadedFmu(instance, described, options)
        if options.patience:
            watched = loaded, answers, options.patience
            threading.Thread(target=_end_if_stalled, args=watched, daemon=True).start()
        while call := receive(calls):
            send(answers, ("", getattr(loaded, call[0])(*call[1:])))
        if call is None:
            shutil.rmtree(options.folder, ignore_errors=True)
    except Exception as error:
        failure = instance.explained(error) if instance else one_line(error)
        with contextlib.suppress(OSError):
            send(answers, (failure or repr(error), loaded.followed if loaded else []))
        instance = None if is_fatal(error) else instance
    if instance is not None:
        instance.free()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
    os._exit(0)


def _private_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """What the FMU prints goes to standard error, and it has nothing to read."""
    calls, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1, errors="backslashreplace", closefd=False)
    return calls, answers


def _end_with(parent: int, folder: str) -> None:
    """Even while the FMU does not return."""
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(_LOOK_EVERY)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _end_if_stalled(loaded: LoadedFmu, answers: IO[bytes], longest: float) -> None:
    loaded.watch.wait_for_stall(longest)
    send(answers, (STALLED, loaded.followed))
    os._exit(1)


if __name__ == "__main__":
    serve(int(sys.argv[1]))
