"""The parts of the page that are text. Everything that a user may have named is escaped here."""

import math
from collections.abc import Iterable
from html import escape

import numpy as np

from flockstep.console.dashboard.frame import FleetView, Frame
from flockstep.console.dashboard.pending import Notice
from flockstep.fleet.outputs import OutputLabel

_PARTS = {
    "p": ("p", "the internal model of the disturbances"),
    "xhat": ("x̂", "the estimate of its distance from the others"),
    "chi": ("χ", "the state that it sends to its listeners"),
    "xi": ("ξ", "the homogenizer, which makes it behave like the target model"),
    "q": ("q", "the precompensator"),
    "xh": ("xₕ", "the target copy, whose output it sends in place of y"),
    "goal": ("goal", "the reference as it trusts it: each output, with its rates of change"),
    "doubt": ("rate band", "how far a rate of the goal may lie from the network's estimate"),
    "plan": ("plan", "the state of the model that closes the gap to the goal"),
    "plan_input": ("plan's u", "the input that the plan asks for"),
    "load": ("load", "the servo's input, averaged"),
    "clipped": ("clipped", "what the limits added to the input that was asked for"),
    "e": ("e", "the estimate of the plant's distance from the plan"),
    "eta": ("η", "the servo's internal model of the tones, the reference and a constant load"),
    "start": ("start", "the ticks left in which it only measures"),
}
_STATES = {
    "starting": "waiting for the coordinator",
    "silent": "the coordinator does not answer",
    "ended": "run ended",
    "gone": "the coordinator is gone",
}
_NOTICES = {
    "pending": "Not done yet",
    "done": "Done",
    "warned": "Done",
    "refused": "Refused",
    "failed": "Failed",
}


def status(frame: Frame) -> str:
    state = _STATES.get(frame.state, frame.state)
    if frame.detail and frame.state != "silent":
        state += f"{' for' if frame.state == 'waiting' else ':'} {frame.detail}"
    parts = [_tag("name", frame.name)]
    if (fleet := frame.fleet) is not None:
        end = "" if frame.end is None else f" of {frame.end:,}"
        parts.append(_figure("tick", f"{frame.tick:,}{end}"))
        parts.append(_figure("time", f"{frame.tick * fleet.dt:,.{_decimals(fleet.dt)}f} s"))
        parts.append(_figure("agents", f"{len(fleet.members):,}"))
        if frame.tick:
            parts.append(_figure("error", _small(frame.error, fleet)))
            parts.append(_tag(f"pill verdict {frame.verdict.replace(' ', '-')}", frame.verdict))
    parts.append(_tag(f"pill state {frame.state}", state, frame.detail))
    return f'<div class="status">{"".join(parts)}</div>'


def events(frame: Frame) -> str:
    rows = [f"<tr><th>{tick:,}</th><td>{escape(line)}</td></tr>" for tick, line in reversed(frame.events)]
    table = f'<table class="events">{"".join(rows)}</table>'
    return table if rows else _tag("hint", "Nothing has happened yet.")


def agent(frame: Frame, name: str | None) -> str:
    if name is None or (fleet := frame.fleet) is None:
        return _tag("hint", "Click an agent in the graph to see its p, x̂, χ and ξ.")
    if name not in fleet.members:
        return _tag("hint", f"Agent {name} has left the fleet.")
    if (seen := frame.inspected.get(name)) is None:
        return _tag("hint", f"Asking for agent {name}…")
    sources = ["the reference"] * (name in fleet.roots) + [seen["listens_to"]]
    facts = {
        "id": name,
        "model": fleet.members[name] + (f", in process {seen['pid']}" if seen["pid"] else ""),
        "error": _small(frame.agent_errors[list(fleet.members).index(name)], fleet),
        **({"offset": offset(fleet, name)} if fleet.offsets else {}),
        "listens to": ", ".join(filter(None, sources)) or "nobody",
        "heard by": (seen["heard_by"] or "nobody")
        + (", once it has warmed up" if seen["warming_up"] else ""),
    }
    rows = [f"<tr><th>{label}</th><td>{escape(value)}</td></tr>" for label, value in facts.items()]
    for key, (symbol, meaning) in _PARTS.items():
        values, count = seen["parts"].get(key, ((), 0))
        cells = "".join(f"<span>{value:.5g}</span>" for value in values)
        cells += _tag("hint", f"{count - len(values)} more") if count > len(values) else ""
        if count or (key in ("p", "xi") and "plan" not in seen["parts"]):
            shown = f'<div class="vector">{cells}</div>' if count else _tag("hint", "none in this controller")
            rows.append(f'<tr class="part"><th title="{meaning}">{symbol}</th><td>{shown}</td></tr>')
    return f'<table class="agent">{"".join(rows)}</table>'


def offset(fleet: FleetView, name: str) -> str:
    return " ".join(f"{entry:.12g}" for entry in fleet.offsets.get(name, [0] * fleet.offset_size))


def notice(told: Notice) -> str:
    words = f"<b>{_NOTICES[told.kind]}:</b> {escape(told.text)}"
    return f'<div class="notice {told.kind}" role="status">{words}</div>'


def legend(entries: Iterable[tuple[str, str, str]]) -> str:
    """Of (shape, colour, label). The shapes are classes of the style sheet."""
    keys = [
        f'<span><i class="{shape}" style="color:{colour}"></i>{escape(label)}</span>'
        for shape, colour, label in entries
    ]
    return f'<div class="legend">{"".join(keys)}</div>'


def output_names(fleet: FleetView) -> list[str]:
    labels = fleet.labels or [OutputLabel()] * fleet.outputs
    return [short(label.name) or f"y{i + 1}" for i, label in enumerate(labels)]


def output_title(fleet: FleetView, index: int) -> str:
    """Empty where the scenario does not name its outputs."""
    return short(fleet.labels[index].title(f"y{index + 1}"), 32) if fleet.labels else ""


def error_title(fleet: FleetView) -> str:
    return f"error ({short(fleet.error_unit)})" if fleet.error_unit else ""


def bound(value: float) -> str:
    return f"{value:.3g}" if value >= 0.01 else np.format_float_scientific(value, 2, trim="-", exp_digits=1)


def short(name: str, most: int = 14) -> str:
    return name if len(name) <= most else f"{name[: most - 5]}…{name[-4:]}"


def _tag(kind: str, text: str, tip: str = "") -> str:
    return f'<span class="{kind}" title="{escape(tip)}">{escape(text)}</span>'


def _figure(label: str, value: str) -> str:
    return f'<span class="figure">{label} <b class="{label}">{escape(value)}</b></span>'


def _small(value: float | None, fleet: FleetView) -> str:
    return "–" if value is None or math.isnan(value) else f"{value:.1e} {short(fleet.error_unit)}".strip()


def _decimals(dt: float) -> int:
    return min(6, max(0, -math.floor(math.log10(dt))))
