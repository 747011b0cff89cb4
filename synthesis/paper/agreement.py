"""Identical agents whose outputs come to agree (Theorem 1)."""

from flockstep.fleet.system import Array, Gains, System
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.numerics.feedback import DECAY, Tuning, feedback_gain
from flockstep.synthesis.numerics.spectrum import radius
from flockstep.synthesis.paper.assumptions import compensated_plant
from flockstep.synthesis.paper.equations import agreement_law
from flockstep.synthesis.paper.finish import finish_design
from flockstep.synthesis.paper.given_gains import given_gains
from flockstep.synthesis.paper.spec_search import GainSearch, best_of, has_requirements
from flockstep.synthesis.paper.tuning import Candidate, tune
from flockstep.synthesis.results import ModelDesign
from flockstep.synthesis.trial import try_out


def design_agreement(system: System, gains: Gains, checklist: Checklist) -> ModelDesign:
    if system.hints.method == "robust":
        problem = "the robust method follows a reference, and this scenario has none"
        remedy = "Add one, as in `reference: {constant: 1}`, or leave `method` out."
        raise checklist.refusal("the method suits the fleet", "design.method", problem, remedy)
    decay = system.hints.decay or gains.decay
    pre, model = compensated_plant(system, False, decay or DECAY, checklist)
    A, B, C = model.A, model.B, model.C
    given_K, given_H = given_gains(gains, A, B, C, "the plant with its internal model", checklist)

    def feedback(tuning: Tuning) -> Array:
        return model.as_feedback(feedback_gain(*model.core(), tuning)) if given_K is None else given_K

    def observer(tuning: Tuning) -> Array:
        return model.observer(tuning) if given_H is None else given_H

    def build(K: Array, H: Array) -> Candidate:
        law = agreement_law(pre, model, K, H)
        radii = {"feedback": radius(A - B @ K), "observer": radius(A - H @ C)}
        return Candidate("agree", law, {"K": K, "H": H}, radii, try_out(system, law, None, ranks=True))

    searches = [GainSearch(feedback, observer, build)]
    best = best_of(searches, system) if has_requirements(system) else tune(feedback, observer, build, decay)
    return finish_design(best, searches, system, None, pre, model, decay, checklist)
