"""Different agents that follow one reference (Theorem 2)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

from flockstep.fleet.system import Array, Gains, Reference, System
from flockstep.synthesis.causes import why_blocked
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.numerics.feedback import DECAY, Tuning, feedback_gain, observer_gain
from flockstep.synthesis.numerics.spectrum import format_eigenvalue, is_schur, radius
from flockstep.synthesis.paper import homogenizer
from flockstep.synthesis.paper.assumptions import compensated_plant
from flockstep.synthesis.paper.equations import regulated_law
from flockstep.synthesis.paper.finish import finish_design
from flockstep.synthesis.paper.given_gains import given_gains
from flockstep.synthesis.paper.homogenizer import Homogenizer, Inverse, match, matching_feedback, track
from flockstep.synthesis.paper.internal_model import Compensated
from flockstep.synthesis.paper.precompensator import Precompensator
from flockstep.synthesis.paper.spec_search import GainSearch, best_of, has_requirements, tuning_for
from flockstep.synthesis.paper.tuning import Candidate, first_tuning, tune
from flockstep.synthesis.results import ModelDesign
from flockstep.synthesis.target import TargetModel, target_model
from flockstep.synthesis.trial import try_out


@dataclass(frozen=True, eq=False)
class Member:
    """A model as far as it can be designed before the target is known."""

    system: System
    decay: float | None
    pre: Precompensator
    model: Compensated
    inverse: Inverse | None


class _Method(NamedTuple):
    """One way to design a homogenizer: its feedback gain, and the rest once that is chosen."""

    name: str
    feedback: Callable[[Tuning], Array]
    complete: Callable[[Array], Homogenizer]


def prepare_member(system: System, gains: Gains, checklist: Checklist) -> Member:
    decay = system.hints.decay or gains.decay
    pre, model = compensated_plant(system, True, decay or DECAY, checklist)
    return Member(system, decay, pre, model, homogenizer.right_inverse(*model.core()))


def design_target(
    reference: Reference, order: int, gains: Gains, ticks: float | None, checklist: Checklist
) -> TargetModel:
    """`ticks` is the time that the network law is to settle in, where the models ask for one."""
    Ah, Bh, Ch, order = target_model(reference, order)
    K, H = given_gains(gains, Ah, Bh, Ch, f"the target model of order {order}", checklist)
    tuning = tuning_for(ticks) if ticks and gains.decay is None else first_tuning(gains.decay)
    K = feedback_gain(Ah, Bh, Ch, tuning) if K is None else K
    H = observer_gain(Ch, Ah, None, tuning) if H is None else H
    target = TargetModel(Ah, Bh, Ch, K, H, order, len(reference.A))
    if not is_schur(slowest := max(target.radii().values())):
        problem = "the reference's frequencies are too close to be told apart"
        problem += f" (radius {format_eigenvalue(slowest)})"
        remedy = "Use fewer of them, or a longer dt."
        checklist.failed("the target model can be stabilized", "A", problem, remedy)
    checklist.stop_if_failed()
    return target


def design_member(member: Member, target: TargetModel, checklist: Checklist) -> ModelDesign:
    """Use `match` where the model admits it, unless `track` does clearly better."""
    model, decay = member.model, member.decay
    observer = cache(model.observer)
    shared = target.radii()

    def build(method: _Method, F: Array, L: Array) -> Candidate:
        core = method.complete(F)
        gains = Homogenizer(model.as_feedback(core.F), model.as_input(core.Fh), model.as_input(core.J))
        law = regulated_law(member.pre, model, L, gains, target, corrected=method.name == "track")
        radii = {"feedback": radius(model.A - model.B @ gains.F), "observer": radius(model.A - L @ model.Cz)}
        trial = try_out(member.system, law, target.reference(), ranks=True)
        matrices = {"L": L, "F": gains.F, "Fh": gains.Fh, "J": gains.J}
        return Candidate(method.name, law, matrices, radii | shared, trial)

    first, *others = methods = _homogenizers(member, target, checklist)
    searches = [GainSearch(method.feedback, observer, partial(build, method)) for method in methods]
    if has_requirements(system := member.system):
        best = best_of(searches, system)
    else:
        best = tune(first.feedback, observer, partial(build, first), decay)
        for method in [] if best.is_good(decay) else others:
            other = tune(method.feedback, observer, partial(build, method), decay)
            if other.cost(decay) < best.cost(decay) - 0.1:
                best = other
    return finish_design(best, searches, system, target, member.pre, model, decay, checklist)


def _homogenizers(member: Member, target: TargetModel, checklist: Checklist) -> list[_Method]:
    """Those that the model admits and its hints allow, in the order in which to try them."""
    wanted, inverse, core = member.system.hints.method, member.inverse, member.model.core()
    steady = homogenizer.steady_motion(*core, target)
    assumption = "the outputs can follow the reference"
    if steady.blocked is None:
        checklist.passed(assumption, f"residual {steady.residual:.0e}")
    else:
        cause, remedy = why_blocked(member.model.plant, steady.blocked)
        where = f"at its eigenvalue {format_eigenvalue(steady.blocked)}"
        problem = f"the outputs cannot follow the reference {where}, because {cause}"
        checklist.failed(assumption, "C", problem, f"{remedy}, or change the reference.")
    checklist.stop_if_failed()

    computed = None if inverse is None else inverse.slowest_zero()
    zero = homogenizer.zero_beside_dead_time(member.system) if member.system.dead_time.states else computed
    sampled = zero is not None and homogenizer.sampling_made(zero, member.system)
    origin = ", which sampling made (the continuous model has no such zero)" * sampled
    obstacle, remedy = "", "Use `method: track`, or leave `method` out."
    if inverse is None:
        obstacle = "its inputs cannot set its outputs independently"
    elif zero is not None and not is_schur(abs(zero)):
        obstacle = f"it is not minimum-phase, with a zero at {format_eigenvalue(zero)}{origin}"
    elif computed is not None and not is_schur(abs(computed)):
        obstacle = "its dead time is too long to be inverted in float64"
    elif inverse.order > target.order:
        obstacle = f"its input takes {inverse.order} ticks to reach the output, the target's {target.order}"
        remedy = f"Start the fleet with `reference.order: {inverse.order}`, or use `method: track`."
    assumption = "minimum-phase and invertible, as `match` needs"
    if obstacle and wanted == "match":
        checklist.failed(assumption, "design.method", f"`match` cannot serve this model: {obstacle}", remedy)
        checklist.stop_if_failed()
    slowest = "" if zero is None else f"slowest zero {format_eigenvalue(zero)}{origin}"
    checklist.noted(assumption, not obstacle, obstacle or slowest)

    methods = []
    # Cancelling a zero near −1 leaves the input ringing at half the sampling rate, unseen in y.
    rings = zero is not None and zero.real < -0.9 and wanted == "auto"
    if inverse is not None and not obstacle and not rings and wanted != "track":
        methods.append(_Method("match", partial(matching_feedback, inverse), partial(match, inverse, target)))
    if wanted != "match":
        methods.append(_Method("track", partial(feedback_gain, *core), partial(track, steady, target)))
    return methods
