"""A model and its controller as two matrices: all that an agent is told about itself."""

from dataclasses import dataclass, fields
from functools import cached_property

import msgpack
import numpy as np

from flockstep.protocol.controller import Law
from flockstep.protocol.system import Array, System


@dataclass(frozen=True, eq=False)
class Blueprint:
    """`plant` maps (x, ω, u) to (m, x⁺), and `control` is the law's step matrix.

    An agent's state is (x, u, Cs c, c), and its record of a tick is (m, u). (y, χ) is `message` long.
    """

    plant: Array
    control: Array
    states: int
    inputs: int
    outputs: int
    message: int
    degree_base: float
    slices: dict[str, tuple[int, int]]

    @classmethod
    def of(cls, system: System, law: Law) -> "Blueprint":
        states, inputs = system.B.shape
        rows = [np.hstack([system.C, system.G, np.zeros((law.outputs, inputs))])]
        if system.Cm is not None and law.Bm.shape[1] > law.outputs:
            rows.append(np.pad(system.Cm, [(0, 0), (0, len(system.S) + inputs)]))
        plant = np.vstack([*rows, np.hstack([system.A, system.E, system.B])])
        slices = {name: (int(start), int(stop)) for name, (start, stop) in law.slices.items()}
        return cls(
            plant,
            law.step_matrix(),
            states,
            inputs,
            int(law.outputs),
            len(law.Cs),
            float(law.degree_base),
            slices,
        )

    @cached_property
    def measured(self) -> int:
        return len(self.plant) - self.states

    @cached_property
    def disturbances(self) -> int:
        return int(self.plant.shape[1]) - self.states - self.inputs

    @cached_property
    def state_size(self) -> int:
        return self.states + len(self.control)

    @cached_property
    def record_size(self) -> int:
        return self.measured + self.inputs

    def named(self, state: Array) -> dict[str, Array]:
        """The controller's part of an agent's state, by name."""
        c = state[self.states + self.inputs + self.message :]
        return {name: c[start:stop] for name, (start, stop) in self.slices.items()}

    @cached_property
    def packed(self) -> bytes:
        data = {field.name: getattr(self, field.name) for field in fields(self)}
        for key in ("plant", "control"):
            data[key] = [len(data[key]), data[key].tobytes()]
        return bytes(msgpack.packb(data))

    @classmethod
    def unpack(cls, raw: bytes) -> "Blueprint":
        data = msgpack.unpackb(raw, use_list=False)
        for key in ("plant", "control"):
            rows, values = data[key]
            data[key] = np.frombuffer(values).reshape(rows, -1)
        return cls(**data)
