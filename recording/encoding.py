"""The values of a run as the JSON and msgpack of a recording, and back.

Every key is spelled out here, so that renaming a Python field cannot change the format. The scenario is
stored as users write it, by `scenario/writing.py`, and the outcome and the review as commands print them.
A model's matrices are stored as they are sent to agents, by `law/kinds.py`.
"""

import base64
import json
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from flockstep.common.timing import Timing
from flockstep.fleet import events
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array
from flockstep.recording.format import Checkpoint, Membership, VerdictRecord, WarmupRecord
from flockstep.scenario.writing import encode_actual
from flockstep.synthesis import TargetModel

Json = dict[str, Any]

_VERDICT_KEYS = "tolerance", "ticks", "error", "peak", "calm_since", "scale", "diverged_at"


def encode_event(event: events.Event) -> Json:
    match event:
        case events.Join():
            return {
                "kind": "join",
                "id": event.id,
                "model": event.model,
                "listens_to": _encode_links(event.listens_to),
                "heard_by": _encode_links(event.heard_by),
                "warmup": event.warmup,
                "x0": event.x0,
                "w0": event.w0,
                "root": event.root,
                "degree_bound": event.degree_bound,
                "force": event.force,
                **encode_actual(event.actual),
                **({} if event.offset is None else {"offset": event.offset}),
            }
        case events.Heard():
            return {"kind": "heard", "id": event.id}
        case events.Leave():
            return {"kind": "leave", "id": event.id, "bridge": event.bridge, "force": event.force}
        case events.SetLink():
            faults = {"faults": _faults(event.link)} if event.link.imperfect else {}
            return {"kind": "link", **_ends(event), "weight": event.link.weight, **faults}
        case events.Unlink():
            return {"kind": "unlink", **_ends(event), "force": event.force}
        case events.Disturb():
            return {"kind": "disturb", "id": event.id, "w": event.w}
        case events.SetReference():
            return {"kind": "reference", "x": event.x}
        case events.Formation():
            return {"kind": "formation", "offsets": dict(event.offsets)}
        case events.Failure():
            return {"kind": "failure", "id": event.id, "reason": event.reason}


def decode_event(data: Json) -> events.Event:
    match data["kind"]:
        case "join":
            return _decode_join(data)
        case "heard":
            return events.Heard(data["id"])
        case "leave":
            return events.Leave(data["id"], data["bridge"], data["force"])
        case "link":
            link = events.Link(data["weight"], False, *data.get("faults", ()))
            return events.SetLink(data["source"], data["listener"], link)
        case "unlink":
            return events.Unlink(data["source"], data["listener"], data["force"])
        case "disturb":
            return events.Disturb(data["id"], tuple(data["w"]))
        case "reference":
            return events.SetReference(tuple(data["x"]))
        case "formation":
            return events.Formation(tuple(_decode_offsets(data).items()))
        case "failure":
            return events.Failure(data["id"], data["reason"])
    raise ValueError("an event is of no known kind")


def _decode_join(data: Json) -> events.Join:
    return events.Join(
        id=data["id"],
        model=data["model"],
        listens_to=_decode_links(data["listens_to"]),
        heard_by=_decode_links(data["heard_by"]),
        warmup=data["warmup"],
        x0=None if data["x0"] is None else tuple(data["x0"]),
        w0=None if data["w0"] is None else tuple(data["w0"]),
        root=data["root"],
        degree_bound=data["degree_bound"],
        force=data["force"],
        actual=json.dumps(data["actual"]) if "actual" in data else None,
        offset=tuple(data["offset"]) if "offset" in data else None,
    )


def _decode_offsets(data: Json) -> dict[str, events.Vector]:
    return {name: tuple(offset) for name, offset in data.get("offsets", {}).items()}


def _ends(event: events.SetLink | events.Unlink) -> Json:
    return {"source": event.source, "listener": event.listener}


def _faults(link: events.Link) -> list[float]:
    return [link.delay, link.loss] if link.imperfect else []


def _encode_links(links: events.Links) -> list[Any]:
    return [[name, link.weight, *_faults(link)] for name, link in links]


def _decode_links(rows: list[Any]) -> events.Links:
    return tuple((name, events.Link(weight, False, *faults)) for name, weight, *faults in rows)


