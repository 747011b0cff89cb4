"""`simulate` of 1,000 cars that all differ from their model, beside 1,000 that equal it.

Each differs in its gain and its lag. Half have a tick of delay, and all have noise. Loading is not timed.
"""

import json

import numpy as np

from benchmarks import commands
from benchmarks.plan import Plan
from benchmarks.results import Results, Target

_AGENTS, _TICKS, _RATE = 1000, 3000, "ticks/s"
_CAR = {"time": "continuous", "A": [[0, 1, 0], [0, 0, 1], [0, 0, -2]], "B": [0, 0, 2], "C": [1, 0, 0]}


def measure(plan: Plan, results: Results) -> None:
    draw = np.random.default_rng(0)
    differing = [
        {"gain": gain, "A": [[0, 1, 0], [0, 0, 1], [0, 0, -2 * lag]], "delay": 0.1 * (i % 2), "noise": 0.01}
        for i, (gain, lag) in enumerate(draw.uniform(0.9, 1.1, (_AGENTS, 2)).tolist())
    ]
    fleets = {"equal": _AGENTS, "different": [{"actual": actual} for actual in differing]}
    for method in ("track", "robust"):
        for name in plan.turns(list(fleets)):
            path, models = plan.folder / "cars.json", {"car": _CAR | {"design": {"method": method}}}
            keys = {"models": models, "agents": fleets[name], "graph": {"kind": "star"}, "dt": 0.1}
            path.write_text(json.dumps(keys | {"reference": {"ramp": 1}}))
            run = commands.advance("simulate", path, plan.ticks(_TICKS), out=plan.folder / "cars.flock")
            results.add(f"{name}, {method}", _RATE, run.rate)
        results.ratio(_RATE, f"different, {method}", f"equal, {method}", Target("at least", 0.5))
