"""`flockstep check`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from flockstep.common.errors import InputError
from flockstep.console import output


@click.command()
@click.argument("scenario")
@click.option("--json", "as_json", is_flag=True, help="Print the review as one JSON object.")
@click.option("-v", "--verbose", is_flag=True, help="Also list each assumption, and each loop's radius.")
@click.option(
    "--save",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write each controller's matrices to a .npz or .mat file.",
)
def check(scenario: str, as_json: bool, verbose: bool, save: Path | None) -> None:
    """Design the controllers and review them, without running.

    Reports the ticks needed, the margins, the peak inputs and any warnings. Exits with 2 if the
    scenario cannot run. SCENARIO is a file or the name of a bundled example.

    \b
    Example:
      flockstep check platoon --save controllers.mat
    """
    from flockstep.analysis.preparation import design_and_review
    from flockstep.console.review import show_review
    from flockstep.scenario import load_spec
    from flockstep.synthesis.saving import check_suffix, save_design

    try:
        if save:
            check_suffix(save)
        spec = load_spec(scenario)
        result = design_and_review(spec, output.note, thorough=True)
        if save and result.ok:
            save_design(result.design, spec.dt, save)
        reviewed = result.to_json()
        if not as_json:
            show_review(reviewed, spec.outputs, verbose=verbose)
        report: Mapping[str, Any] = reviewed
    except InputError as error:
        report = {"ok": False, "errors": list(map(str, error.faults)), "warnings": []}
    if as_json:
        output.print_json(report)
    for label in ("warning", "error"):
        for message in report[f"{label}s"]:
            output.note(f"{label}: {message}")
    if not report["ok"]:
        raise click.exceptions.Exit(output.BAD_INPUT)
    if save:
        (output.note if as_json else output.say)(f"The controllers' matrices are in {save}.")
