"""Moving an FMU on by a tick, where it has a solver of its own."""

import contextlib
import math
from collections.abc import Iterator

import msgpack

from flockstep.agent.plants.fmu.description import Description
from flockstep.agent.plants.fmu.instance import ENDED, Instance, Selection, is_discard, is_fatal
from flockstep.agent.plants.fmu.options import FmuOptions
from flockstep.agent.plants.simulator import MOST_SUB_STEPS, SimulatorError
from flockstep.fleet.system import Array

_LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3
_SHORTEST = 1e-9
"""Of a tick."""


class CoSimulation:
    """The stepper of an FMU for co-simulation, which is called `options.steps` times a tick."""

    def __init__(self, instance: Instance, described: Description, options: FmuOptions) -> None:
        self._instance, self._options = instance, options
        self._inputs = Selection([described.entry(port.name) for port in described.ports])
        self._states = Selection([described.entry(name) for name in options.states])
        self._interface = described.sides["cs"]
        self._never_set_back = not (options.serializes or options.rewinds)
        self._length, self._ticks = options.dt / options.steps, 0

    def restart(self, u: Array, x: Array | None) -> None:
        self._instance.initialize((self._inputs, u), None if x is None else (self._states, x))
        self._ticks = 0

    def place(self, u: Array, x: Array) -> None:
        self.restart(u, x)

    def advance(self, u: Array) -> None:
        first, length = self._ticks * self._options.steps, self._length
        end = first + self._options.steps
        self._begin(u)
        for step in range(first, end):
            if (reached := self._try_step(step * length, length)) is not None:
                time = first * length if self._options.rewinds else reached
                self._in_shorter_steps(u, time, end * length)
                break
        self._ticks += 1

    def again(self, u: Array) -> None:
        """Take the last tick once more, from the state that was kept before it."""
        self._instance.rewind()
        self._ticks -= 1
        self.advance(u)

    def save(self) -> bytes:
        return bytes(msgpack.packb((self._ticks, self._instance.serialized())))

    def restore(self, saved: bytes) -> None:
        self._ticks, state = msgpack.unpackb(saved)
        self._instance.deserialize(state)

    def _begin(self, u: Array) -> None:
        self._instance.set(self._inputs, u)
        if self._options.rewinds:
            self._instance.mark()

    def _in_shorter_steps(self, u: Array, time: float, end: float) -> None:
        """The rest of a tick, after a step was discarded. A kept state is that at `time`."""
        rewinds, shortest = self._options.rewinds, _SHORTEST * self._options.dt + 4 * math.ulp(end)
        length = self._length / 2
        if rewinds:
            self._instance.rewind()
        for _ in range(MOST_SUB_STEPS):
            if end - time < shortest:
                return
            if length < shortest:
                break
            length = min(length, end - time)
            self._begin(u)
            if (reached := self._try_step(time, length)) is None:
                time, length = time + length, min(2 * length, self._length)
            elif rewinds:
                self._instance.rewind()
                length = reached - time if shortest < reached - time < length - shortest else length / 2
            else:
                time, length = reached, length / 2
        raise SimulatorError(f"the FMU discards its steps at {time:.9g} s, however short they are")

    def _try_step(self, time: float, length: float) -> float | None:
        """None if it took the step. Where it discards that, the time up to which it got."""
        try:
            outcome = self._instance.fmu.doStep(time, length, self._never_set_back)
            if outcome and outcome[1]:
                raise SimulatorError(ENDED)
            return None
        except Exception as error:
            if not is_discard(error):
                raise
        # In FMI 3, an FMU that discards a step is as it was before.
        reached = self._last_successful_time() if self._instance.is_fmi_2 else time
        discarded = f"the FMU discarded a step of {length:g} s at {time:.9g} s"
        if not self._interface.canHandleVariableCommunicationStepSize:
            raise SimulatorError(f"{discarded}, and takes no step of another length")
        # FMI 2 wants a kept state set first. One that keeps none is asked to go on, which it may refuse.
        may_go_on = not (self._instance.is_fmi_2 and self._interface.canGetAndSetFMUstate)
        if not (self._options.rewinds or (may_go_on and time <= reached < time + length)):
            raise SimulatorError(f"{discarded}, and cannot go back to take shorter ones")
        return reached

    def _last_successful_time(self) -> float:
        """NaN if it does not say. One that answers with an error is asked nothing further."""
        fmu = self._instance.fmu
        try:
            with _unless_discarded():
                if fmu.getBooleanStatus(_TERMINATED):
                    raise SimulatorError(ENDED)
            return float(fmu.getRealStatus(_LAST_SUCCESSFUL_TIME))
        except Exception as error:
            if is_fatal(error) or isinstance(error, SimulatorError):
                raise
            return math.nan


@contextlib.contextmanager
def _unless_discarded() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_discard(error):
            raise
