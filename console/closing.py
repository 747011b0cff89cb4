"""The sentences with which a run ends."""

from collections.abc import Iterator

from flockstep.common.errors import counted, listed
from flockstep.fleet.nearest import AXES
from flockstep.fleet.outputs import in_common
from flockstep.protocol.public_json import PacingJson, ResultJson, longest_gap
from flockstep.simulation.run_state import RunState

_GROWN = 1.05
"""An error or a spread is worth a word if it came to so many times what the fleet started with."""


def closing_sentence(summary: ResultJson, run: RunState) -> str:
    told = [_verdict(summary)]
    if (ended := summary["ended"] or "") in ("interrupted", "stopped"):
        told.insert(0, f"{ended.capitalize()} at tick {summary['ticks']}.")
    if summary["verdict"] != "diverged":
        told += _on_the_way(summary, run)
    drops = (event for event in summary["events"] if (event["kind"], event["origin"]) == ("leave", "failure"))
    if dropped := list(dict.fromkeys(str(event["id"]) for event in drops)):
        told.append(f"{counted(len(dropped), 'agent was', 'agents were')} dropped: {listed(dropped)}.")
    if pacing := summary.get("pacing"):
        told.append(_timekeeping(pacing))
    resumable = "; `flockstep resume` continues it" if ended == "interrupted" else ""
    return f"{' '.join(told)} The recording is {summary['recording']}{resumable}."


def _verdict(summary: ResultJson) -> str:
    fleet = f"The fleet of {counted(len(summary['agents']), 'agent')}"
    error = "beyond measure" if summary["error"] is None else f"{summary['error']:.2g}"
    at_end = f"after {summary['ticks']} ticks the error is {error}"
    reason = (summary["reason"] or "").rstrip(".")
    if summary["verdict"] in ("failed", "diverged"):
        return f"The run {summary['verdict']}: {reason}."
    if summary["verdict"] == "synchronized":
        return f"{fleet} synchronized at tick {summary['settled_at']}; {at_end}."
    if not summary["ticks"]:
        return "No tick was run."
    told = f"{fleet} is not synchronized: {reason + ', and ' if reason else ''}{at_end}."
    return f"{told} What is left: {left['text']}." if (left := summary.get("left")) else told


def _on_the_way(summary: ResultJson, run: RunState) -> Iterator[str]:
    spec, grown = run.spec, []
    figures = {"error": summary["peak"], "spread": summary["spread"]}
    if spec.reference is None:
        # It is the error then.
        figures["error"] = None
    for (noun, size), first in zip(figures.items(), run.extremes.first, strict=True):
        if size is not None and size > max(_GROWN * first, spec.tolerance):
            grown.append(f"the {noun} reached {in_common(spec.outputs).amount(size)}")
    if grown:
        yield f"On the way {' and '.join(grown)}."
    if closest := summary["closest"]:
        distance = in_common(spec.outputs[:AXES]).amount(closest["distance"])
        pair = " and ".join(closest["ids"])
        yield f"The closest approach was {distance}, of {pair} at tick {closest['tick']}."


def _timekeeping(pacing: PacingJson) -> str:
    missed = counted(pacing["missed_deadlines"], "deadline was", "deadlines were")
    told = f"At {pacing['rate']:g} Hz, {missed} missed"
    if pacing["missed_deadlines"] and (longest := longest_gap(pacing)):
        name, gap = longest
        told += f", and agent {name} went {gap:.3g} s without an input"
    return f"{told}."
