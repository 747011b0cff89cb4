"""The two ways to move an FMU on by a tick. Each begins a tick afresh from what it can save."""

import math
from ctypes import POINTER, c_double
from types import SimpleNamespace
from typing import Any

import msgpack
import numpy as np

from flockstep.agent.plants.fmu.description import Description
from flockstep.agent.plants.fmu.instance import Instance, Selection
from flockstep.agent.plants.simulator import SimulatorError
from flockstep.common.callbacks import ignore
from flockstep.fleet.system import Array

_TOLERANCE, _MOST_STEPS, _MOST_EVENTS = 1e-8, 100_000, 1000
_ENDED = "the FMU asked to end the simulation"


class CoSimulation:
    """The stepper of an FMU that has a solver of its own, which is called `steps` times a tick."""

    def __init__(self, instance: Instance, inputs: Selection, states: Selection, dt: float) -> None:
        self._instance, self._inputs, self._states = instance, inputs, states
        self.dt, self.steps, self._ticks = dt, 1, 0

    def restart(self, u: Array, x: Array | None) -> None:
        self._instance.initialize((self._inputs, u), *([] if x is None else [(self._states, x)]))
        self._ticks = 0

    def place(self, u: Array, x: Array) -> None:
        self.restart(u, x)

    def advance(self, u: Array) -> None:
        self._instance.set(self._inputs, u)
        do_step, length = self._instance.fmu.doStep, self.dt / self.steps
        for step in range(self._ticks * self.steps, (self._ticks + 1) * self.steps):
            if (outcome := do_step(step * length, length)) and outcome[1]:
                raise SimulatorError(_ENDED)
        self._ticks += 1

    def save(self) -> bytes:
        return bytes(msgpack.packb((self._ticks, self._instance.serialized())))

    def restore(self, saved: bytes) -> None:
        self._ticks, state = msgpack.unpackb(saved)
        self._instance.deserialize(state)


class ModelExchange:
    """The stepper of an FMU that gives its derivatives. CVODE integrates them, and locates its events."""

    def __init__(
        self, instance: Instance, described: Description, inputs: Selection, dt: float, *, serializes: bool
    ) -> None:
        self._instance, self._described, self._inputs, self._dt = instance, described, inputs, dt
        self._fmu, self._serializes = instance.fmu, serializes
        self._x = np.zeros(len(described.states))
        self._pointer = self._x.ctypes.data_as(POINTER(c_double)), len(self._x)
        self._solver: Any = None
        self._failure: Exception | None = None
        self._has_clock = False

    @property
    def is_memoryless(self) -> bool:
        """Whether the time, the input and the continuous states are all that it remembers."""
        return not (self._has_clock or self._described.has_discrete_state)

    def restart(self, u: Array, x: Array | None) -> None:
        self._instance.initialize((self._inputs, u))
        self._ticks, self._u = 0, u.copy()
        self._settle_events()
        if x is not None:
            self.place(u, x)

    def place(self, u: Array, x: Array) -> None:
        self._x[:] = x
        self._fmu.setContinuousStates(*self._pointer)
        self._event(u)

    def advance(self, u: Array) -> None:
        fmu, time, end = self._fmu, self._ticks * self._dt, (self._ticks + 1) * self._dt
        solver, slack = self._solver or self._make_solver(), 1e-9 * self._dt
        self._event(u)
        for _ in range(_MOST_EVENTS):
            stop = self._next_event if self._next_event < end - slack else end
            solver.reset(time)
            try:
                crossed, _, time = solver.step(time, stop) if stop > time + slack else (False, None, stop)
            finally:
                if (failure := self._failure) is not None:
                    self._failure = None
                    raise failure
            fmu.setTime(time)
            wants_event, ends = fmu.completedIntegratorStep()
            if ends:
                raise SimulatorError(_ENDED)
            if crossed or wants_event or time >= self._next_event - slack:
                self._event(u)
            if time >= end - slack:
                self._ticks += 1
                return
        raise SimulatorError(f"the FMU had more than {_MOST_EVENTS} events in one tick")

    def save(self) -> bytes:
        self._fmu.getContinuousStates(*self._pointer)
        if not (self.is_memoryless or self._serializes):
            raise SimulatorError("the FMU has begun to keep a state that it cannot save")
        whole = None if self.is_memoryless else self._instance.serialized()
        return bytes(msgpack.packb((self._ticks, self._u.tobytes(), self._x.tobytes(), whole)))

    def restore(self, saved: bytes) -> None:
        self._ticks, u, x, whole = msgpack.unpackb(saved)
        if whole is not None:
            self._instance.deserialize(whole)
        self._fmu.setTime(self._ticks * self._dt)
        self.place(np.frombuffer(u), np.frombuffer(x))

    def _event(self, u: Array) -> None:
        """A held input jumps, which is an event to the FMU."""
        self._fmu.enterEventMode()
        self._u = u.copy()
        self._instance.set(self._inputs, u)
        self._settle_events()

    def _settle_events(self) -> None:
        is_fmi_2 = self._described.version == 2
        update = self._fmu.newDiscreteStates if is_fmi_2 else self._fmu.updateDiscreteStates
        for _ in range(_MOST_EVENTS):
            again, ends, _, _, is_timed, when = update()
            if ends:
                raise SimulatorError(_ENDED)
            if not again:
                self._next_event = when if is_timed else math.inf
                self._has_clock |= bool(is_timed)
                self._fmu.enterContinuousTimeMode()
                return
        raise SimulatorError("an event of the FMU never ends")

    def _make_solver(self) -> Any:
        from fmpy.sundials import CVodeSolver

        fmu = self._fmu
        is_fmi_2 = self._described.version == 2
        derivatives = fmu.getDerivatives if is_fmi_2 else fmu.getContinuousStateDerivatives

        def rates(into: Any, count: int) -> None:
            # No exception can pass through the solver, which is C.
            try:
                derivatives(into, count)
            except Exception as error:
                self._failure = error
                np.ctypeslib.as_array(into, (count,))[:] = np.nan

        self._solver = CVodeSolver(
            nx=len(self._x),
            nz=self._described.model.numberOfEventIndicators,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=rates,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=SimpleNamespace(apply=ignore),
            startTime=0.0,
            maxStep=self._dt,
            relativeTolerance=_TOLERANCE,
            maxNumSteps=_MOST_STEPS,
        )
        return self._solver
