"""From the best candidate under the paper's laws to a finished design, with its warnings."""

import numpy as np

from flockstep.fleet.system import System
from flockstep.law.paper import PaperLaw
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.numerics.scaling import balanced
from flockstep.synthesis.numerics.spectrum import format_eigenvalue
from flockstep.synthesis.paper.internal_model import Compensated
from flockstep.synthesis.paper.operating_point import with_operating_point
from flockstep.synthesis.paper.precompensator import Precompensator
from flockstep.synthesis.paper.spec_search import GainSearch, has_requirements, note_shortfalls
from flockstep.synthesis.paper.tuning import Candidate
from flockstep.synthesis.results import ModelDesign, failed_design
from flockstep.synthesis.target import TargetModel
from flockstep.synthesis.trial import try_out

_HUGE = 1e6


def finish_design(
    best: Candidate,
    searches: list[GainSearch],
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
        problem = (
            "no controller was found that converges in float64 (the loop has the spectral radius "
            f"{format_eigenvalue(max(slowest, trial.radius))}): a mode is barely reached or barely seen, "
            "or a frequency lies almost on a zero"
        )
        remedy = "Sample less finely, add a sensor or an input, or remove frequencies that are nearly equal."
        checklist.failed("the closed loop converges", "", problem, remedy)
        return failed_design(checklist)
    checklist.passed("the closed loop converges", f"round-off floor about {trial.floor:.0e}")
    # The matrices' entries depend on the units of the controller's own states, and the first trial on
    # those of the model. These two depend on neither.
    units = balanced(system.A, system.B, system.C)
    fair = try_out(system, best.law, target.reference() if target else None, units)
    if max(fair.peak, fair.effort) > _HUGE:
        problem = (
            "the controller has huge gains: in balanced units, from states and disturbances of size 1, the "
            f"input peaks near {fair.effort:.0e} and the error near {fair.peak:.0e}"
        )
        checklist.warn("", problem, "Add a sensor or an input, use a longer dt, or set `decay` nearer to 1.")
    if decay is not None and not has_requirements(system) and slowest > decay + 1e-6:
        checklist.warn(
            "",
            f"the decay {decay:g} was asked for, but a pole stays at the radius {format_eigenvalue(slowest)}",
            "It is a zero, a given gain's, or too hard to move or to see; ask for a decay nearer to 1.",
        )
    matrices = {name: getattr(model, name) for name in ("Pi", "Gamma", "Bp", "Dp")}
    matrices |= {"S": model.plant.S, "Atilde": model.A, "Btilde": model.B, "Ctilde": model.C}
    if pre.Aq.size or not np.array_equal(pre.Dq, np.eye(len(pre.Dq))):
        matrices |= {"Aq": pre.Aq, "Bq": pre.Bq, "Cq": pre.Cq, "Dq": pre.Dq}
    settling = note_shortfalls(system, best.law, searches, target is not None, checklist)
    linear = with_operating_point(best.law, system, target, checklist)
    law = PaperLaw.of(linear, system.operation.input_limits)
    checks, warnings = tuple(checklist.checks), tuple(checklist.warnings)
    matrices |= best.matrices
    return ModelDesign(law, best.method, checks, (), warnings, best.radii, matrices, trial, settling)
