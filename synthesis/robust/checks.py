"""What the robust method assumes of a model, and the test of a finished law against its uncertainty."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from flockstep.common.errors import counted, listed
from flockstep.fleet.system import Hints, System
from flockstep.law.linear import LinearLaw
from flockstep.synthesis.attainable import as_written, attainable, describe_attainable
from flockstep.synthesis.causes import why_blocked
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.margins import InputLoop, Margins, follower, is_stable
from flockstep.synthesis.numerics.frequency import Response
from flockstep.synthesis.numerics.regulator_equations import solve_regulator
from flockstep.synthesis.numerics.spectrum import format_eigenvalue
from flockstep.synthesis.paper.assumptions import check_plant
from flockstep.synthesis.paper.precompensator import in_series, precompensator
from flockstep.synthesis.requirements import STANDS, Demand, demands, describe_margins, why_fragile
from flockstep.synthesis.robust.modes import Mode, internal_model, modes_of
from flockstep.synthesis.target import TargetModel

_GIVEN_PARTS = ("Gamma", "Bp", "Dp", "Aq", "Bq", "Cq", "Dq", "decay")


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


def servo_modes(system: System, target: TargetModel, checklist: Checklist) -> list[Mode]:
    """Those of the disturbance and the reference, and a constant for any load."""
    declared = modes_of(system.S, target.reference()[0])
    modes, assumption = [], "the inputs can shape every output at each frequency"
    for mode in modes_of(np.eye(1), system.S, target.reference()[0]):
        S, entry = internal_model([Mode(mode.z)], len(system.C), 1.0)
        nothing = np.zeros((len(system.A), len(S)))
        if solve_regulator(system.A, system.B, system.C, nothing, entry.T, S).blocked is None:
            modes.append(mode)
            continue
        cause, remedy = why_blocked(system, mode.z)
        if not declared or system.y0.any() or any(abs(other.z - mode.z) < 1e-11 for other in declared):
            where = f"at the eigenvalue {format_eigenvalue(mode.z)}"
            problem = f"no servo can hold the outputs {where}, because {cause}"
            raise checklist.refusal(assumption, "C", problem, f"{remedy}, or leave that frequency out.")
        checklist.warn("C", f"a constant load cannot be cancelled, because {cause}", f"{remedy}.")
    checklist.passed(assumption, counted(len(modes), "frequency", "frequencies"))
    return modes


def is_tolerated(loop: InputLoop, demand: Demand) -> bool:
    """By the loop's frequency response, and again by eigenvalues at the extremes."""
    every, response = np.ones(len(loop.C)), Response(*loop)
    # A long delay has many states, and the frequency response covers it.
    delays = {0, demand.delay} if demand.delay * len(every) <= 300 else {0}
    extremes = () if response.has_delay_lines else product((1 - demand.gain, 1 + demand.gain), delays)
    return demand.is_met(response) and all(is_stable(loop, k * every, d) for k, d in extremes)


def check_uncertainty(
    system: System, law: LinearLaw, modes: list[Mode], is_met: Callable[[System], bool], checklist: Checklist
) -> None:
    """On the law as it will run. `is_met` says whether the method meets another uncertainty of this model."""
    loop, (wanted, needed) = follower(system, law), demands(system)
    if is_tolerated(loop, wanted):
        checklist.passed(STANDS, wanted.text(system.dt))
        return
    cause, remedy = why_fragile(system, max(abs(np.angle(mode.z)) for mode in modes))
    if system.uncertainty.stated and not is_tolerated(loop, needed):
        most = attainable(system, is_met)
        found = f"the most robust design that was found tolerates {describe_attainable(system, most)}"
        problem = f"no design tolerates {needed.text(system.dt)}: {found}. {cause}"
        less = f"Write {' or '.join(map(as_written, most))}" if most else "Leave `uncertainty` out"
        raise checklist.refusal(STANDS, "uncertainty", problem, f"{less}, or {remedy}.")
    found = f"it tolerates {describe_margins(Margins.of(loop), system.dt)}"
    found += ", each by itself" * bool(wanted.gain and wanted.delay)
    found += ", where all inputs are off alike" * (len(loop.C) > 1)
    checklist.noted(STANDS, False, found)
    usual = "the usual " * (not needed.gain and not needed.delay)
    problem = f"the design falls short of {usual}{wanted.text(system.dt)}: {found}. {cause}"
    checklist.warn(
        "", problem, f"If the real plant may differ by more, say so in `uncertainty`, or {remedy}."
    )
