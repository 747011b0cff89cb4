"""How the designs do on published plants:  python -m benchmarks.plants FILE

FILE is a JSON object of plants by name, each with A, B, C, dt and time ("continuous" or "discrete").
Three agents in a chain, each with a tone of 0.3 rad per tick on its first input, follow a constant reference.
A second table is for the robust method, on plants that differ from their models.
"""

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

import flockstep
from benchmarks import robust_plants

TICKS = 4000
TOLERANCE = 1e-6
TONE = 0.3


class Row(NamedTuple):
    """`ticks` is when the error fell within the tolerance for good, or None. `notes` are check's messages."""

    plant: str
    method: str = "refused"
    full_state: bool = False
    peak: float | None = None
    ticks: int | None = None
    predicted: int | None = None
    error: float | None = None
    notes: tuple[str, ...] = ()


def scenario(plant: dict[str, Any], *, full_state: bool, reference: bool = True) -> flockstep.Scenario:
    dt = plant["dt"]
    model = flockstep.Model(
        plant["A"],
        plant["B"],
        plant["C"],
        Cm=np.eye(len(plant["A"])) if full_state else None,
        time=plant["time"],
        disturbances=[{"hz": TONE / (2 * math.pi * dt), "enters": "input", "channels": [1]}],
    )
    return flockstep.Scenario(
        models={"plant": model},
        agents=3,
        graph={"kind": "chain"},
        reference={"constant": 1} if reference else None,
        dt=dt,
        ticks=TICKS,
        tolerance=TOLERANCE,
    )


def measure(name: str, plant: dict[str, Any], *, reference: bool = True, full_state: bool = False) -> Row:
    """A plant that is not detectable from its outputs is given Cm = I."""
    try:
        fleet = scenario(plant, full_state=full_state, reference=reference)
        review = flockstep.design(fleet).review
    except flockstep.ScenarioError as error:
        if reference and not full_state and "not detectable" in str(error):
            return measure(name, plant, full_state=True)
        return Row(name, notes=tuple(map(str, error.faults)))
    result = flockstep.simulate(fleet)
    settled = int(np.flatnonzero(~(result.error <= TOLERANCE)).max(initial=-1)) + 1
    return Row(
        name,
        review["models"]["plant"]["method"],
        full_state,
        result.peak,
        settled if settled < result.ticks and result.synchronized else None,
        review["predicted_ticks"],
        float(result.error[-1]),
        tuple(review["warnings"]),
    )


def _cells(row: Row) -> list[str]:
    peak, error = ("-" if value is None else f"{value:.1e}" for value in (row.peak, row.error))
    ticks, predicted = ("-" if value is None else str(value) for value in (row.ticks, row.predicted))
    return [row.plant + (" (Cm = I)" if row.full_state else ""), row.method, peak, ticks, predicted, error]


@click.command(help=__doc__)
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--no-reference", is_flag=True, help="Let the outputs agree instead.")
@click.option("--json", "as_json", is_flag=True, help="Print the rows as JSON.")
def main(file: Path, no_reference: bool, as_json: bool) -> None:
    plants = json.loads(file.read_text(encoding="utf-8-sig"))
    rows = [measure(name, plant, reference=not no_reference) for name, plant in plants.items()]
    robust = [] if no_reference else [robust_plants.measure(name, plant) for name, plant in plants.items()]
    if as_json:
        beside = {row.plant: {"robust": row._asdict()} for row in robust}
        click.echo(json.dumps([row._asdict() | beside.get(row.plant, {}) for row in rows]))
        return
    _table(
        ["plant", "method", "peak error", "ticks to 1e-6", "predicted", "last error"], rows, map(_cells, rows)
    )
    if robust:
        click.echo(f"\n{robust_plants.__doc__}")
        _table(robust_plants.HEADING, robust, (row.cells() for row in robust))


def _table(
    heading: list[str], rows: Sequence[Row | robust_plants.RobustRow], lines: Iterable[list[str]]
) -> None:
    for cells in (heading, ["---"] * len(heading), *lines):
        click.echo(f"| {' | '.join(cells)} |")
    reached = sum(row.ticks is not None for row in rows)
    click.echo(f"\n{reached} of {len(rows)} reach {TOLERANCE:g} within {TICKS} ticks.")
    for row in rows:
        for note in row.notes:
            click.echo(f"{row.plant}: {note}")


if __name__ == "__main__":
    main()
