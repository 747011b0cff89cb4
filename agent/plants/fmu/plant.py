"""An FMU as a plant, stepped by model exchange where it offers that, and otherwise by co-simulation."""

import contextlib
import importlib
import shutil
import tempfile
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flockstep.agent.plants.fmu.calls import declared_steps, enough_steps
from flockstep.agent.plants.fmu.description import REALS, attribute, describe, first_name, nominal
from flockstep.agent.plants.fmu.options import FmuOptions
from flockstep.agent.plants.fmu.parameters import checked
from flockstep.agent.plants.fmu.process import CallError, CrashError, FmuProcess
from flockstep.agent.plants.fmu.stalls import STALLED
from flockstep.agent.plants.simulator import Simulator, SimulatorError, one_line, sub_steps
from flockstep.common.errors import InputError
from flockstep.fleet.system import Array, Parameters

_SIDES = {"me": "model exchange", "cs": "co-simulation"}
_TICKS_WITH_KEEPING = 8
_PATIENCE, _AFTER_A_STALL = 3.0, 0.25
"""Seconds of computing, in `linearize`. A solver that has stalled once does so in many experiments."""


class FmuPlant(Simulator):
    """The simulator of an FMU. Its code runs in a child process, which is replaced after any failure."""

    _process: FmuProcess | None = None
    _folder = _failure = ""
    _differentiates = False

    def __init__(self, path: Path, parameters: Parameters, interface: str) -> None:
        super().__init__(path)
        self._fmpy = self._library("fmpy", "fmi")
        described = self._described = describe(path)
        self.ports, self.outputs = described.ports, described.outputs
        self.identity = f"fmu {described.model.instantiationToken}"
        self._parameters = checked(described, parameters)
        settings = {"set": self._parameters, "interface": interface}
        self.settings |= {key: given for key, given in settings.items() if given}
        self._ahead: deque[list[float]] = deque()
        self._sides = self._usable_sides(interface)
        self._use(self._sides[0])

    def choose(self, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        """An alias is its variable. Arrays may be large, so only their chosen elements are listed."""
        described = self._described
        reals = (each for each in described.variables.values() if each.type in REALS)
        chosen = (name for name in outputs if self._identified(name))
        self.signals = dict.fromkeys([*self.outputs, *map(first_name, reals), *chosen])
        ports = {self._identified(port.name): port.name for port in self.ports}
        super().choose([ports.get(self._identified(name), name) for name in inputs], outputs)
        for name in (*self.outputs, *described.states):
            variable = described.entry(name).variable
            if (size := nominal(variable)) is not None:
                self.nominals[name] = size
            if unit := attribute(variable, "unit"):
                self.units[name] = unit

    def refusal(self, problem: str, remedy: str) -> InputError:
        """With the last failure, which an experiment takes as an answer and may well be the cause."""
        if self._failure not in problem:
            problem += f". In a trial, {self._failure}"
        return super().refusal(problem, remedy)

    def check_tick(self, dt: float, step: float) -> None:
        super().check_tick(dt, step)
        if self._side == "cs" and not step:
            declared_steps(self._described, dt)

    def open(self, dt: float, step: float, scratch: Path | None) -> None:
        self.check_tick(dt, step)
        try:
            self._folder = tempfile.mkdtemp(prefix="fmu-", dir=scratch)
            self._fmpy.extract(str(self.path), self._folder)
        except Exception as error:  # FMPy raises plain exceptions.
            raise SimulatorError(f"the FMU cannot be unpacked ({one_line(error)})") from None
        signals = self.outputs, self.states
        self._options = FmuOptions(str(self.path), self._folder, self._side, self._parameters, *signals, dt)
        if len(self._sides) > 1:
            self._fall_back_if_need_be()
        if self._side == "cs":
            self._prepare_cosimulation(dt, step)

    def prepare(self, u: Array, *, choose: bool) -> list[Array]:
        """Experiments take thousands of ticks, and some solvers stall on the way."""
        self._change(patience=_PATIENCE)
        return super().prepare(u, choose=choose)

    def close(self) -> None:
        self._stop()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def keeps_its_state(self) -> bool:
        """By its own serialization, or else by its continuous states where it has no others."""
        self.saves, keeps, failure = True, super().keeps_its_state, ""
        if self._interface.canGetAndSetFMUstate and self._interface.canSerializeFMUstate:
            self._change(serializes=True)
            if not (failure := self._fails(keeps)):
                return True
            self._change(serializes=False)
        self.saves = self._side == "me" and not self._described.has_discrete_state and not self._fails(keeps)
        if failure and not self.saves:
            self.warnings.append(f"it claims to save its state, but in a trial {failure}.")
        return self.saves

    def trial(self, ticks: int) -> Array:
        """In a new process, as after `resume`, where no pointer in a saved state holds."""
        self._stop()
        return super().trial(ticks)

    def restart(self, u: Array, x: Array | None = None) -> None:
        self._ready_to_instantiate()
        self._start = u.copy()
        self._y = self._call("restart", self._all_inputs(u).tolist(), None if x is None else x.tolist())

    def advance(self, u: Array) -> None:
        self._y = (
            self._ahead.popleft() if self._ahead else self._call("advance", self._all_inputs(u).tolist())
        )

    def expect(self, inputs: Array) -> None:
        every = np.tile(self._every_input, (len(inputs), 1))
        every[:, self._driven] = inputs
        try:
            self._ahead.extend(self._call("follow", every.tolist()))
        except CallError as error:
            # The tick after these reports the failure.
            self._ahead.extend(error.outputs)

    def output(self) -> Array:
        return np.array(self._y)

    def state(self) -> Array:
        return np.array(self._call("state") if self.states else [])

    def rates(self, x: Array, u: Array) -> Array:
        if self._side == "cs":
            self._ready_to_instantiate()
        elif self._process is None:
            self.restart(self._start)
        return np.array(self._call("rates", self._all_inputs(u).tolist(), x.tolist()))

    def jacobian(self, x: Array, u: Array) -> Array | None:
        if self._differentiates:
            with contextlib.suppress(SimulatorError):
                self.rates(x, u)
                knowns = [*self.states, *(port.name for port in self.inputs)]
                # They are promised for the declared outputs only. After one failure, it is not asked again.
                self._differentiates = False
                slopes = np.array(self._call("jacobian", knowns))
                self._differentiates = True
                return slopes
        return None

    def save(self) -> bytes:
        return bytes(self._call("save"))

    def restore(self, saved: bytes) -> None:
        # Only its whole state may take an instance back in time.
        if self._process is None or not self._options.serializes:
            self.restart(self._start)
        self._y = self._call("restore", saved)

    def _usable_sides(self, wanted: str) -> list[str]:
        sides = [side for side in self._described.sides if wanted in ("", side)]
        if not sides:
            (other,) = self._described.sides
            raise self.refusal(f"it offers no {_SIDES[wanted]} here", f"Choose the interface {other}.")
        if not (sides := [side for side in sides if side == "cs" or _has_solver()]):
            problem = "FMPy has no solver for model exchange on this platform"
            raise self.refusal(problem, "Use an export of it for co-simulation.")
        return sides

    def _use(self, side: str) -> None:
        described = self._described
        interface = self._interface = described.sides[side]
        self._side, self._differentiates = side, interface.providesDirectionalDerivative
        # In co-simulation a state can be set only as a start value.
        starts = (described.entry(name).variable.start for name in described.states)
        settable = side == "me" or all(start is not None for start in starts)
        self.states = described.states if settable else []

    def _identified(self, name: str) -> tuple[int, int] | None:
        """What all names of one real number have in common."""
        try:
            variable, element = self._described.entry(name)
        except KeyError:
            return None
        return (variable.valueReference, element) if variable.type in REALS else None

    def _fall_back_if_need_be(self) -> None:
        """To co-simulation, if that takes the first ticks and model exchange does not."""

        def turn_to(side: str) -> None:
            self._use(side)
            self._change(side=side, states=self.states)

        def moves() -> bool:
            return self.trial(3) is not None

        if not (failure := self._fails(moves)):
            return
        turn_to("cs")
        if self._fails(moves):
            turn_to("me")
        else:
            self.warnings.append(f"it is run by co-simulation, since model exchange fails: {failure}.")
            self.settings["interface"] = "cs"

    def _prepare_cosimulation(self, dt: float, step: float) -> None:
        interface = self._interface
        steps = sub_steps(dt, step, self.path) if step else declared_steps(self._described, dt)
        may_retry = interface.canGetAndSetFMUstate and interface.canHandleVariableCommunicationStepSize
        if may_retry and self._described.version == 2:
            self._change(rewinds=not self._fails(lambda: self._goes_back(steps or 1, dt)))
        if steps is None:
            sizes = np.array([self.nominals.get(name, 1.0) for name in self.outputs])
            steps, warning = enough_steps(self._described, dt, self._motion, sizes)
            self.warnings += [warning] * bool(warning)
        self._change(steps=steps, dt=dt)
        self.step = dt / steps

    def _goes_back(self, steps: int, dt: float) -> bool:
        """Whether it repeats a tick from a kept state. Some FMUs are changed by the mere keeping."""
        plain = self._motion(steps, dt, _TICKS_WITH_KEEPING)
        self._change(rewinds=True)
        kept = self.trial(_TICKS_WITH_KEEPING)
        is_unchanged = np.isnan(plain).all() or np.array_equal(plain, kept)
        return bool(is_unchanged) and self._y == self._call("again", self._every_input.tolist())

    def _motion(self, steps: int, dt: float, ticks: int) -> Array:
        self._change(steps=steps, dt=dt)
        try:
            return self.trial(ticks)
        except SimulatorError:
            return np.full((ticks + 1, len(self.outputs)), np.nan)

    def _fails(self, works: Callable[[], bool]) -> str:
        """Why a trial of something that it can do without fails, or "". That leaves no other trace."""
        before = self._failure, list(self.warnings)
        self._failure = ""
        try:
            with contextlib.suppress(SimulatorError):
                if works():
                    return ""
            return self._failure or "it did not go on as it had before"
        finally:
            self._failure, self.warnings[:] = before

    def _change(self, **options: Any) -> None:
        self._stop()
        self._options = self._options._replace(**options)

    def _ready_to_instantiate(self) -> None:
        if self._interface.canBeInstantiatedOnlyOncePerProcess:
            self._stop()
        self._process = self._process or FmuProcess(self._options, self._described)

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.close()

    def _call(self, verb: str, *arguments: object) -> Any:
        process, self._process = self._process, None
        self._ahead.clear()
        if process is None:
            raise SimulatorError(self._failure or "the FMU was stopped")
        try:
            result = process.call(verb, *arguments)
        except SimulatorError as error:
            self._note(error)
            raise
        self._process = process
        return result

    def _note(self, error: SimulatorError) -> None:
        """An experiment goes on after a failure, so a crash or a stall must be told here."""
        self._failure = str(error)
        if self._failure == STALLED:
            self._change(patience=_AFTER_A_STALL)
            warning = (
                f"{STALLED} in a trial, and may do so in a run. If it has another, choose that with --set."
            )
        elif isinstance(error, CrashError):
            warning = f"{error}."
        else:
            return
        if warning not in self.warnings:
            self.warnings.append(warning)


def _has_solver() -> bool:
    try:
        importlib.import_module("flockstep.agent.plants.fmu.exchange")
    except (ImportError, OSError):
        return False
    return True
