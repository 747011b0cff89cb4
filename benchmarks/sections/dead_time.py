"""`check` of three ovens with 19 and with 190 ticks of dead time, under each method.

Each figure is of a whole command. `start-up` is the same command for an oven without dead time.
"""

import json
from itertools import product
from typing import Any

from benchmarks import commands
from benchmarks.plan import Plan
from benchmarks.results import Results, Target

_OVEN = {"time": "continuous", "num": [2], "den": [40, 1]}
_FOLLOWING = {"reference": {"constant": 1}}
_METHODS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "robust": ({"u_max": 2}, _FOLLOWING),
    "track": ({"design": {"method": "track"}}, _FOLLOWING),
    "agree": ({"disturbances": [{"hz": 0}]}, {}),
}
_DELAYS = {"start-up": 0, "19 ticks": 19, "190 ticks": 190}
_CPU = "check, CPU s"


def measure(plan: Plan, results: Results) -> None:
    path = plan.folder / "ovens.json"
    for method, name in plan.turns(list(product(_METHODS, _DELAYS))):
        model, keys = _METHODS[method]
        fleet = {"models": {"oven": _OVEN | model | {"delay": _DELAYS[name]}}, "agents": 3, "dt": 1}
        path.write_text(json.dumps(fleet | {"graph": {"kind": "chain"}} | keys))
        before = commands.cpu_seconds()
        commands.command("check", path)
        results.add(f"{method}, {name}", _CPU, commands.cpu_seconds() - before)
    for method in _METHODS:
        results.ratio(_CPU, f"{method}, 190 ticks", f"{method}, 19 ticks", Target("at most", 10))
