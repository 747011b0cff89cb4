"""What a design hands back."""

from dataclasses import dataclass, field

import numpy as np

from flockstep.protocol.errors import Fault
from flockstep.protocol.law import Law
from flockstep.protocol.public_json import CheckJson
from flockstep.protocol.system import Array, System
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.internal_model import Compensated
from flockstep.synthesis.offsets import with_operating_point
from flockstep.synthesis.precompensator import Precompensator
from flockstep.synthesis.scaling import balanced
from flockstep.synthesis.spectrum import format_eigenvalue
from flockstep.synthesis.steering import is_steered, note_shortfalls
from flockstep.synthesis.target import TargetModel
from flockstep.synthesis.trial import Trial, try_out
from flockstep.synthesis.tuning import Candidate

_HUGE = 1e6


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

    @property
    def Pi(self) -> Array:
        return self.matrices["Pi"]

    @property
    def Gamma(self) -> Array:
        return self.matrices["Gamma"]


@dataclass(frozen=True, eq=False)
class FleetDesign:
    """The designs of all of a fleet's models.

    `faults` and `warnings` include every model's. `checks` are those on the reference and its gains.
    """

    models: dict[str, ModelDesign]
    target: TargetModel | None
    faults: tuple[Fault, ...]
    warnings: tuple[str, ...]
    checks: tuple[CheckJson, ...] = ()


def failed_design(checklist: Checklist) -> ModelDesign:
    return ModelDesign(
        None, None, tuple(checklist.checks), tuple(checklist.faults), tuple(checklist.warnings)
    )


def finish_design(
    best: Candidate,
    system: System,
    target: TargetModel | None,
    pre: Precompensator,
    model: Compensated,
    decay: float | None,
    checklist: Checklist,
) -> ModelDesign:
    """The chosen design with its warnings, unless it failed in closed loop."""
    trial, slowest = best.trial, max(best.radii.values())
    if not best.works:
        checklist.failed(
            "the closed loop converges",
            "",
            "no controller was found that converges in float64 (the loop has the spectral radius "
            f"{format_eigenvalue(max(slowest, trial.radius))}): a mode is barely reached or barely seen, "
            "or a frequency lies almost on a zero",
            "Sample less finely, add a sensor or an input, or remove frequencies that are nearly equal.",
        )
        return failed_design(checklist)
    checklist.passed("the closed loop converges", f"round-off floor about {trial.floor:.0e}")
    # The matrices' entries depend on the units of the controller's own states, and the first trial on
    # those of the model. These two depend on neither.
    fair = try_out(
        system, best.law, target.reference() if target else None, balanced(system.A, system.B, system.C)
    )
    if max(fair.peak, fair.effort) > _HUGE:
        checklist.warn(
            "",
            "the controller has huge gains: in balanced units, from states and disturbances of size 1, the "
            f"input peaks near {fair.effort:.0e} and the error near {fair.peak:.0e}",
            "Add a sensor or an input, use a longer dt, or set `decay` nearer to 1.",
        )
    if decay is not None and not is_steered(system) and slowest > decay + 1e-6:
        checklist.warn(
            "",
            f"the decay {decay:g} was asked for, but a pole stays at the radius {format_eigenvalue(slowest)}",
            "It is a zero, a given gain's, or too hard to move or to see; ask for a decay nearer to 1.",
        )
    matrices = {name: getattr(model, name) for name in ("Pi", "Gamma", "Bp", "Dp")}
    matrices |= {"S": model.plant.S, "Atilde": model.A, "Btilde": model.B, "Ctilde": model.C}
    if pre.Aq.size or not np.array_equal(pre.Dq, np.eye(len(pre.Dq))):
        matrices |= {"Aq": pre.Aq, "Bq": pre.Bq, "Cq": pre.Cq, "Dq": pre.Dq}
    settling = note_shortfalls(system, best.law, target is not None, checklist)
    law = with_operating_point(best.law, system, target, checklist)
    checks, warnings = tuple(checklist.checks), tuple(checklist.warnings)
    return ModelDesign(
        law, best.method, checks, (), warnings, best.radii, matrices | best.matrices, trial, settling
    )
