"""One model under the robust method: from its settling time and its modes to a law."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from flockstep.fleet.system import Array, Reference, System
from flockstep.synthesis.attainable import least_time
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.margins import follower
from flockstep.synthesis.numerics.feedback import Tuning, observer_gain
from flockstep.synthesis.numerics.regulator_equations import at_rest
from flockstep.synthesis.numerics.spectrum import radius
from flockstep.synthesis.paper.homogenizer import steady_motion
from flockstep.synthesis.requirements import DEFAULT_SETTLING_TICKS, demands, round_up
from flockstep.synthesis.results import ModelDesign
from flockstep.synthesis.robust.checks import check_uncertainty, is_tolerated, servo_modes
from flockstep.synthesis.robust.equations import Plan, robust_law
from flockstep.synthesis.robust.goal import Goal, goal_of
from flockstep.synthesis.robust.plan import Pace, quickest_pace, slower_paces
from flockstep.synthesis.robust.servo import SensedPlant
from flockstep.synthesis.robust.servo_search import ServoSearch
from flockstep.synthesis.robust.start import design_start, start_ticks
from flockstep.synthesis.target import TargetModel, observability_indices
from flockstep.synthesis.trial import try_out

_NETWORK_TICKS = 4
"""What a lone agent's estimate of the reference lags by."""
_MOST_QUICKENED, _STIFFEST, _STIFFEST_IF_BOUNDED = 3, 1.5, 3.0


def is_robust(system: System) -> bool:
    """Whether a model in a fleet with a reference gets this method."""
    limited = system.operation.input_limits is not None or system.x_max
    asks = limited or system.uncertainty.stated or system.hints.settling_time
    return system.hints.method == "robust" or (system.hints.method == "auto" and bool(asks))


def network_ticks(quickest: float, reference: Reference) -> float | None:
    """The time for the network law of an all-robust fleet to settle in, or None for its usual pace.

    `quickest` is its models' least settling time, in ticks. Many slow frequencies cannot be told apart in a
    few ticks, so a reference of high order gets longer.
    """
    ticks = quickest / 4
    is_high = max(observability_indices(reference.C, reference.A)) > _MOST_QUICKENED
    return ticks if is_high and ticks > DEFAULT_SETTLING_TICKS else None


def design_robust(system: System, target: TargetModel, checklist: Checklist) -> ModelDesign:
    """Raises DesignError."""
    measured = system.C if system.Cm is None else np.vstack([system.C, system.Cm])
    plant = SensedPlant(system.A, system.B, measured, len(system.C))
    modes = servo_modes(system, target, checklist)
    steady = steady_motion(system.A, system.B, system.C, target)
    ticks = system.hints.settling_time / system.dt if system.hints.settling_time else DEFAULT_SETTLING_TICKS
    gaps = _gaps(system, goal_of(system, target.reference(), steady, 1 / ticks))
    pace, starting = _pace(system, plant, gaps, ticks, checklist)
    goal = goal_of(system, target.reference(), steady, pace.rate)

    wanted, needed = demands(system)
    servos = ServoSearch(plant, modes, _stiffness(system, pace) * pace.rate, nonlinear=bool(system.x_max))
    if (servo := servos.best(wanted, needed)) is None:
        raise checklist.refusal(*_NO_CONTROLLER)
    paces, lookahead = pace.gain[None], np.zeros((1, 0, 0, 0))
    if system.operation.input_limits is not None or system.x_max:
        paces, lookahead = slower_paces(plant, pace, list(system.x_max))
    start = design_start(system, plant, goal, pace.rate, starting)
    # A plant that is weaker than its model needs more than the plan's input to keep up with it.
    plan = Plan(goal, start, pace.rate, paces, lookahead, share=0.8 * (1 - wanted.gain))
    target = _quickened(target)
    robust = robust_law(system, plant, target, plan, servo)
    law = robust.linear_part()

    trial = try_out(system, law, target.reference())
    if not trial.converges:
        raise checklist.refusal(*_NO_CONTROLLER)
    checklist.passed("the closed loop converges", f"round-off floor about {trial.floor:.0e}")

    def is_met(asking: System) -> bool:
        wanted, needed = demands(asking)
        if (other := servos.best(wanted, needed)) is None:
            return False
        its_law = robust_law(system, plant, target, plan, other).linear_part()
        return (
            is_tolerated(follower(system, its_law), needed)
            and try_out(system, its_law, target.reference()).converges
        )

    check_uncertainty(system, law, modes, is_met, checklist)
    moving = slice(law.slices["plan"][0], law.slices["plan_input"][1])
    radii = {"plan": radius(law.A[moving, moving]), "servo": radius(np.real(servo.loop(plant).A))}
    matrices = {"K": servo.K, "Keta": servo.Keta, "L": servo.L, "Phi": servo.Phi, "G": servo.G}
    matrices |= {"Kplan": pace.gain, "X": goal.X, "U": goal.U, "O": goal.from_reference, "H": target.H}
    matrices |= {"paces": paces, "fit": start.fit[::-1]}
    checks, warnings = tuple(checklist.checks), tuple(checklist.warnings)
    settling = (pace.ticks + starting + _NETWORK_TICKS) * system.dt
    radii |= target.radii()
    return ModelDesign(robust, "robust", checks, (), warnings, radii, matrices, trial, settling)


