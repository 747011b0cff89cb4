"""Different agents that follow one reference (Theorem 2)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

from flockstep.protocol.system import Array, Gains, Reference, System
from flockstep.synthesis.assumptions import prepare
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.feedback import DECAY, Pace, feedback_gain, observer_gain
from flockstep.synthesis.gains import given_gains
from flockstep.synthesis.homogenizer import (
    Homogenizer,
    Inverse,
    match,
    matching_feedback,
    right_inverse,
    steady_motion,
    track,
)
from flockstep.synthesis.internal_model import Compensated, why_blocked
from flockstep.synthesis.laws import regulated_law
from flockstep.synthesis.precompensator import Precompensator
from flockstep.synthesis.results import ModelDesign, concluded
from flockstep.synthesis.spectrum import is_schur, radius, shown
from flockstep.synthesis.target import Network, target_model
from flockstep.synthesis.trial import try_out
from flockstep.synthesis.tuning import Candidate, first_pace, tune


@dataclass(frozen=True, eq=False)
class Member:
    """A model as far as it can be designed before the target is known."""

    system: System
    decay: float | None
    pre: Precompensator
    model: Compensated
    inverse: Inverse | None


class _Method(NamedTuple):
    name: str
    feedback: Callable[[Pace], Array]
    complete: Callable[[Array], Homogenizer]


def prepare_member(system: System, gains: Gains, outputs: int, sheet: Checklist) -> Member:
    if len(system.C) != outputs:
        problem = f"the model has {len(system.C)} output(s), but the reference has {outputs}"
        sheet.failed("its outputs are the reference's", "C", problem, "Give C one row for each.")
    decay = system.hints.decay or gains.decay
    pre, model = prepare(system, True, decay or DECAY, sheet)
    return Member(system, decay, pre, model, right_inverse(*model.core()))


def design_network(reference: Reference, order: int, gains: Gains, sheet: Checklist) -> Network:
    Ah, Bh, Ch, order = target_model(reference, order)
    K, H = given_gains(gains, Ah, Bh, Ch, f"the target model of order {order}", sheet)
    pace = first_pace(gains.decay)
    K = feedback_gain(Ah, Bh, Ch, pace) if K is None else K
    H = observer_gain(Ch, Ah, None, pace) if H is None else H
    if not is_schur(slowest := max(radius(Ah - Bh @ K), radius(Ah - H @ Ch))):
        sheet.failed(
            "the target model can be stabilized",
            "A",
            f"the reference's frequencies are too close to be told apart (radius {shown(slowest)})",
            "Use fewer of them, or a longer dt.",
        )
    sheet.stop_if_failed()
    return Network(Ah, Bh, Ch, K, H, order, len(reference.A))


def design_member(member: Member, network: Network, sheet: Checklist) -> ModelDesign:
    """Use `match` where the model admits it, unless `track` does clearly better."""
    model, decay = member.model, member.decay
    observer = cache(model.observer)
    shared = {
        "network feedback": radius(network.Ah - network.Bh @ network.K),
        "network observer": radius(network.Ah - network.H @ network.Ch),
    }

    def build(method: _Method, F: Array, L: Array) -> Candidate:
        core = method.complete(F)
        gains = Homogenizer(model.as_feedback(core.F), model.as_input(core.Fh), model.as_input(core.J))
        law = regulated_law(member.pre, model, L, gains, network, corrected=method.name == "track")
        radii = {"feedback": radius(model.A - model.B @ gains.F), "observer": radius(model.A - L @ model.Cz)}
        trial = try_out(member.system, law, network.reference())
        matrices = {"L": L, "F": gains.F, "Fh": gains.Fh, "J": gains.J}
        return Candidate(method.name, law, matrices, radii | shared, trial)

    first, *others = _homogenizers(member, network, sheet)
    best = tune(first.feedback, observer, partial(build, first), decay)
    for method in [] if best.is_good(decay) else others:
        other = tune(method.feedback, observer, partial(build, method), decay)
        if other.cost(decay) < best.cost(decay) - 0.1:
            best = other
    return concluded(best, member.pre, model, decay, sheet)


def _homogenizers(member: Member, network: Network, sheet: Checklist) -> list[_Method]:
    """Those that the model admits and its hints allow, in the order in which to try them."""
    wanted, inverse, core = member.system.hints.method, member.inverse, member.model.core()
    steady = steady_motion(*core, network)
    assumption = "the outputs can follow the reference"
    if steady.blocked is None:
        sheet.passed(assumption, f"residual {steady.residual:.0e}")
    else:
        cause, remedy = why_blocked(member.model.plant, steady.blocked)
        problem = f"the outputs cannot follow the reference at its eigenvalue {shown(steady.blocked)}"
        sheet.failed(assumption, "C", f"{problem}, because {cause}", f"{remedy}, or change the reference.")
    sheet.stop_if_failed()

    zero = None if inverse is None else inverse.slowest_zero()
    obstacle, remedy = "", "Use `method: track`, or leave `method` out."
    if inverse is None:
        obstacle = "its inputs cannot steer its outputs independently"
    elif zero is not None and not is_schur(abs(zero)):
        obstacle = f"it is not minimum-phase, with a zero at {shown(zero)}"
    elif inverse.order > network.order:
        obstacle = f"its input takes {inverse.order} ticks to reach the output, the target's {network.order}"
        remedy = f"Start the fleet with `reference.order: {inverse.order}`, or use `method: track`."
    assumption = "minimum-phase and invertible, as `match` needs"
    if obstacle and wanted == "match":
        sheet.failed(assumption, "design.method", f"`match` cannot serve this model: {obstacle}", remedy)
        sheet.stop_if_failed()
    sheet.noted(assumption, not obstacle, obstacle or ("" if zero is None else f"slowest zero {shown(zero)}"))

    methods = []
    # Cancelling a zero near −1 leaves the input ringing at half the sampling rate, unseen in y.
    rings = zero is not None and zero.real < -0.9 and wanted == "auto"
    if inverse is not None and not obstacle and not rings and wanted != "track":
        methods.append(
            _Method("match", partial(matching_feedback, inverse), partial(match, inverse, network))
        )
    if wanted != "match":
        methods.append(_Method("track", partial(feedback_gain, *core), partial(track, steady, network)))
    return methods
