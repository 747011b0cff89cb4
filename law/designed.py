"""A model with its law."""

from typing import NamedTuple

from flockstep.fleet.plant import CompiledPlant
from flockstep.fleet.system import Actual, System
from flockstep.law.interface import Law


class DesignedModel(NamedTuple):
    """A model, the plant that it describes, and the law that was designed for it."""

    system: System
    plant: CompiledPlant
    law: Law

    @classmethod
    def of(cls, system: System, law: Law) -> "DesignedModel":
        return cls(system, CompiledPlant.of(Actual(system), law.measured), law)
