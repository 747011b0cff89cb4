"""A controller and a plant as one matrix each: all that an agent is told about itself.

An agent's state is (x, u, Cs c, c): the plant's, then the controller's. Its record of a tick is (m, u).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import msgpack
import numpy as np

from flockstep.fleet.system import Actual, Array, System
from flockstep.law.linear import Law
from flockstep.law.planner import Planner

_SMALL = 300
_PLANNER_ARRAYS = ("signals", "fit", "restart", "paces", "lookahead", "x_max")


@dataclass(frozen=True, eq=False)
class CompiledController:
    """A law as the matrix from (c, m, δ) to the next tick's (u, Cs c, c), so that a tick is one product.

    It belongs to a model. `message` is the length of (y, χ), and `slices` names the parts of c.

    start:  the first state, or None for zero. With one, the matrix has a last column for constants
    limits: the lower and the upper limit of each input, in two rows
    planner: with one, the matrix has columns for the agent's offset before that last one
    """

    matrix: Array
    inputs: int
    outputs: int
    message: int
    degree_base: float
    slices: dict[str, tuple[int, int]]
    start: Array | None = None
    limits: Array | None = None
    planner: Planner | None = None

    @classmethod
    def of(cls, law: Law, system: System) -> Self:
        advance, start = np.hstack([law.A, law.Bm, law.Bn]), None
        if constants := law.constants:
            advance = np.column_stack([advance, *([] if law.Bo is None else [law.Bo]), constants.bias])
        matrix = np.vstack([law.Cu @ advance, law.Cs @ advance, advance])
        limits = system.operation.input_limits
        if constants:
            matrix[: len(law.Cu), -1] += constants.u_bias
            u = law.Cu @ constants.start + constants.u_bias
            u = u if limits is None else u.clip(*limits)
            start = np.concatenate([u, law.Cs @ constants.start, constants.start])
        sizes = len(law.Cu), law.outputs, len(law.Cs)
        return cls(matrix, *sizes, law.degree_base, law.slices, start, limits, law.planner)

    @property
    def is_linear(self) -> bool:
        return self.start is None and self.limits is None

    @property
    def measured(self) -> int:
        constants = (self.start is not None) + self.outputs * (self.planner is not None)
        return int(self.matrix.shape[1]) - len(self.matrix) + self.inputs - constants

    @cached_property
    def observer(self) -> Array:
        """The matrix from x̂ to the next x̂."""
        columns = slice(*self.slices["xhat"])
        return self.named(self.matrix)["xhat"][:, columns]

    def first_state(self, shift: Array | None) -> Array:
        """For an agent with this shift, which `RunningController.set_shifts` defines."""
        state = np.zeros(len(self.matrix)) if self.start is None else self.start.copy()
        if shift is not None and self.planner is None:
            u = state[: self.inputs] + shift[self.measured :]
            state[: self.inputs] = u if self.limits is None else u.clip(*self.limits)
        return state

    def named(self, state: Array) -> dict[str, Array]:
        """The parts of c by name, from the controller's state (u, Cs c, c)."""
        c = state[self.inputs + self.message :]
        return {name: c[start:stop] for name, (start, stop) in self.slices.items()}


@dataclass(frozen=True, eq=False)
class CompiledPlant:
    """A linear plant as the matrix from (x, w, u) to (m, x⁺). It belongs to an agent.

    w is ω, then a 1 if there is an operating point, then standard normal noise for each measurement if any.
    `entrywise` says how its product is rounded: as suits small plants that differ from agent to agent.
    """

    matrix: Array
    states: int
    inputs: int
    entrywise: bool = False

    @classmethod
    def of(cls, actual: Actual, measured: int, *, individual: bool = False) -> Self:
        """m is `measured` long: y, with Cm x under it if there is room."""
        system = actual.system
        (states, inputs), local = system.B.shape, measured - len(system.C)
        C = np.vstack([system.C, system.Cm]) if system.Cm is not None and local else system.C
        columns = [
            np.vstack([C, system.A]),
            np.vstack([system.G, np.zeros((local, len(system.S))), system.E]),
        ]
        if system.operation.has_offsets:
            columns.append(np.concatenate([system.y0, np.zeros(local), -system.B @ system.u0])[:, None])
        if actual.noise is not None:
            columns.append(np.eye(measured + states, measured) * actual.noise[:measured])
        B = system.B if actual.gain is None else system.B * actual.gain
        matrix = np.hstack([*columns, np.vstack([np.zeros((measured, inputs)), B])])
        return cls(matrix, states, inputs, individual and matrix.size <= _SMALL)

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
        controller = CompiledController.of(law, system)
        return cls(system, CompiledPlant.of(Actual(system), controller.measured), controller)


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
    if plant.entrywise:
        data["entrywise"] = True
    for key, vector in (("start", controller.start), ("limits", controller.limits)):
        if vector is not None:
            data[key] = _packed(vector)
    if (planner := controller.planner) is not None:
        arrays = (
            planner.signals,
            planner.fit,
            planner.restart,
            planner.paces,
            planner.lookahead,
            planner.x_max,
        )
        packed = dict(zip(_PLANNER_ARRAYS, map(_packed, arrays), strict=True))
        data["planner"] = packed | {"rows": planner.rows, "share": planner.share}
    return bytes(msgpack.packb(data))


def decode_matrices(raw: bytes) -> tuple[CompiledPlant, CompiledController]:
    data = msgpack.unpackb(raw, use_list=False)
    plant, control = (np.frombuffer(data[key][1]).reshape(data[key][0], -1) for key in ("plant", "control"))
    sizes = data["inputs"], data["outputs"], data["message"]
    start, limits = (_unpacked(data[key]) if key in data else None for key in ("start", "limits"))
    planner = None
    if parts := data.get("planner"):
        signals, fit, restart, paces, lookahead, x_max = (_unpacked(parts[key]) for key in _PLANNER_ARRAYS)
        planner = Planner(signals, parts["rows"], fit, restart, paces, lookahead, x_max, parts["share"])
    controller = CompiledController(control, *sizes, data["offset"], data["slices"], start, limits, planner)
    return CompiledPlant(plant, data["states"], data["inputs"], "entrywise" in data), controller


def _packed(array: Array) -> list[Any]:
    return [array.shape, array.tobytes()]


def _unpacked(packed: Any) -> Array:
    return np.frombuffer(packed[1]).reshape(packed[0])
