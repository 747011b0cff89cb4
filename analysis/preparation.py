"""Designing and reviewing a scenario's controllers, so that it may run."""

from flockstep.analysis.review import review
from flockstep.protocol.errors import DesignError
from flockstep.scenario.spec import Spec
from flockstep.simulation.lifecycle import Prepared
from flockstep.synthesis import design_fleet


def prepare(spec: Spec, *, forever: bool = False, thorough: bool = False) -> Prepared:
    """Raises DesignError with every assumption that fails."""
    design = design_fleet(spec.models, spec.gains, spec.reference, spec.locate)
    reviewed = review(spec, design, thorough=thorough)
    if reviewed.faults:
        raise DesignError(*reviewed.faults)
    report = reviewed.to_json()
    if forever:
        about_length = spec.locate("ticks") + ":"
        report["warnings"] = [text for text in report["warnings"] if not text.startswith(about_length)]
    return Prepared(spec, reviewed.models, design.target, report, forever)
