"""One model under the robust method: its assumptions, its design, and the test of the result."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from flockstep.protocol.errors import counted, listed
from flockstep.protocol.law import Law
from flockstep.protocol.system import Array, Hints, Reference, System
from flockstep.synthesis.assumptions import check_plant
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.feedback import Tuning, observer_gain
from flockstep.synthesis.frequency import Response
from flockstep.synthesis.homogenizer import steady_motion
from flockstep.synthesis.internal_model import why_blocked
from flockstep.synthesis.margins import Margins, follower, is_stable
from flockstep.synthesis.offsets import at_rest
from flockstep.synthesis.precompensator import in_series, precompensator
from flockstep.synthesis.regulator import solve_regulator
from flockstep.synthesis.results import ModelDesign
from flockstep.synthesis.robust.goal import Goal, goal_of
from flockstep.synthesis.robust.law import Plan, robust_law
from flockstep.synthesis.robust.modes import Mode, internal_model, modes_of
from flockstep.synthesis.robust.plan import Pace, quickest_pace, slower_paces
from flockstep.synthesis.robust.servo import SensedPlant, design_servo
from flockstep.synthesis.robust.start import design_start, start_ticks
from flockstep.synthesis.spectrum import format_eigenvalue, radius
from flockstep.synthesis.target import TargetModel, observability_indices
from flockstep.synthesis.trial import try_out
from flockstep.synthesis.wishes import STANDS, Demand, demands, describe_margins, round_up, why_fragile

_DEFAULT_TICKS = 100
_NETWORK_TICKS = 4
"""What a lone agent's estimate of the reference lags by."""
_MOST_QUICKENED, _STIFFEST = 3, 1.5
_GIVEN_PARTS = ("Gamma", "Bp", "Dp", "Aq", "Bq", "Cq", "Dq", "decay")


def is_robust(system: System) -> bool:
    """Whether a model in a fleet with a reference gets this method."""
    asks = (
        system.operation.input_limits is not None or system.uncertainty.stated or system.hints.settling_time
    )
    return system.hints.method == "robust" or (system.hints.method == "auto" and bool(asks))


def network_ticks(models: Iterable[System], reference: Reference) -> float | None:
    """The time for the network law of an all-robust fleet to settle in, or None for its usual pace.

    Many slow frequencies cannot be told apart in a few ticks, so a reference of high order gets longer.
    """
    ticks = min((system.hints.settling_time or 0.0) / system.dt for system in models) / 4
    is_high = max(observability_indices(reference.C, reference.A)) > _MOST_QUICKENED
    return ticks if is_high and ticks > _DEFAULT_TICKS else None


def check_robust(system: System, checklist: Checklist) -> None:
    """The assumptions that do not depend on the reference. Raises DesignError."""
    if given := [name for name in _GIVEN_PARTS if getattr(system.hints, name) is not None]:
        checklist.warn(
            f"design.{given[0]}",
            f"the robust method makes its own parts and has its own pace, so it does not use {listed(given)}",
            "Leave that out, or choose `method: match` or `method: track`.",
        )
    system = replace(system, hints=Hints())
    check_plant(system, in_series(system, precompensator(system, checklist), local=True), True, checklist)


def design_robust(system: System, target: TargetModel, checklist: Checklist) -> ModelDesign:
    """Raises DesignError."""
    measured = system.C if system.Cm is None else np.vstack([system.C, system.Cm])
    plant = SensedPlant(system.A, system.B, measured, len(system.C))
    modes = _modes(system, target, checklist)
    steady = steady_motion(system.A, system.B, system.C, target)
    ticks = system.hints.settling_time / system.dt if system.hints.settling_time else _DEFAULT_TICKS
    gaps = _gaps(system, goal_of(system, target.reference(), steady, 1 / ticks))
    pace, starting = _pace(system, plant, gaps, ticks, checklist)
    goal = goal_of(system, target.reference(), steady, pace.rate)

    wanted, needed = demands(system)
    # With many ticks to a settling time there is noise to average, so the servo can be stiffer.
    stiffness = float(np.clip((pace.ticks / _DEFAULT_TICKS) ** 0.5, 1, _STIFFEST))
    servo = design_servo(plant, modes, stiffness * pace.rate, wanted, needed)
    if servo is None:
        raise checklist.refusal(*_NO_CONTROLLER)
    paces, lookahead = pace.gain[None], np.zeros((1, 0, 0, 0))
    if system.operation.input_limits is not None:
        paces, lookahead = slower_paces(plant, pace)
    start = design_start(system, plant, goal, pace.rate, starting)
    # A plant that is weaker than its model needs more than the plan's input to keep up with it.
    plan = Plan(goal, start, pace.rate, paces, lookahead, share=0.8 * (1 - wanted.gain))
    target = _quickened(target)
    law = robust_law(system, plant, target, plan, servo)

    trial = try_out(system, law, target.reference())
    if not trial.converges:
        raise checklist.refusal(*_NO_CONTROLLER)
    checklist.passed("the closed loop converges", f"round-off floor about {trial.floor:.0e}")
    _check_uncertainty(system, law, modes, checklist)
    moving = slice(law.slices["plan"][0], law.slices["plan_input"][1])
    radii = {
        "plan": radius(law.A[moving, moving]),
        "servo": radius(np.real(servo.loop(plant).A)),
        "network feedback": radius(target.Ah - target.Bh @ target.K),
        "network observer": radius(target.Ah - target.H @ target.Ch),
    }
    matrices = {"K": servo.K, "Keta": servo.Keta, "L": servo.L, "Phi": servo.Phi, "G": servo.G}
    matrices |= {"Kplan": pace.gain, "X": goal.X, "U": goal.U, "O": goal.from_reference, "H": target.H}
    checks, warnings = tuple(checklist.checks), tuple(checklist.warnings)
    settling = (pace.ticks + starting + _NETWORK_TICKS) * system.dt
    return ModelDesign(law, "robust", checks, (), warnings, radii, matrices, trial, settling)


