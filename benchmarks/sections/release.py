"""This checkout beside the last release, which is taken from git and runs on the same libraries.

Rates leave out the start-up, which the whole commands show. "Unlike" agents each have a model of their own,
and follow a reference along a chain.
"""

import json
from pathlib import Path

from benchmarks import commands, release, scenarios
from benchmarks.plan import Plan
from benchmarks.results import Results, Target
from benchmarks.sections.floor import RATE, ticks_for

TIME = "s for the whole command"

_AS_FAST, _AS_QUICK = Target("at least", 1), Target("at most", 1)


def measure(plan: Plan, results: Results) -> None:
    versions = {"now": {}, release.LAST: release.environment(release.LAST, plan.folder)}
    rings = {agents: scenarios.ring(plan.folder, agents) for agents in (6, 60, 10_000)}
    jobs = {
        f"run, {agents} agents, window {window}": (
            "run",
            rings[agents],
            ticks_for(agents, window),
            "--window",
            window,
        )
        for agents in (6, 60)
        for window in commands.WINDOWS
    }
    jobs |= {
        "simulate, 6 agents": ("simulate", rings[6], 50_000),
        "simulate, 60 agents": ("simulate", rings[60], 25_000),
        "simulate, 10,000 agents": ("simulate", rings[10_000], 300),
        "simulate, heterogeneous-6": ("simulate", "heterogeneous-6", 20_000),
        "simulate, 100 like agents": ("simulate", _chain(plan.folder, 1), 10_000),
        "simulate, 100 unlike agents": ("simulate", _chain(plan.folder, 100), 2000),
    }
    for env in versions.values():
        # So that neither pays for compiling its modules.
        commands.advance("run", rings[6], 1, env=env)
    for name, (verb, scenario, ticks, *options) in jobs.items():
        for version in plan.turns(list(versions)):
            done = commands.advance(verb, scenario, plan.ticks(ticks), *options, env=versions[version])
            results.add(f"{name}, {version}", RATE, done.rate)
            results.add(f"{name}, {version}", TIME, done.ended.seconds)
        for quantity, target in ((RATE, _AS_FAST), (TIME, _AS_QUICK)):
            results.ratio(quantity, *(f"{name}, {version}" for version in versions), target)
    for version in versions:
        results.ratio(RATE, *(f"simulate, 100 {kind} agents, {version}" for kind in ("like", "unlike")))


def _chain(folder: Path, models: int) -> Path:
    """100 carts, which share out that many models of slightly different gains."""
    cart = {"time": "continuous", "A": [[0, 1], [0, -0.5]], "C": [1, 0], "disturbances": [{"hz": 0.3}]}
    scenario = {
        "dt": 0.1,
        "models": {f"cart {i}": cart | {"B": [0, 1 + i / 1000]} for i in range(models)},
        "agents": [{"model": f"cart {i % models}"} for i in range(100)],
        "reference": {"constant": 1},
        "graph": {"kind": "chain"},
    }
    path = folder / f"chain-{models}.json"
    path.write_text(json.dumps(scenario))
    return path
