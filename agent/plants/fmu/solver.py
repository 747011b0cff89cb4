"""CVODE, one accepted step at a time, and never past the time at which it has to stop."""

import math
from collections.abc import Callable
from ctypes import byref, c_double, c_int, c_void_p
from typing import Any

import numpy as np
from fmpy import sundials
from fmpy.sundials.libraries import sundials_core, sundials_cvode

from flockstep.agent.plants.fmu.instance import Instance, is_discard
from flockstep.agent.plants.simulator import SimulatorError
from flockstep.common.callbacks import ignore
from flockstep.fleet.system import Array

_TOLERANCE = 1e-8
_ONE_STEP, _RETRY, _GIVE_UP = 2, 1, -1


class StepTooLongError(SimulatorError):
    """The solver got no further, which it might in shorter steps."""


class Cvode(sundials.CVodeSolver):  # type: ignore[misc]
    """FMPy's solver, whose own `step` goes past its goal and lets no failure of the FMU through."""

    def __init__(self, instance: Instance, states: int, indicators: int) -> None:
        fmu = instance.fmu
        rates = fmu.getDerivatives if instance.is_fmi_2 else fmu.getContinuousStateDerivatives
        functions = ignore, fmu.setContinuousStates, rates, fmu.getEventIndicators, ignore, fmu.setTime
        super().__init__(states, indicators, *functions, input=None, startTime=0.0)
        self._memory, self._x = c_void_p(self.cvode_mem), np.ctypeslib.as_array(self.px, (self.nx,))
        # It would print its errors and warnings.
        sundials_core.SUNContext_ClearErrHandlers(self.sunctx)
        sundials_cvode.CVodeSetMaxHnilWarns(self._memory, c_int(-1))

    def begin(self, time: float, stop: float, x: Array, nominals: Array, longest: float) -> None:
        """It then remembers nothing of earlier steps."""
        self._x[:], self.npabstol[:] = (0.0, 1.0) if self.discrete else (x, _TOLERANCE * nominals)
        self._stop = stop
        sundials.CVodeReInit(self.cvode_mem, time, self.x)
        sundials.CVodeSVtolerances(self.cvode_mem, _TOLERANCE, self.abstol)
        sundials.CVodeSetMaxStep(self.cvode_mem, longest)
        sundials_cvode.CVodeSetStopTime(self._memory, c_double(stop))

    def one_step(self, x: Array) -> tuple[float, bool]:
        """Writes the state into x. Returns the time, and whether an event indicator crossed zero there."""
        self._failure: Exception | None = None
        flag = sundials.CVode(self.cvode_mem, self._stop, self.x, byref(time := c_double()), _ONE_STEP)
        if self._failure is not None and not is_discard(self._failure):
            raise self._failure
        if flag < 0:
            raise StepTooLongError(str(self._failure or "its states change too quickly, or are not finite"))
        x[:] = self._x[: len(x)]
        return min(time.value, self._stop), flag == sundials.CV_ROOT_RETURN

    def f(self, time: float, x: Any, rates: Any, _: object) -> int:
        into = sundials.NV_DATA_S(rates)
        if self.discrete:
            into[0] = 0.0
            return 0
        return self._evaluate(time, x, self.get_dx, into, self.nx)

    def g(self, time: float, x: Any, indicators: Any, _: object) -> int:
        return self._evaluate(time, x, self.get_z, indicators, self.nz)

    def _evaluate(
        self, time: float, x: Any, read: Callable[[Any, int], object], into: Any, count: int
    ) -> int:
        """No exception can pass through the solver, which is C."""
        if self._failure is not None and not is_discard(self._failure):
            return _GIVE_UP
        try:
            self.set_time(min(time, self._stop))
            if not self.discrete:
                self.set_x(sundials.NV_DATA_S(x), self.nx)
            read(into, count)
        except Exception as error:
            self._failure = error
            return _RETRY if is_discard(error) else _GIVE_UP
        return 0 if math.isfinite(sum(into[:count])) else _RETRY
