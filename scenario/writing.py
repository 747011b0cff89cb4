"""A Spec back to a scenario document. Recordings keep these, so a key once written is read for ever."""

import json
from typing import Any

import numpy as np

from flockstep.fleet import events
from flockstep.fleet.system import System
from flockstep.scenario.models.plants import discrete_keys
from flockstep.scenario.outputs import default_outputs
from flockstep.scenario.spec import Spec


def spec_to_dict(spec: Spec) -> dict[str, Any]:
    """A JSON-able document that needs no other file, and that reads back to the same Spec.

    Warnings are not part of it.
    """
    graph = spec.graph
    document: dict[str, Any] = {
        "name": spec.name,
        "dt": spec.dt,
        "ticks": spec.ticks,
        "seed": spec.seed,
        "tolerance": spec.tolerance,
        "on_failure": spec.on_failure,
        "models": {name: system_to_dict(system) for name, system in spec.models.items()},
    }
    variables = {name: system.variables for name, system in spec.models.items()}
    if spec.outputs and spec.outputs != default_outputs(variables, len(spec.outputs)):
        document["outputs"] = [
            {key: text for key, text in each._asdict().items() if text} for each in spec.outputs
        ]
    if gains := _given({"K": spec.gains.K, "H": spec.gains.H, "decay": spec.gains.decay}):
        document["gains"] = gains
    if (reference := spec.reference) is not None:
        roots = [name for name in graph.sources if graph.is_root(name)]
        signal = {"A": reference.A, "C": reference.C, "x0": reference.x0}
        document["reference"] = _given({**signal, "order": reference.order, "roots": roots})
    document["agents"] = agents = []
    for name, model, x0, w0, actual, offset in spec.agents:
        entry = {"id": name, "model": model}
        if x0 is not None or w0 is not None or offset is not None or name in graph.bounds:
            entry |= _given({"x0": x0, "w0": w0, "offset": offset, "degree_bound": graph.bounds.get(name)})
        agents.append(entry | encode_actual(actual))
    usual, dt = spec.usual_link, spec.dt
    edges = [
        {"from": a, "to": b, **_link_keys(link, dt)}
        if (link.delay, link.loss) != (usual.delay, usual.loss)
        else [a, b]
        if link.weight == 1
        else [a, b, link.weight]
        for a, b, link in graph.edges()
    ]
    document["graph"] = {"edges": edges, **(_link_keys(usual, dt) if usual.imperfect else {})}
    in_full = dt if spec.has_imperfect_links else None
    document["events"] = [{"at": at, event.kind: _event_body(event, in_full)} for at, event in spec.events]
    return document


def system_to_dict(system: System) -> dict[str, Any]:
    """A discrete model that `parse_model` reads back exactly."""
    hints, model = system.hints, discrete_keys(system)
    if system.dead_time.states:
        model["delay"] = system.dead_time.seconds
    if system.spread is not None:
        model["start"] = "output" if system.spread.any() else "rest"
    internal_model = {"Gamma": hints.Gamma, "Bp": hints.Bp, "Dp": hints.Dp}
    precompensator = {"Aq": hints.Aq, "Bq": hints.Bq, "Cq": hints.Cq, "Dq": hints.Dq}
    pace = {"decay": hints.decay, "settling_time": hints.settling_time}
    design = _given({**internal_model, **precompensator, "method": hints.method, **pace})
    if design != {"method": "auto"}:
        model["design"] = design
    if system.uncertainty.stated:
        model["uncertainty"] = _given({"gain": system.uncertainty.gain, "delay": system.uncertainty.delay})
    if system.x_max:
        model["x_max"] = {str(index + 1): bound for index, bound in system.x_max.items()}
    if variables := {key: _listed(value) for key, value in vars(system.variables).items() if value}:
        model["variables"] = variables
    return model | _given({**vars(system.operation), "source": system.source}) | encode_actual(system.actual)


def encode_actual(text: str | None) -> dict[str, Any]:
    return {} if text is None else {"actual": json.loads(text)}


def _link_keys(link: events.Link, dt: float) -> dict[str, float]:
    return {"weight": link.weight, "delay": link.delay * dt, "loss": link.loss}


def _neighbours(links: events.Links, dt: float | None) -> list[Any]:
    return [{"id": name, **_link_keys(link, dt)} if dt else [name, link.weight] for name, link in links]


def _event_body(event: events.Event, dt: float | None) -> Any:
    """With a `dt`, links state their delay and their loss."""
    match event:
        case events.SetLink(source, listener, link):
            return (
                {"from": source, "to": listener, **_link_keys(link, dt)}
                if dt
                else [source, listener, link.weight]
            )
        case events.Unlink(source, listener, force):
            return {"from": source, "to": listener, "force": force}
        case events.Join():
            links = {
                "listens_to": _neighbours(event.listens_to, dt),
                "heard_by": _neighbours(event.heard_by, dt),
            }
            start = {"warmup": event.warmup, "x0": event.x0, "w0": event.w0, "offset": event.offset}
            rest = {"root": event.root, "degree_bound": event.degree_bound, "force": event.force}
            given = _given({"id": event.id, "model": event.model, **links, **start, **rest})
            return given | encode_actual(event.actual)
        case events.Leave():
            return {"id": event.id, "bridge": event.bridge, "force": event.force}
        case events.Disturb():
            return {"id": event.id, "w": list(event.w)}
        case events.SetReference():
            return {"x": list(event.x)}
        case events.Formation():
            return {name: list(offset) for name, offset in event.offsets}
    raise ValueError(f"a script holds no {event.kind}")


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    """Without what is absent or has no numbers, and with lists for arrays and tuples."""
    return {
        key: _listed(value)
        for key, value in fields.items()
        if value is not None and not (isinstance(value, np.ndarray) and not value.size)
    }


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return [_listed(item) for item in value] if isinstance(value, tuple) else value
