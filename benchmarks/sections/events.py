"""1,000 ticks of 1,000 cars with 500 events of one kind, beside the same with none.

Each figure is of a whole command. A join is followed by the end of its warm-up, and the joiners make the job
itself a quarter larger.
"""

import json
from itertools import product
from typing import Any

from benchmarks import commands
from benchmarks.plan import Plan
from benchmarks.results import Results, Target

_AGENTS, _EVENTS, _TICKS = 1000, 500, 1000
_CAR = {"time": "continuous", "A": [[0, 1, 0], [0, 0, 1], [0, 0, -2]], "B": [0, 0, 2], "C": [1, 0, 0]}
_LINKS = {"perfect links": {}, "late links": {"delay": 0.2, "loss": 0.1}}
_KINDS = "none", "join", "leave", "link", "unlink", "disturb", "formation"
_SIZE = "MB"


def measure(plan: Plan, results: Results) -> None:
    path, out = plan.folder / "cars.json", plan.folder / "cars.flock"
    jobs = {
        "simulate": (path, "--out", out, "--force"),
        "check": (path,),
        "verify": (out,),
        "export": (out, plan.folder / "cars.npz"),
    }
    for links, kind in plan.turns(list(product(_LINKS, _KINDS))):
        path.write_text(json.dumps(_scenario(kind, _LINKS[links], plan.ticks(_TICKS))))
        for verb, words in jobs.items():
            before = commands.cpu_seconds()
            commands.command(verb, *words)
            results.add(f"{kind}, {links}", f"{verb}, CPU s", commands.cpu_seconds() - before)
        results.add(f"{kind}, {links}", _SIZE, out.stat().st_size / 1e6)
    for links, kind in product(_LINKS, _KINDS[1:]):
        pair = f"{kind}, {links}", f"none, {links}"
        results.ratio("simulate, CPU s", *pair, Target("at most", 3))
        results.ratio(_SIZE, *pair, Target("at most", 1.4))


def _scenario(kind: str, faults: dict[str, float], ticks: int) -> dict[str, Any]:
    """A tree in which each car hears two others. The events fall on its leaves, at even times."""
    edges = [[source, i] for i in range(2, _AGENTS + 1) for source in (i // 2, i // 2 - 1) if source]
    leaves = range(_AGENTS - _EVENTS + 1, _AGENTS + 1) if kind != "none" else ()
    events = [{"at": k * ticks // _EVENTS, kind: _event(kind, leaf)} for k, leaf in enumerate(leaves)]
    car = _CAR | {"disturbances": [{"hz": 0}], "design": {"method": "track"}}
    fleet = {"models": {"car": car}, "agents": _AGENTS, "graph": {"edges": edges, **faults}}
    return fleet | {"reference": {"ramp": 1}, "dt": 0.1, "ticks": ticks, "events": events}


def _event(kind: str, leaf: int) -> object:
    return {
        "join": {"id": f"new {leaf}", "listens_to": [1], "heard_by": [leaf], "warmup": 2},
        "leave": leaf,
        "link": [1, leaf],
        "unlink": [leaf // 2, leaf],
        "disturb": {"id": leaf, "w": [0.1]},
        "formation": {leaf: 1},
    }[kind]
