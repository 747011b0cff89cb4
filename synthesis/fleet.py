"""The design of a whole fleet, and of a model that joins one."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from flockstep.common.callbacks import Locate, ignore, key_path_only
from flockstep.common.errors import DesignError
from flockstep.fleet.system import Gains, Reference, System
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.magnitudes import IN_RANGE, blame_magnitudes, check_settling_time
from flockstep.synthesis.paper.agreement import design_agreement
from flockstep.synthesis.paper.following import Member, design_member, design_target, prepare_member
from flockstep.synthesis.results import FleetDesign, ModelDesign, failed_design
from flockstep.synthesis.robust.checks import check_robust
from flockstep.synthesis.robust.design import design_robust, is_robust, network_ticks
from flockstep.synthesis.target import TargetModel, check_reference


def design_fleet(
    models: Mapping[str, System],
    gains: Gains,
    reference: Reference | None,
    locate: Locate = key_path_only,
    on_model: Callable[[str], object] = ignore,
) -> FleetDesign:
    """Design every model's controller: to agree or, with a `reference`, to follow it.

    With a reference, all models are designed against one target model, whose order is the largest that any
    of them needs. `locate` turns a key path into a place for a message. A failed assumption is a fault in
    the result, never an exception. `on_model` hears each model's name as work on it begins.
    """
    checklists = {name: Checklist(f"models.{name}", locate) for name in models}
    shared = Checklist("reference", locate)
    done: dict[str, ModelDesign] = {}
    target = paced_by = None
    if reference is None:
        for name, system in models.items():
            on_model(name)
            with _recorded(checklists[name], system):
                check_settling_time(system, checklists[name])
                done[name] = design_agreement(system, gains, checklists[name])
    else:
        members: dict[str, Member | System] = {}
        for name, system in models.items():
            on_model(name)
            with _recorded(checklists[name], system):
                members[name] = _prepared(system, gains, len(reference.C), checklists[name])
        with _recorded(shared, reference):
            check_reference(reference, shared)
            shared.stop_if_failed()
            linear = [member for member in members.values() if isinstance(member, Member)]
            order = max((member.inverse.order for member in linear if member.inverse), default=1)
            paced_by, ticks = _network_pace(members, models, reference, gains)
            # A model that failed may have raised the order, so the shapes of K and H cannot be judged yet.
            usable = gains if len(members) == len(models) else Gains(decay=gains.decay)
            target = design_target(reference, order, usable, ticks, shared)
        if target is not None:
            for name, member in members.items():
                on_model(name)
                with _recorded(checklists[name], models[name]):
                    done[name] = _designed(member, target, checklists[name])
    every = [*checklists.values(), shared]
    designs = {name: done.get(name) or failed_design(checklist) for name, checklist in checklists.items()}
    faults = tuple(fault for checklist in every for fault in checklist.faults)
    warned = tuple(warning for checklist in every for warning in checklist.warnings)
    return FleetDesign(designs, target, faults, warned, tuple(shared.checks), paced_by)


def design_joiner(name: str, system: System, target: TargetModel, gains: Gains) -> ModelDesign:
    """Design a model against the target of a running fleet. Raises DesignError."""
    checklist = Checklist(f"models.{name}")
    with _recorded(checklist, system):
        design = _designed(_prepared(system, gains, len(target.Ch), checklist), target, checklist)
    checklist.stop_if_failed()
    return design


def _network_pace(
    members: Mapping[str, Member | System], models: Mapping[str, System], reference: Reference, gains: Gains
) -> tuple[str | None, float | None]:
    """The model whose `settling_time` tunes the gains that all share, and the ticks to tune them for."""
    if not members:
        return None, None
    asked = {name: (models[name].hints.settling_time or 0.0) / models[name].dt for name in members}
    linear = [name for name, member in members.items() if isinstance(member, Member)]
    name = max(linear, key=asked.__getitem__) if linear else min(asked, key=asked.__getitem__)
    ticks = asked[name] if linear else network_ticks(asked[name], reference)
    is_given = gains.decay is not None or (gains.K is not None and gains.H is not None)
    return name if ticks and not is_given else None, ticks


def _prepared(system: System, gains: Gains, outputs: int, checklist: Checklist) -> Member | System:
    """A robust model needs nothing more before the target is known, and asks nothing of its order."""
    check_settling_time(system, checklist)
    if len(system.C) != outputs:
        problem = f"the model has {len(system.C)} output(s), but the reference has {outputs}"
        checklist.failed("its outputs are the reference's", "C", problem, "Give C one row for each.")
    if not is_robust(system):
        return prepare_member(system, gains, checklist)
    check_robust(system, checklist)
    return system


def _designed(member: Member | System, target: TargetModel, checklist: Checklist) -> ModelDesign:
    if isinstance(member, Member):
        return design_member(member, target, checklist)
    return design_robust(member, target, checklist)


@contextmanager
def _recorded(checklist: Checklist, given: System | Reference) -> Iterator[None]:
    """Leave a step's failure on its checklist. Results are verified, so the solvers' warnings add nothing."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            yield
        except DesignError:
            pass
        except (np.linalg.LinAlgError, ValueError, ArithmeticError) as error:
            detail = error.args[-1] if error.args else type(error).__name__
            remedy = "Choose units and a dt that bring the matrices' entries nearer to 1."
            checklist.failed(IN_RANGE, "", f"the design broke down numerically ({detail})", remedy)
        blame_magnitudes(given, checklist)