_NO_CONTROLLER = (
    "the closed loop converges",
    "",
    "no controller was found that converges in float64: a mode is barely reached or barely seen, or a "
    "frequency lies almost on a zero",
    "Try another `settling_time`, sample less finely, or add a sensor (`Cm`) or an input.",
)


def _quickened(target: TargetModel) -> TargetModel:
    """With a quick network observer of its own, so that the estimate is soon fit to follow.

    Robust neighbours send no noise. A high order would make the gain too large for float64.
    """
    if target.order > _MOST_QUICKENED:
        return target
    H = observer_gain(target.Ch, target.Ah, None, Tuning(horizon=1.0, decay=0.4))
    return (
        replace(target, H=H)
        if radius(target.Ah - H @ target.Ch) < radius(target.Ah - target.H @ target.Ch)
        else target
    )


def _modes(system: System, target: TargetModel, checklist: Checklist) -> list[Mode]:
    """Those of the disturbance and the reference, and a constant for any load."""
    declared = modes_of(system.S, target.reference()[0])
    modes, assumption = [], "the inputs can shape every output at each frequency"
    for mode in modes_of(np.eye(1), system.S, target.reference()[0]):
        S, entry = internal_model([Mode(mode.z)], len(system.C), 1.0)
        nothing = np.zeros((len(system.A), len(S)))
        if solve_regulator(system.A, system.B, system.C, nothing, entry.T, S).blocked is None:
            modes.append(mode)
            continue
        cause, remedy = why_blocked(system.B, len(system.C), mode.z)
        if not declared or system.y0.any() or any(abs(other.z - mode.z) < 1e-11 for other in declared):
            where = f"at the eigenvalue {format_eigenvalue(mode.z)}"
            problem = f"no servo can hold the outputs {where}, because {cause}"
            raise checklist.refusal(assumption, "C", problem, f"{remedy}, or leave that frequency out.")
        checklist.warn("C", f"a constant load cannot be cancelled, because {cause}", f"{remedy}.")
    checklist.passed(assumption, counted(len(modes), "frequency", "frequencies"))
    return modes


def _gaps(system: System, goal: Goal) -> Array:
    """The plan's states that are one unit from the goal: in each output, and in all."""
    rest, shown = at_rest(system, np.eye(len(system.C))), goal.shown >= 0
    each = np.vstack([rest.Pi, rest.Gamma] if rest.blocked is None else [goal.X[:, shown], goal.U[:, shown]])
    return np.column_stack([each, each.sum(axis=1)])


def _pace(
    system: System, plant: SensedPlant, gaps: Array, ticks: float, checklist: Checklist
) -> tuple[Pace, int]:
    """The plan's quickest pace, and the ticks of the start. Both count towards the settling time."""

    def attempt(ticks: float) -> tuple[Pace, int, float]:
        starting = start_ticks(system, len(plant.Cz), ticks)
        lag = starting + _NETWORK_TICKS
        if (pace := quickest_pace(plant, gaps, max(ticks - lag, 1.0))) is None:
            raise checklist.refusal(*_NO_CONTROLLER)
        return pace, starting, pace.ticks + lag

    pace, starting, took = attempt(ticks)
    if took <= ticks + 1e-6:
        return pace, starting
    ample = 1.25 * took
    if system.hints.settling_time is None:
        return attempt(1.5 * ample)[:2]
    is_dt = pace.ticks <= 15 + 2 * system.own_states
    cause = f"a dt of {system.dt:g} s" if is_dt and not system.dead_time.states else "this plant"
    why = "" if is_dt and not system.dead_time.states else ", which a dead time or a zero holds back,"
    raise checklist.refusal(
        "the settling time can be reached",
        "design.settling_time",
        f"{cause}{why} cannot settle in {system.hints.settling_time:g} s: the quickest design that was found "
        f"takes {took * system.dt:.3g} s",
        f"Write `settling_time: {round_up(ample * system.dt):g}` or more"
        + (", or lower `dt`." if is_dt else "."),
    )


def _check_uncertainty(system: System, law: Law, modes: list[Mode], checklist: Checklist) -> None:
    """On the law as it will run, by its frequency response, and again by eigenvalues at the extremes."""
    loop, (wanted, needed) = follower(system, law), demands(system)
    response, every = Response(*loop), np.ones(system.B.shape[1])

    def meets(demand: Demand) -> bool:
        # A long delay has many states, and the frequency response has covered it.
        delays = {0, demand.delay} if demand.delay * len(every) <= 300 else {0}
        extremes = product((1 - demand.gain, 1 + demand.gain), delays)
        return demand.is_met(response) and all(is_stable(loop, k * every, d) for k, d in extremes)

    if meets(wanted):
        checklist.passed(STANDS, wanted.text(system.dt))
        return
    found = f"the most robust design that was found stands {describe_margins(Margins.of(loop), system.dt)}"
    found += ", where all inputs are off alike" * (len(every) > 1)
    cause, remedy = why_fragile(system, max(abs(np.angle(mode.z)) for mode in modes))
    if system.uncertainty.stated and not meets(needed):
        problem = f"no design stands {needed.text(system.dt)}: {found}. {cause}"
        raise checklist.refusal(STANDS, "uncertainty", problem, f"State less, or {remedy}.")
    checklist.noted(STANDS, False, found)
    problem = f"no design stands the usual {wanted.text(system.dt)}: {found}. {cause}"
    checklist.warn("", problem, f"If the real plant may differ by more, {remedy}.")
