"""The steps that both protocols share: test a model's assumptions, and put the internal model in front."""

from flockstep.protocol.system import System
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.exosystem import Disturbed, reduced
from flockstep.synthesis.internal_model import Compensated, compensate
from flockstep.synthesis.precompensator import Precompensator, in_series, precompensator
from flockstep.synthesis.spectrum import MARGIN, eigenvalues, shown
from flockstep.synthesis.structure import undetectable_mode, unstabilizable_mode


def prepare(
    system: System, regulated: bool, decay: float, sheet: Checklist
) -> tuple[Precompensator, Compensated]:
    """Raises DesignError with every assumption that fails."""
    pre = precompensator(system, sheet)
    plant = in_series(system, pre, local=regulated)
    if not regulated:
        _check_not_unstable(plant, sheet)
    _check_stabilizable(system, plant, sheet)
    _check_detectable(system, plant, regulated, sheet)
    _check_exosystem(plant, sheet)
    sheet.stop_if_failed()
    # A given Γ or Bp is written for the states of S as they are.
    if system.hints.Gamma is None and system.hints.Bp is None and plant.S.size:
        plant = reduced(plant)
        kept, states = len(plant.S), len(system.S)
        detail = f"the design needs {kept} of its {states} states" if kept < states else ""
        sheet.noted("no part of the disturbance is redundant", kept == states, detail)
    return pre, compensate(plant, system.hints, decay, sheet)


def _check_not_unstable(plant: Disturbed, sheet: Checklist) -> None:
    assumption = "A has no eigenvalue outside the unit circle"
    largest = eigenvalues(plant.A)[0]
    if abs(largest) <= 1 + MARGIN:
        sheet.passed(assumption, f"largest {shown(largest)}")
        return
    sheet.failed(
        assumption,
        "A",
        f"the model is unstable: its eigenvalue {shown(largest)} lies outside the unit circle, "
        "and without a reference agents can only agree on a motion that does not grow exponentially",
        "Add a `reference`, which allows unstable agents. If A is continuous, say `time: continuous`.",
    )


def _check_stabilizable(system: System, plant: Disturbed, sheet: Checklist) -> None:
    assumption = "(A, B) is stabilizable"
    if (mode := unstabilizable_mode(plant.A, plant.B, plant.units())) is None:
        sheet.passed(assumption)
        return
    problem = f"no input moves the mode at the eigenvalue {shown(mode)}, which does not decay"
    if unstabilizable_mode(system.A, system.B, plant.units()[: len(system.A)]) is None:
        remedy = "Change the pre-compensator (Aq, Bq, Cq, Dq), or leave it out."
        sheet.failed(
            assumption, "design", f"behind the pre-compensator it is not stabilizable: {problem}", remedy
        )
    else:
        remedy = "Add an input that acts on it or, if it is a disturbance, move it from A to S."
        sheet.failed(assumption, "B", f"(A, B) is not stabilizable: {problem}", remedy)


def _check_detectable(system: System, plant: Disturbed, regulated: bool, sheet: Checklist) -> None:
    local = regulated and system.Cm is not None
    pair = "([C; Cm], A)" if local else "(C, A)"
    if (mode := undetectable_mode(plant.Cz, plant.A, plant.units())) is None:
        sheet.passed(f"{pair} is detectable")
        return
    sensor = "Measure it in `Cm`" if regulated else "Add an output that shows it (`Cm` needs a reference)"
    sheet.failed(
        f"{pair} is detectable",
        "Cm" if local else "C",
        f"{pair} is not detectable: the mode at the eigenvalue {shown(mode)} does not decay, "
        "and shows in no measurement",
        f"{sensor}, or take that state out of the model.",
    )


def _check_exosystem(plant: Disturbed, sheet: Checklist) -> None:
    if not plant.S.size:
        return
    largest = eigenvalues(plant.S)[0]
    grows = bool(abs(largest) > 1 + MARGIN)
    sheet.noted("the disturbance does not grow", not grows, f"largest eigenvalue of S {shown(largest)}")
    if grows:
        sheet.warn(
            "S",
            f"the disturbance grows: S has the eigenvalue {shown(largest)}, outside the unit circle, "
            "and float64 cannot cancel it for long",
            "Keep the run short, or put the eigenvalues of S on the circle.",
        )
