"""What holds an agent at its offset in a formation."""

from functools import cached_property

import numpy as np

from flockstep.common.errors import Fault, RefusedError
from flockstep.fleet.events import Vector
from flockstep.fleet.system import Array
from flockstep.law.designed import DesignedModel
from flockstep.synthesis.numerics.regulator_equations import at_rest
from flockstep.synthesis.numerics.scaling import balanced

_HELD = 1e-7
"""The share of an offset that may be missing from the state of rest that is found for it."""


class Shifts:
    """The shift for any offset of one model: the offset, then the Cm x and the u that hold it for good."""

    def __init__(self, name: str, model: DesignedModel) -> None:
        self._name, self._system, self._measured = name, model.system, model.law.measured

    def of(self, agent: str, offset: Vector, place: str = "") -> Array:
        """Raises RefusedError where no constant input holds that offset."""
        shift, missing, units = self._maps
        if missing is not None and abs(missing @ offset).max() > _HELD * abs(offset / units).max():
            inputs, outputs = self._system.B.shape[1], len(units)
            cause = "it has fewer inputs than outputs" if inputs < outputs else "it has a zero at 0 Hz"
            problem = (
                f"{f'agent {agent}' if agent else 'the agent'} cannot hold its offset: no constant input "
                f"keeps the model {self._name} there, because {cause}"
            )
            remedy = "Leave the offset out, add an input, or choose outputs that can rest, such as positions."
            raise RefusedError(Fault(place, problem, remedy))
        return np.asarray(shift @ offset)

    @cached_property
    def _maps(self) -> tuple[Array, Array | None, Array]:
        """From an offset to its shift and to what that leaves undone, if anything; and the outputs' units."""
        system, each = self._system, np.eye(len(self._system.C))
        rest, units = at_rest(system, each), balanced(system.A, system.B, system.C)
        local = [system.Cm @ rest.Pi] if system.Cm is not None and self._measured > len(each) else []
        moves = (system.A @ rest.Pi + system.B @ rest.Gamma - rest.Pi) / units.states[:, None]
        missing = np.vstack([moves, (system.C @ rest.Pi - each) / units.outputs[:, None]])
        return np.vstack([each, *local, rest.Gamma]), None if rest.blocked is None else missing, units.outputs
