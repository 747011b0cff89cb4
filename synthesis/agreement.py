"""Identical agents whose outputs come to agree (Theorem 1)."""

from flockstep.protocol.system import Array, Gains, System
from flockstep.synthesis.assumptions import prepare
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.feedback import DECAY, Pace, feedback_gain
from flockstep.synthesis.gains import given_gains
from flockstep.synthesis.laws import agreement_law
from flockstep.synthesis.results import ModelDesign, concluded
from flockstep.synthesis.spectrum import radius
from flockstep.synthesis.trial import try_out
from flockstep.synthesis.tuning import Candidate, tune


def design_agreement(system: System, gains: Gains, sheet: Checklist) -> ModelDesign:
    decay = system.hints.decay or gains.decay
    pre, model = prepare(system, False, decay or DECAY, sheet)
    A, B, C = model.A, model.B, model.C
    given_K, given_H = given_gains(gains, A, B, C, "the plant with its internal model", sheet)

    def feedback(pace: Pace) -> Array:
        return model.as_feedback(feedback_gain(*model.core(), pace)) if given_K is None else given_K

    def observer(pace: Pace) -> Array:
        return model.observer(pace) if given_H is None else given_H

    def build(K: Array, H: Array) -> Candidate:
        law = agreement_law(pre, model, K, H)
        radii = {"feedback": radius(A - B @ K), "observer": radius(A - H @ C)}
        return Candidate("agree", law, {"K": K, "H": H}, radii, try_out(system, law, None))

    return concluded(tune(feedback, observer, build, decay), pre, model, decay, sheet)
