"""The steps that both protocols share: test a model's assumptions, and put the internal model in front."""

from flockstep.fleet.system import System
from flockstep.synthesis.causes import hidden_states, unmoved_states
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.numerics.spectrum import MARGIN, eigenvalues, format_eigenvalue
from flockstep.synthesis.numerics.structure import undetectable_mode, unstabilizable_mode
from flockstep.synthesis.paper.exosystem import Disturbed, reduced
from flockstep.synthesis.paper.internal_model import Compensated, compensate
from flockstep.synthesis.paper.precompensator import Precompensator, in_series, precompensator


def compensated_plant(
    system: System, regulated: bool, decay: float, checklist: Checklist
) -> tuple[Precompensator, Compensated]:
    """Raises DesignError with every assumption that fails."""
    pre = precompensator(system, checklist)
    plant = in_series(system, pre, local=regulated)
    check_plant(system, plant, regulated, checklist)
    # A given Γ or Bp is written for the states of S as they are.
    if system.hints.Gamma is None and system.hints.Bp is None and plant.S.size:
        plant = reduced(plant)
        kept, states = len(plant.S), len(system.S)
        detail = f"the design needs {kept} of its {states} states" if kept < states else ""
        checklist.noted("no part of the disturbance is redundant", kept == states, detail)
    return pre, compensate(plant, system.hints, decay, checklist)


def check_plant(system: System, plant: Disturbed, regulated: bool, checklist: Checklist) -> None:
    """`plant` is the system behind its pre-compensator. Raises DesignError."""
    if not regulated:
        _check_not_unstable(plant, checklist)
    _check_stabilizable(system, plant, checklist)
    _check_detectable(system, plant, regulated, checklist)
    _check_exosystem(plant, checklist)
    checklist.stop_if_failed()


def _check_not_unstable(plant: Disturbed, checklist: Checklist) -> None:
    assumption = "A has no eigenvalue outside the unit circle"
    largest = eigenvalues(plant.A)[0]
    if abs(largest) <= 1 + MARGIN:
        checklist.passed(assumption, f"largest {format_eigenvalue(largest)}")
        return
    problem = (
        f"the model is unstable: its eigenvalue {format_eigenvalue(largest)} lies outside the unit circle, "
        "and without a reference agents can only agree on a motion that does not grow exponentially"
    )
    remedy = "Add a `reference`, which allows unstable agents. If A is continuous, say `time: continuous`."
    checklist.failed(assumption, "A", problem, remedy)


def _check_stabilizable(system: System, plant: Disturbed, checklist: Checklist) -> None:
    assumption = "(A, B) is stabilizable"
    if (mode := unstabilizable_mode(plant.A, plant.B, plant.units())) is None:
        checklist.passed(assumption)
        return
    motion = f"the mode at the eigenvalue {format_eigenvalue(mode)}"
    if states := unmoved_states(system, plant.units()[: len(system.A)]):
        problem = f"(A, B) is not stabilizable: no input moves {states}, and {motion} does not decay"
        remedy = "Add an input that acts there, drop it from the model, or move a disturbance from A to S."
        checklist.failed(assumption, "B", problem, remedy)
    else:
        problem = f"behind the pre-compensator it is not stabilizable: no input moves {motion}"
        remedy = "Change the pre-compensator (Aq, Bq, Cq, Dq), or leave it out."
        checklist.failed(assumption, "design", problem, remedy)


def _check_detectable(system: System, plant: Disturbed, regulated: bool, checklist: Checklist) -> None:
    local = regulated and system.Cm is not None
    pair = "([C; Cm], A)" if local else "(C, A)"
    if (mode := undetectable_mode(plant.Cz, plant.A, plant.units())) is None:
        checklist.passed(f"{pair} is detectable")
        return
    sensor = "Measure it in `Cm`" if regulated else "Add an output that shows it (`Cm` needs a reference)"
    states = hidden_states(system, plant.A, plant.Cz, plant.units()) or "a state of the pre-compensator"
    problem = (
        f"{pair} is not detectable: no measurement shows {states}, and the mode at the eigenvalue "
        f"{format_eigenvalue(mode)} does not decay"
    )
    remedy = f"{sensor}, or take that state out of the model."
    checklist.failed(f"{pair} is detectable", "Cm" if local else "C", problem, remedy)


def _check_exosystem(plant: Disturbed, checklist: Checklist) -> None:
    if not plant.S.size:
        return
    largest = eigenvalues(plant.S)[0]
    grows = bool(abs(largest) > 1 + MARGIN)
    detail = f"largest eigenvalue of S {format_eigenvalue(largest)}"
    checklist.noted("the disturbance does not grow", not grows, detail)
    if grows:
        problem = (
            f"the disturbance grows: S has the eigenvalue {format_eigenvalue(largest)}, "
            "outside the unit circle, and float64 cannot cancel it for long"
        )
        checklist.warn("S", problem, "Keep the run short, or put the eigenvalues of S on the circle.")
