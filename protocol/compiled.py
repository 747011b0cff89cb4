"""A controller and a plant as one matrix each: all that an agent is told about itself.

An agent's state is (x, u, Cs c, c): the plant's, then the controller's. Its record of a tick is (m, u).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import msgpack
import numpy as np

from flockstep.protocol.law import Law
from flockstep.protocol.system import Array, System


@dataclass(frozen=True, eq=False)
class CompiledController:
    """A law as the matrix from (c, m, δ) to the next tick's (u, Cs c, c), so that a tick is one product.

    It belongs to a model. `message` is the length of (y, χ), and `slices` names the parts of c.
    """

    matrix: Array
    inputs: int
    outputs: int
    message: int
    degree_base: float
    slices: dict[str, tuple[int, int]]

    @classmethod
    def of(cls, law: Law) -> Self:
        advance = np.hstack([law.A, law.Bm, law.Bn])
        matrix = np.vstack([law.Cu @ advance, law.Cs @ advance, advance])
        return cls(matrix, len(law.Cu), law.outputs, len(law.Cs), law.degree_base, law.slices)

    @property
    def measured(self) -> int:
        return int(self.matrix.shape[1]) - len(self.matrix) + self.inputs

    def named(self, state: Array) -> dict[str, Array]:
        """The parts of c by name, from the controller's state (u, Cs c, c)."""
        c = state[self.inputs + self.message :]
        return {name: c[start:stop] for name, (start, stop) in self.slices.items()}


@dataclass(frozen=True, eq=False)
class CompiledPlant:
    """A linear plant as the matrix from (x, ω, u) to (m, x⁺). It belongs to an agent."""

    matrix: Array
    states: int
    inputs: int

    @classmethod
    def of(cls, system: System, measured: int) -> Self:
        """m is `measured` long: y, with Cm x under it if there is room."""
        states, inputs = system.B.shape
        rows = [np.hstack([system.C, system.G, np.zeros((len(system.C), inputs))])]
        if system.Cm is not None and measured > len(system.C):
            rows.append(np.pad(system.Cm, [(0, 0), (0, len(system.S) + inputs)]))
        return cls(np.vstack([*rows, np.hstack([system.A, system.E, system.B])]), states, inputs)

    @property
    def measured(self) -> int:
        return len(self.matrix) - self.states

    @property
    def disturbances(self) -> int:
        return int(self.matrix.shape[1]) - self.states - self.inputs


class DesignedModel(NamedTuple):
    """A model, the plant that it describes, and the controller that was designed for it."""

    system: System
    plant: CompiledPlant
    controller: CompiledController

    @classmethod
    def of(cls, system: System, law: Law) -> "DesignedModel":
        controller = CompiledController.of(law)
        return cls(system, CompiledPlant.of(system, controller.measured), controller)


def encode_matrices(plant: CompiledPlant, controller: CompiledController) -> bytes:
    """As the wire and recordings both hold them, so these keys may not change."""
    data = {
        "plant": [len(plant.matrix), plant.matrix.tobytes()],
        "control": [len(controller.matrix), controller.matrix.tobytes()],
        "states": plant.states,
        "inputs": controller.inputs,
        "outputs": controller.outputs,
        "message": controller.message,
        "offset": controller.degree_base,
        "slices": controller.slices,
    }
    return bytes(msgpack.packb(data))


def decode_matrices(raw: bytes) -> tuple[CompiledPlant, CompiledController]:
    data = msgpack.unpackb(raw, use_list=False)
    plant, control = (np.frombuffer(data[key][1]).reshape(data[key][0], -1) for key in ("plant", "control"))
    sizes = data["inputs"], data["outputs"], data["message"]
    controller = CompiledController(control, *sizes, data["offset"], data["slices"])
    return CompiledPlant(plant, data["states"], data["inputs"]), controller