_NO_CONTROLLER = (
    "the closed loop converges",
    "",
    "no controller was found that converges in float64: a mode is barely reached or barely seen, or a "
    "frequency lies almost on a zero",
    "Try another `settling_time`, sample less finely, or add a sensor (`Cm`) or an input.",
)


def _stiffness(system: System, pace: Pace) -> float:
    """How much quicker than the plan the servo is. Many ticks to a settling time leave room for more."""
    length = pace.ticks / DEFAULT_SETTLING_TICKS
    if system.x_max:
        # The model holds only near the plan, so straying from it costs more than noise does.
        return float(np.clip(length, _STIFFEST, _STIFFEST_IF_BOUNDED))
    return float(np.clip(length**0.5, 1, _STIFFEST))


def _quickened(target: TargetModel) -> TargetModel:
    """With a quick network observer of its own, so that the estimate is soon fit to follow.

    Robust neighbours send no noise. A high order would make the gain too large for float64.
    """
    if target.order > _MOST_QUICKENED:
        return target
    quick = replace(target, H=observer_gain(target.Ch, target.Ah, None, Tuning(horizon=1.0, decay=0.4)))
    return min(target, quick, key=lambda each: each.radii()["network observer"])


def _gaps(system: System, goal: Goal) -> Array:
    """The plan's states that are one unit from the goal: in each output, and in all."""
    rest, shown = at_rest(system, np.eye(len(system.C))), goal.shown >= 0
    each = np.vstack([rest.Pi, rest.Gamma] if rest.blocked is None else [goal.X[:, shown], goal.U[:, shown]])
    return np.column_stack([each, each.sum(axis=1)])


def _pace(
    system: System, plant: SensedPlant, gaps: Array, ticks: float, checklist: Checklist
) -> tuple[Pace, int]:
    """The plan's quickest pace, and the ticks of the start. Both count towards the settling time."""

    @cache
    def attempt(ticks: float) -> tuple[Pace | None, int, float]:
        starting = start_ticks(system, len(plant.Cz), ticks)
        lag = starting + _NETWORK_TICKS
        pace = quickest_pace(plant, gaps, max(ticks - lag, 1.0))
        return pace, starting, math.inf if pace is None else pace.ticks + lag

    def is_met(ticks: float) -> bool:
        return attempt(ticks)[2] <= ticks + 1e-6

    pace, starting, took = attempt(ticks)
    if pace is not None and is_met(ticks):
        return pace, starting
    asked, dt = system.hints.settling_time, system.dt
    if pace is not None and asked is None:
        pace, starting, _ = attempt(1.5 * (1.25 * took))
        if pace is not None:
            return pace, starting
    too_short = max(asked or 0.0, system.dead_time.seconds, dt)
    if not asked or not (least := least_time(too_short, lambda seconds: is_met(seconds / dt))):
        raise checklist.refusal(*_NO_CONTROLLER)
    is_dt = least / dt <= 24 + 2 * system.own_states
    cause = f"a dt of {dt:g} s" if is_dt and not system.dead_time.states else "this plant"
    why = "" if is_dt and not system.dead_time.states else ", which a dead time or a zero holds back,"
    raise checklist.refusal(
        "the settling time can be reached",
        "design.settling_time",
        f"{cause}{why} cannot settle in {asked:g} s: the quickest design that was found takes {least:g} s",
        f"Write `settling_time: {round_up(1.25 * least):g}` or more" + (", or lower `dt`." if is_dt else "."),
    )
