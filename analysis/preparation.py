"""Designing and reviewing a scenario's controllers, so that it may run."""

from collections.abc import Callable

from flockstep.analysis.review import Review, review
from flockstep.common.callbacks import ignore
from flockstep.common.errors import DesignError
from flockstep.common.threads import stages
from flockstep.scenario.spec import Spec
from flockstep.simulation.lifecycle import Prepared
from flockstep.synthesis import FleetDesign
from flockstep.synthesis.cache import cached_design

Say = Callable[[str], object]


def design_and_review(spec: Spec, say: Say, *, thorough: bool, design: FleetDesign | None = None) -> Review:
    """`say` hears of the progress, where this takes long. `design` is one that was made for these models."""
    with stages("designing the controllers", say) as on_stage:

        def on_model(name: str) -> None:
            place = f" ({list(spec.models).index(name) + 1} of {len(spec.models)})" * (len(spec.models) > 1)
            on_stage(f"designing the controller of the model {name}{place}")

        design = design or cached_design(spec.models, spec.gains, spec.reference, spec.locate, on_model)
        on_stage("reviewing the design")
        return review(spec, design, thorough=thorough)


def prepare(
    spec: Spec,
    say: Say = ignore,
    *,
    forever: bool = False,
    thorough: bool = False,
    design: FleetDesign | None = None,
) -> Prepared:
    """Raises DesignError with every assumption that fails."""
    reviewed = design_and_review(spec, say, thorough=thorough, design=design)
    if reviewed.faults:
        raise DesignError(*reviewed.faults)
    report = reviewed.to_json()
    if forever:
        about_length = spec.locate("ticks") + ":"
        report["warnings"] = [text for text in report["warnings"] if not text.startswith(about_length)]
    return Prepared(spec, reviewed.models, reviewed.design, report, forever)
