"""A design review as tables."""

import math
from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from flockstep.console.output import plain
from flockstep.fleet.events import describe_link
from flockstep.fleet.nearest import AXES
from flockstep.fleet.outputs import OutputLabel, in_common
from flockstep.protocol.public_json import CheckJson, ModelJson, ReviewJson
from flockstep.synthesis.margins import GainMargin
from flockstep.synthesis.numerics.spectrum import format_eigenvalue

_MOST_MODELS = 8
_METHODS = {
    "agree": "an internal model under the network law",
    "match": "feedback makes the plant behave as the target model",
    "track": "the plant follows the target model, and no zero is cancelled",
    "robust": "a plan follows the network's estimate, and a servo keeps the plant on the plan",
}


def show_review(review: ReviewJson, outputs: Sequence[OutputLabel], *, verbose: bool) -> None:
    """Print a review, but for its warnings and errors."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, 120)
    if review["ok"]:
        console.print(f"Ready to run, with {_count(len(review['warnings']), 'warning')}.", style="bold")
    else:
        console.print(f"Cannot run: {_count(len(review['errors']), 'error')}.", style="bold red")
    goal = "follow a reference" if review["reference"] else "agree"
    console.print(f"{plain(review['name'])}: {_count(review['agents'], 'agent')}, to {goal}")
    if review["decay_rate"] is not None:
        console.print("", _fleet(review, outputs))
    if designed := [(name, model) for name, model in review["models"].items() if model["margins"]]:
        shown = designed if verbose else sorted(designed, key=_least_margin)[:_MOST_MODELS]
        console.print("", _models([pair for pair in designed if pair in shown]))
        if more := len(designed) - len(shown):
            console.print(f" and {_count(more, 'model')} with larger disk margins")
    sections = [(f"Model {plain(name)}", _sizes(model), model) for name, model in review["models"].items()]
    folded = 0
    for title, sizes, model in sections:
        folded += _assumptions(console, title, sizes, model["checks"], verbose)
        if verbose and model["method"]:
            console.print(_details(model))
    if reference := review["reference"]:
        order = f"target model of order {reference['order']}" if reference["order"] else ""
        folded += _assumptions(console, "Reference", order, reference["checks"], verbose)
    if folded:
        console.print(f"\n{_count(folded, 'assumption')} passed. --verbose lists them.")


def _least_margin(pair: tuple[str, ModelJson]) -> float:
    return margins["disk"] if (margins := pair[1]["margins"]) else 0.0


def _assumptions(console: Console, title: str, about: str, checks: list[CheckJson], verbose: bool) -> int:
    """Print those that failed, or all. Returns how many passed unseen."""
    if shown := [check for check in checks if verbose or (check["required"] and not check["ok"])]:
        console.print(Text.assemble("\n", (title, "bold"), f": {about}" if about else ""), _checks(shown))
    return 0 if verbose else sum(check["ok"] for check in checks)


def _sizes(model: ModelJson) -> str:
    counts = model["agents"], model["states"], model["inputs"], model["outputs"]
    return ", ".join(map(_count, counts, ("agent", "state", "input", "output")))


def _details(model: ModelJson) -> Table:
    radii = ", ".join(f"{loop} {format_eigenvalue(rho)}" for loop, rho in model["radii"].items())
    method = "method", f"{model['method']}: {_METHODS[model['method'] or '']}"
    size = "controller", _count(model["controller_states"] or 0, "state")
    return _figures(method, size, ("closed-loop radii", radii))


def _models(models: list[tuple[str, ModelJson]]) -> Table:
    rows = [_row(name, model) for name, model in models]
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
    table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*(Text(row[heading] or "-") for heading in headings))
    return table


def _row(name: str, model: ModelJson) -> dict[str, str]:
    margins, peaks = model["margins"], model["peak_input"]
    assert margins is not None
    peak = ", ".join("beyond float64" if each is None else f"{each:.3g}" for each in peaks or ())
    return {
        "model": plain(name),
        "method": model["method"] or "",
        "settles in": "" if (settling := model["settling_time"]) is None else f"{settling:.3g} s",
        "gain margin": _gains(margins["gain"]),
        "delay": "any" if margins["delay"] is None else f"{margins['delay']:.4g} s",
        "disk": f"{margins['disk']:.2g}",
        "peak input": f"about {peak}" if peak and model["peak_input_estimate"] else peak,
        "noise error": "" if (noise := model["noise_error"]) is None else f"{noise:.2g}",
    }


def _gains(bounds: list[float | None]) -> str:
    return str(GainMargin(bounds[0] or 0.0, bounds[1] or math.inf))


def _checks(checks: list[CheckJson]) -> Table:
    table = Table("assumption", "result", "detail", box=box.SIMPLE_HEAD, show_edge=False)
    for check in checks:
        failure = Text("FAIL", "bold red") if check["required"] else Text("no", "yellow")
        result = Text("pass", "green") if check["ok"] else failure
        table.add_row(Text(check["assumption"]), result, Text(check["detail"]))
    return table


def _fleet(review: ReviewJson, outputs: Sequence[OutputLabel]) -> Table:
    ticks = review["predicted_ticks"]
    note = ", an estimate" if review["estimate"] else ""
    needed = "never" if ticks is None else f"{ticks} ({ticks * review['dt']:.4g} s){note}"
    rate, graph_rate = (format_eigenvalue(each or 0) for each in (review["decay_rate"], review["graph_rate"]))
    rows = [
        (f"ticks to {review['tolerance']:g}", f"{needed}; the run has {review['ticks']}"),
        *_whole_run(review, outputs),
        ("decay rate", f"{rate} a tick; the graph's is {graph_rate}"),
    ]
    if (reference := review["reference"]) and reference["paced_by"] and len(review["models"]) > 1:
        name = plain(reference["paced_by"])
        rows.append(
            ("pace set by", f"the model {name}: its settling_time tunes the gains that all models share")
        )
    if links := review["links"]:
        worst = describe_link(links["delay"], links["loss"])
        verdict = {True: "stable", False: "unstable", None: "not known to be stable"}[links["stable"]]
        rows.append(("imperfect links", f"{links['imperfect']}, at worst {worst}: {verdict}"))
    if margins := review["margins"]:
        rough = ", an estimate" * margins["estimate"]
        rows.append(("gain margin", f"{_gains(margins['gain'])} on this graph{rough}"))
    return _figures(*rows)


def _whole_run(review: ReviewJson, outputs: Sequence[OutputLabel]) -> Iterator[tuple[str, str]]:
    def size(value: float | None) -> str:
        return "beyond float64" if value is None else plain(in_common(outputs).amount(value))

    predicted, dt = review["predicted"], review["dt"]
    is_whole = predicted is not None and predicted["whole"]
    yield "peak error", size(review["peak"]) + ", an estimate" * (bool(review["estimate"]) and not is_whole)
    if predicted is None:
        return
    if review["reference"] and review["agents"] > 1:
        yield "largest spread", size(predicted["spread"])
    if closest := predicted["closest"]:
        distance, pair = in_common(outputs[:AXES]).amount(closest["distance"]), " and ".join(closest["ids"])
        yield "closest approach", plain(f"{distance}, of {pair} at {closest['tick'] * dt:.4g} s")
    settled, at_first = predicted["settled_at"], review["predicted_ticks"]
    if settled is not None and at_first is not None and settled > at_first and not review["estimate"]:
        yield "after its events", f"synchronized at tick {settled} ({settled * dt:.4g} s)"
    if not is_whole:
        part = f", and {predicted['agents']} of the agents" * (predicted["agents"] < review["agents"])
        yield "stopped early", f"these figures cover {predicted['ticks']} of the ticks{part}"


def _figures(*rows: tuple[str, str]) -> Table:
    table = Table(box=None, show_header=False)
    for label, value in rows:
        table.add_row(Text(label, "cyan"), Text(value))
    return table


def _count(number: int, noun: str) -> str:
    return f"{number or 'no'} {noun}{'' if number == 1 else 's'}"
