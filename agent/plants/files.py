"""An FMU or a MuJoCo file as an agent's own plant, wired to the signals of the agent's model."""

from pathlib import Path

import msgpack
import numpy as np

from flockstep.agent.plants.simulator import Simulator, SimulatorError
from flockstep.common.errors import Fault, InputError, counted, listed
from flockstep.fleet.system import Array, Parameters, Variables
from flockstep.protocol.messages import Wiring

_LINEARIZE = "Make the model from this file with `flockstep linearize`"


def is_plant_file(what: str) -> bool:
    return Path(what).suffix.lower() in (".fmu", ".xml")


def read_plant_file(path: Path, parameters: Parameters | None = None, interface: str = "") -> Simulator:
    """Raises InputError. It runs none of the plant's code."""
    if path.suffix.lower() == ".fmu":
        from flockstep.agent.plants.fmu.plant import FmuPlant

        return FmuPlant(path, parameters or {}, interface)
    if path.suffix.lower() == ".xml":
        from flockstep.agent.plants.mjcf import MujocoPlant

        if parameters or interface:
            wrong = "set" if parameters else "interface"
            remedy = "Leave it out. To vary a MuJoCo model, give another copy of its file."
            raise InputError(Fault(str(path), f"`{wrong}` is for FMUs, and this is a MuJoCo model", remedy))
        return MujocoPlant(path)
    raise InputError(Fault(str(path), "this is no plant's file", "Give an .fmu, or a MuJoCo model's .xml."))


class FilePlant:
    """A file's plant with the inputs, outputs and states of a model. Making it raises InputError on a misfit.

    takes_x0: whether the model's state is the plant's, so that it can start anywhere
    saves:    whether it can be rewound. That is known once it is open
    file_warnings: what reading the file shows that its user should know
    """

    def __init__(self, path: Path, wiring: Wiring) -> None:
        named = self._named = Variables(**wiring.variables)
        simulator = self._simulator = read_plant_file(path, named.set, named.interface)
        simulator.settings["mixer"] = named.mixer
        simulator.check_tick(wiring.dt, named.step)
        self._dt, self._u0, (inputs, outputs, _) = wiring.dt, np.array(wiring.u0), wiring.sizes
        simulator.choose(named.inputs, named.outputs)
        for noun, names, wanted in (
            ("input", [port.name for port in simulator.inputs], inputs),
            ("output", simulator.outputs, outputs),
        ):
            if len(names) != wanted:
                problem = f"it has {counted(len(names), noun)} ({listed(names)}), but the model has {wanted}"
                raise simulator.refusal(problem, f"{_LINEARIZE}, or name the {noun}s in its `variables`.")
        self._wiring, self.saves = wiring, False
        self._match_states()
        self.file_warnings = self._all_warnings()

    @property
    def warnings(self) -> list[str]:
        """Those that came after `file_warnings`, as it opened or ran."""
        return self._all_warnings()[len(self.file_warnings) :]

    def open(self, scratch: Path | None) -> None:
        """Load its code, and take it to the operating point."""
        simulator, named = self._simulator, self._named
        try:
            simulator.open(self._dt, named.step, scratch)
            # An FMU may have turned to its other interface, which shows other states.
            self._match_states()
            self.saves = simulator.keeps_its_state()
            simulator.restart(self._u0)
            if named.rest:
                first = zip(simulator.states, simulator.state(), strict=True)
                simulator.restart(self._u0, np.array([named.rest.get(name, value) for name, value in first]))
            for _ in range(round(named.settle / self._dt)):
                simulator.advance(self._u0)
            self._rest = simulator.state()
            self._at_rest = simulator.save() if self.saves else b""
        except BaseException:
            simulator.close()
            raise

    def start(self, x0: Array) -> None:
        """At the operating point, or this far from it. One that cannot save is started only once."""
        if self.takes_x0 and x0.any():
            x = self._rest.copy()
            x[self._shown] += x0[: len(self._shown)]
            self._simulator.restart(self._u0, x)
        elif self.saves:
            self._simulator.restore(self._at_rest)

    def measure(self) -> Array:
        y = self._simulator.output()
        if not len(self._Cm):
            return y
        return np.concatenate([y, self._Cm @ (self._simulator.state() - self._rest)[self._shown]])

    def apply(self, u: Array) -> None:
        self._simulator.advance(u)

    def save(self) -> bytes:
        return bytes(msgpack.packb((self._simulator.identity, self._simulator.save())))

    def restore(self, saved: bytes) -> None:
        identity, state = msgpack.unpackb(saved)
        if identity != self._simulator.identity:
            raise SimulatorError(
                f"the run holds the state of another plant than {self._simulator.path.name}. Give the file "
                "that it ran with"
            )
        self._simulator.restore(state)

    def close(self) -> None:
        self._simulator.close()

    def _match_states(self) -> None:
        simulator, named, states = self._simulator, self._named, self._wiring.sizes[2]
        simulator.require(named.states, simulator.states, "state")
        simulator.require(named.rest, simulator.states, "state")
        # A model from the plant's response has names for its signals, but not for its states.
        by_order = not named.inputs and len(simulator.states) == states
        self._shown = [simulator.states.index(name) for name in named.states or simulator.states * by_order]
        self.takes_x0 = bool(self._shown)
        self._Cm = np.array(self._wiring.Cm).reshape(-1, states)
        if self._Cm[:, len(self._shown) :].any():
            remedy = f"{_LINEARIZE}, name the states in its `variables`, or leave out `Cm`."
            unknown = "the model's `Cm` measures states that are not known in this file"
            raise simulator.refusal(unknown, remedy)
        self._Cm = self._Cm[:, : len(self._shown)]

    def _all_warnings(self) -> list[str]:
        return [f"{self._simulator.path.name}: {text}" for text in dict.fromkeys(self._simulator.warnings)]
