"""A design review as tables."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from flockstep.console.output import plain
from flockstep.protocol.public_json import CheckJson, ReviewJson
from flockstep.synthesis.spectrum import format_eigenvalue

_METHODS = {
    "agree": "an internal model under the network law",
    "match": "feedback makes the plant behave as the target model",
    "track": "the plant follows the target model, and no zero is cancelled",
}


def show_review(review: ReviewJson) -> None:
    """Print a review, but for its warnings and errors."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, 120)
    goal = "follow a reference" if review["reference"] else "agree"
    console.print(f"{plain(review['name'])}: {_count(review['agents'], 'agent')}, to {goal}", style="bold")
    for name, model in review["models"].items():
        counts = model["agents"], model["states"], model["inputs"], model["outputs"]
        sizes = ", ".join(map(_count, counts, ("agent", "state", "input", "output")))
        console.print(
            Text.assemble("\n", (f"Model {plain(name)}", "bold"), f": {sizes}"), _checks(model["checks"])
        )
        if model["method"]:
            radii = ", ".join(f"{loop} {format_eigenvalue(rho)}" for loop, rho in model["radii"].items())
            method = "method", f"{model['method']}: {_METHODS[model['method']]}"
            size = "controller", _count(model["controller_states"] or 0, "state")
            console.print(_figures(method, size, ("closed-loop radii", radii)))
    if reference := review["reference"]:
        order = f": target model of order {reference['order']}" if reference["order"] else ""
        console.print(Text.assemble("\n", ("Reference", "bold"), order), _checks(reference["checks"]))
    if review["decay_rate"] is not None:
        console.print(Text("\nFleet", "bold"), _fleet(review))
    if review["ok"]:
        console.print(f"\nReady to run, with {_count(len(review['warnings']), 'warning')}.")
    else:
        console.print(f"\nCannot run: {_count(len(review['errors']), 'error')}.", style="bold red")


def _checks(checks: list[CheckJson]) -> Table:
    table = Table("assumption", "result", "detail", box=box.SIMPLE_HEAD, show_edge=False)
    for check in checks:
        failure = Text("FAIL", "bold red") if check["required"] else Text("no", "yellow")
        result = Text("pass", "green") if check["ok"] else failure
        table.add_row(Text(check["assumption"]), result, Text(check["detail"]))
    return table


def _fleet(review: ReviewJson) -> Table:
    ticks, peak = review["predicted_ticks"], review["peak"]
    note = ", an estimate" if review["estimate"] else ""
    needed = "never" if ticks is None else f"{ticks} ({ticks * review['dt']:.4g} s){note}"
    rate, graph_rate = (format_eigenvalue(each or 0) for each in (review["decay_rate"], review["graph_rate"]))
    return _figures(
        ("decay rate", f"{rate} a tick; the graph's is {graph_rate}"),
        (f"ticks to {review['tolerance']:g}", f"{needed}; the run has {review['ticks']}"),
        ("peak error", "beyond float64" if peak is None else f"{peak:.3g}{note}"),
    )


def _figures(*rows: tuple[str, str]) -> Table:
    table = Table(box=None, show_header=False)
    for label, value in rows:
        table.add_row(Text(label, "cyan"), Text(value))
    return table


def _count(number: int, noun: str) -> str:
    return f"{number or 'no'} {noun}{'' if number == 1 else 's'}"
