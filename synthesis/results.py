"""What a design hands back."""

from dataclasses import dataclass, field

from flockstep.common.errors import Fault
from flockstep.fleet.system import Array
from flockstep.law.interface import Law
from flockstep.protocol.public_json import CheckJson
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.target import TargetModel
from flockstep.synthesis.trial import Trial


@dataclass(frozen=True, eq=False)
class ModelDesign:
    """One model's controller and how it came about. `law` is None where the design failed.

    method:   "agree" without a reference, else "match", "track" or "robust"; None where the design failed
    radii:    the spectral radius of each closed loop, by name
    matrices: the intermediate results, by their textbook names
    settling_time: the seconds in which a lone agent closes a small gap to 2%, where the design aimed at that
    """

    law: Law | None
    method: str | None
    checks: tuple[CheckJson, ...]
    faults: tuple[Fault, ...] = ()
    warnings: tuple[str, ...] = ()
    radii: dict[str, float] = field(default_factory=dict)
    matrices: dict[str, Array] = field(default_factory=dict)
    trial: Trial | None = None
    settling_time: float | None = None


@dataclass(frozen=True, eq=False)
class FleetDesign:
    """The designs of all of a fleet's models.

    `faults` and `warnings` include every model's. `checks` are those on the reference and its gains.
    `paced_by` is the model whose `settling_time` tuned those gains, if one did.
    """

    models: dict[str, ModelDesign]
    target: TargetModel | None
    faults: tuple[Fault, ...]
    warnings: tuple[str, ...]
    checks: tuple[CheckJson, ...] = ()
    paced_by: str | None = None


def failed_design(checklist: Checklist) -> ModelDesign:
    checks, faults = tuple(checklist.checks), tuple(checklist.faults)
    return ModelDesign(None, None, checks, faults, tuple(checklist.warnings))