def encode_membership(membership: Membership) -> Json:
    graph = membership.graph
    edges = graph.edges() if graph.imperfect else ()
    faults = [[a, b, *_faults(link)] for a, b, link in edges if link.imperfect]
    return {
        "sources": {
            name: {source: link.weight for source, link in links.items()}
            for name, links in graph.sources.items()
        },
        "roots": None if graph.roots is None else sorted(graph.roots),
        "bounds": graph.bounds,
        "held": graph.held,
        "models": membership.models,
        **({"faults": faults} if graph.imperfect else {}),
        **({"actuals": membership.actuals} if membership.actuals else {}),
        **({"offsets": membership.offsets} if membership.offsets else {}),
    }


def decode_membership(tick: int, data: Json) -> Membership:
    roots = None if data["roots"] is None else frozenset(data["roots"])
    link_of = cache(events.Link)
    rows = data["sources"].items()
    sources = {name: {source: link_of(a) for source, a in row.items()} for name, row in rows}
    for source, listener, delay, loss in data.get("faults", ()):
        sources[listener][source] = link_of(sources[listener][source].weight, False, delay, loss)
    for source, listener in data["held"]:
        sources[listener][source] = sources[listener][source]._replace(held=True)
    graph = Graph(sources, roots, data["bounds"], "faults" in data)
    return Membership(tick, graph, tuple(data["models"]), data.get("actuals", {}), _decode_offsets(data))


def decode_members(data: Json) -> Iterator[tuple[str, str]]:
    """Of a membership, only each id with its model."""
    return zip(data["sources"], data["models"], strict=True)


def encode_target(target: TargetModel | None) -> Json | None:
    if target is None:
        return None
    sizes = {"order": int(target.order), "reference_states": target.reference_states}
    return {key: matrix.tolist() for key, matrix in target.matrices().items()} | sizes


def decode_target(data: Json | None) -> TargetModel | None:
    if data is None:
        return None
    Ah, Bh, Ch, K, H = (np.array(data[key], float) for key in ("Ah", "Bh", "Ch", "K", "H"))
    return TargetModel(Ah, Bh, Ch, K, H, data["order"], data["reference_states"])


def encode_session(mode: str, timing: Timing | None) -> Json:
    if timing is None:
        return {"mode": mode}
    return {"mode": mode, "window": timing.window, "rate": timing.rate, "timeout": timing.timeout}


def decode_session(data: Json) -> tuple[str, Timing]:
    timing = Timing(data["window"], data["rate"], data["timeout"]) if "window" in data else Timing()
    return data["mode"], timing


def encode_checkpoint(checkpoint: Checkpoint) -> Json:
    """All but its tick and its state, which have columns of their own."""
    plants = {name: base64.b64encode(state).decode() for name, state in checkpoint.plant_states.items()}
    return {
        "outcome": checkpoint.outcome,
        "end": checkpoint.end,
        "judge": {key: getattr(checkpoint.verdict, key) for key in _VERDICT_KEYS},
        "warmups": {"due": checkpoint.warmups.due, "auto": checkpoint.warmups.auto},
        "script_at": checkpoint.script_at,
        "skipped_peak": checkpoint.skipped_peak,
        "own": sorted(checkpoint.own),
        "origins": checkpoint.origins,
        "former": [encode_event(join) for join in checkpoint.former.values()],
        **({"plants": plants} if plants else {}),
    }


def decode_checkpoint(tick: int, state: Array, data: Json) -> Checkpoint:
    return Checkpoint(
        tick=tick,
        state=state,
        outcome=data["outcome"],
        end=data["end"],
        verdict=VerdictRecord(**{key: data["judge"][key] for key in _VERDICT_KEYS}),
        warmups=WarmupRecord(due=data["warmups"]["due"], auto=data["warmups"]["auto"]),
        script_at=data["script_at"],
        skipped_peak=data["skipped_peak"],
        own=set(data["own"]),
        origins=data["origins"],
        former={join["id"]: _decode_join(join) for join in data["former"]},
        plant_states={name: base64.b64decode(text) for name, text in data.get("plants", {}).items()},
    )
