"""An FMU as a plant, stepped by model exchange where it offers that, and otherwise by co-simulation."""

import importlib
from pathlib import Path

import numpy as np

from flockstep.agent.plants.fmu.description import Description
from flockstep.agent.plants.fmu.instance import Instance, Selection
from flockstep.agent.plants.fmu.steppers import CoSimulation, ModelExchange
from flockstep.agent.plants.simulator import Simulator, SimulatorError, sub_steps
from flockstep.fleet.system import Array

_MOST_SUB_STEPS, _CLOSE_ENOUGH, _TRIAL_TICKS = 1024, 3e-3, 20


class FmuPlant(Simulator):
    """The simulator of an FMU."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        described = self._described = Description(path, self._library("fmpy", "fmi"), self.refusal)
        self._exchanges = described.exchanges and _has_solver()
        if not (self._exchanges or described.cosimulates):
            problem = "it is for model exchange alone, and FMPy has no solver on this platform"
            raise self.refusal(problem, "Export it for co-simulation.")
        self._interface = described.model.modelExchange if self._exchanges else described.model.coSimulation
        self.ports, self.outputs = described.ports, described.with_causality("output")
        self.signals = described.entries
        # In co-simulation a state can be set only as a start value.
        starts = (described.entries[name].variable.start for name in described.states)
        settable = self._exchanges or all(start is not None for start in starts)
        self.states = described.states if settable else []
        self.identity = f"fmu {described.model.instantiationToken}"

    def open(self, dt: float, step: float, scratch: Path | None) -> None:
        described, interface = self._described, self._interface
        self._inputs, self._outputs, self._states = (
            Selection([described.entries[name] for name in names])
            for names in ([port.name for port in self.ports], self.outputs, self.states)
        )
        rates = described.rates if self.states else []
        self._rates = Selection([*rates, *(described.entries[name] for name in self.outputs)])
        instance = self._instance = Instance(self.path, described, exchange=self._exchanges, scratch=scratch)
        self._stepper: CoSimulation | ModelExchange
        serializes = interface.canGetAndSetFMUstate and interface.canSerializeFMUstate
        if self._exchanges:
            self._stepper = ModelExchange(instance, described, self._inputs, dt, serializes=serializes)
            self.restart(np.array([port.start for port in self.inputs]))
            self.saves = serializes or self._stepper.is_memoryless
        else:
            self._stepper, self.saves = CoSimulation(instance, self._inputs, self._states, dt), serializes
            self._stepper.steps = sub_steps(dt, step) if step else self._enough_steps(self._stepper, dt)
            self.step = dt / self._stepper.steps

    def close(self) -> None:
        if instance := vars(self).pop("_instance", None):
            instance.close()

    def restart(self, u: Array, x: Array | None = None) -> None:
        with self._instance.failures():
            self._stepper.restart(self._all_inputs(u), x)

    def advance(self, u: Array) -> None:
        with self._instance.failures():
            self._stepper.advance(self._all_inputs(u))

    def output(self) -> Array:
        with self._instance.failures():
            return self._instance.get(self._outputs)

    def state(self) -> Array:
        with self._instance.failures():
            return self._instance.get(self._states)

    def rates(self, x: Array, u: Array) -> Array:
        with self._instance.failures():
            self._stepper.place(self._all_inputs(u), x)
            return self._instance.get(self._rates)

    def jacobian(self, x: Array, u: Array) -> Array | None:
        if not self._interface.providesDirectionalDerivative:
            return None
        self.rates(x, u)
        names = *self.states, *(port.name for port in self.inputs)
        try:
            with self._instance.failures():
                knowns = Selection([self._described.entries[name] for name in names])
                return self._instance.derivatives(self._rates, knowns)
        except SimulatorError:
            # They are promised for the declared outputs only.
            return None

    def save(self) -> bytes:
        with self._instance.failures():
            return self._stepper.save()

    def restore(self, saved: bytes) -> None:
        with self._instance.failures():
            self._stepper.restore(saved)

    def _enough_steps(self, stepper: CoSimulation, dt: float) -> int:
        """Many FMUs take one explicit Euler step for each call, so calls are shortened while that matters."""
        interface, experiment = self._interface, self._described.model.defaultExperiment
        own = interface.fixedInternalStepSize
        if not own and not interface.canHandleVariableCommunicationStepSize:
            own = experiment and experiment.stepSize
        if own and float(own) > 0:
            if abs(dt / float(own) - sub_steps(dt, float(own))) > 1e-6 * dt / float(own):
                problem = f"it steps by {float(own):g} s, and a dt of {dt:g} s is no multiple of that"
                raise self.refusal(problem, "Choose a dt that is one.")
            return sub_steps(dt, float(own))

        def motion(steps: int, tick: float = dt) -> Array:
            stepper.steps, stepper.dt = steps, tick
            try:
                return self.trial(_TRIAL_TICKS)
            except SimulatorError:
                return np.full((_TRIAL_TICKS + 1, len(self.outputs)), np.nan)
            finally:
                stepper.dt = dt

        steps, coarse = 1, motion(1)
        if np.array_equal(coarse, motion(1, dt / 4)):
            # It takes one step of its own for each call, however long that is said to be.
            return 1
        while steps < _MOST_SUB_STEPS:
            finer = motion(4 * steps)
            with np.errstate(all="ignore"):
                if (abs(coarse - finer).max(axis=0) <= _CLOSE_ENOUGH * np.ptp(finer, axis=0) + 1e-12).all():
                    return steps
            steps, coarse = 4 * steps, finer
        return steps


def _has_solver() -> bool:
    try:
        importlib.import_module("fmpy.sundials")
    except (ImportError, OSError):
        return False
    return True
