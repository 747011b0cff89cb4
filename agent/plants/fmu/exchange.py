"""Moving an FMU on by a tick, where it gives its derivatives. Each tick begins afresh from what is saved."""

import math
from ctypes import POINTER, c_double

import msgpack
import numpy as np

from flockstep.agent.plants.fmu.description import Description, nominal
from flockstep.agent.plants.fmu.instance import ENDED, Instance, Selection
from flockstep.agent.plants.fmu.options import FmuOptions
from flockstep.agent.plants.fmu.solver import Cvode, StepTooLongError
from flockstep.agent.plants.simulator import MOST_SUB_STEPS, SimulatorError
from flockstep.fleet.system import Array

_MOST_EVENTS, _MOST_RETRIES = 1000, 12


class ModelExchange:
    """The stepper of an FMU for model exchange. CVODE integrates it, and locates its events."""

    def __init__(self, instance: Instance, described: Description, options: FmuOptions) -> None:
        self._instance, self._described, self._dt = instance, described, options.dt
        self._serializes = options.serializes
        self._inputs = Selection([described.entry(port.name) for port in described.ports])
        self._declared = np.array(
            [nominal(described.entry(name).variable) or 1.0 for name in described.states]
        )
        self._x = np.zeros(len(described.states))
        self._pointer = self._x.ctypes.data_as(POINTER(c_double)), len(self._x)
        self._solver: Cvode | None = None
        self._has_had_events = False

    def restart(self, u: Array, x: Array | None) -> None:
        self._instance.initialize((self._inputs, u))
        self._fmu, self._ticks, self._time, self._u = self._instance.fmu, 0, 0.0, u
        self._settle_events()
        if x is not None:
            self.place(u, x)

    def place(self, u: Array, x: Array) -> None:
        self._x[:] = x
        self._tell_time_and_states()
        self._event(u)

    def advance(self, u: Array) -> None:
        """A time event that is at the tick's end but for round-off ends this tick, at its own time."""
        end = (self._ticks + 1) * self._dt
        slack = min(1e-6 * self._dt + 1e-9 * end, 1e-2 * self._dt)
        self._steps_left = MOST_SUB_STEPS
        self._event(u)
        while self._time < end - slack or self._next_event <= end + slack:
            stop = self._next_event if self._next_event <= end + slack else end
            if self._integrate(stop) or self._time >= self._next_event:
                self._has_had_events = True
                self._event(u)
        self._ticks += 1

    def save(self) -> bytes:
        if self._has_had_events and not self._serializes:
            raise SimulatorError("the FMU has begun to keep a state that it cannot save")
        whole = self._instance.serialized() if self._serializes else None
        return bytes(msgpack.packb((self._ticks, self._u.tobytes(), self._x.tobytes(), whole, self._time)))

    def restore(self, saved: bytes) -> None:
        """Without its whole state, the instance must not have passed the saved time."""
        self._ticks, u, x, whole, *time = msgpack.unpackb(saved)
        # Recordings of earlier releases have no time.
        self._time = time[0] if time else self._ticks * self._dt
        self._x[:], self._u = np.frombuffer(x), np.frombuffer(u)
        if whole is not None:
            self._instance.deserialize(whole)
        self._tell_time_and_states()
        if whole is None:
            self._event(self._u)

    def _integrate(self, stop: float) -> bool:
        """Up to `stop`, or to an event before it. Returns whether there is one."""
        if stop - self._time < 64 * math.ulp(stop):
            # That is too near for the solver, and for the states to move.
            self._time = stop
            return self._complete_step()
        if self._solver is None:
            self._solver = Cvode(self._instance, len(self._x), self._described.model.numberOfEventIndicators)
        nominals, longest = self._nominals(), self._dt
        for _ in range(_MOST_RETRIES):
            self._solver.begin(self._time, stop, self._x, nominals, longest)
            try:
                while self._time < stop:
                    self._time, crossed = self._solver.one_step(self._x)
                    if self._complete_step() or crossed:
                        return True
                return False
            except StepTooLongError as error:
                longest, reason = longest / 4, error
        raise SimulatorError(f"the FMU cannot be integrated past {self._time:.9g} s: {reason}")

    def _complete_step(self) -> bool:
        """Returns whether the FMU asks for an event."""
        self._steps_left -= 1
        if self._steps_left < 0:
            steps = f"{MOST_SUB_STEPS:,} steps and events in one tick"
            raise SimulatorError(
                f"at {self._time:.9g} s, the FMU needs more than {steps}, which is the limit"
            )
        self._tell_time_and_states()
        if not self._described.sides["me"].needsCompletedIntegratorStep:
            return False
        wants_event, ends = self._fmu.completedIntegratorStep(not self._serializes)
        if ends:
            raise SimulatorError(ENDED)
        return bool(wants_event)

    def _tell_time_and_states(self) -> None:
        self._fmu.setTime(self._time)
        if len(self._x):
            self._fmu.setContinuousStates(*self._pointer)

    def _nominals(self) -> Array:
        """The FMU's own, or its description's where it gives none. Some give zeros, against the standard."""
        given = np.ones(len(self._x))
        if len(given):
            self._fmu.getNominalsOfContinuousStates(given.ctypes.data_as(POINTER(c_double)), len(given))
        return np.where((given > 0) & (given < np.inf) & (given != 1), given, self._declared)

    def _event(self, u: Array) -> None:
        """A held input jumps, which is an event to the FMU."""
        self._fmu.enterEventMode()
        self._u = u
        self._instance.set(self._inputs, u)
        self._settle_events()

    def _settle_events(self) -> None:
        update = self._fmu.newDiscreteStates if self._instance.is_fmi_2 else self._fmu.updateDiscreteStates
        for _ in range(_MOST_EVENTS):
            again, ends, _, _, is_timed, when = update()
            if ends:
                raise SimulatorError(ENDED)
            if not again:
                break
        else:
            raise SimulatorError(f"an event of the FMU at {self._time:.9g} s never ends")
        self._next_event = when if is_timed and when > self._time else math.inf
        self._has_had_events |= bool(is_timed)
        self._fmu.enterContinuousTimeMode()
        if len(self._x):
            self._fmu.getContinuousStates(*self._pointer)
