"""This checkout beside the last release, which is taken from git and runs on the same libraries.

Rates leave out the start-up, which the whole commands show. "Unlike" agents each have a model of their own,
and follow a reference along a chain. `platoon` is robust, and `platoon-radio` has imperfect links too.
"""

import json
from pathlib import Path

from benchmarks import commands, release, scenarios
from benchmarks.plan import Plan
from benchmarks.results import Results
from benchmarks.sections.floor import RATE, ticks_for

_TIME = "s for the whole command"


def measure(plan: Plan, results: Results) -> None:
    versions = release.versions(plan.folder)
    rings = {agents: scenarios.ring(plan.folder, agents) for agents in (6, 60, 10_000)}
    chain = scenarios.first_example(plan.folder / "chain.json", graph={"kind": "chain"})
    both_ways = scenarios.first_example(
        plan.folder / "both-ways.json", agents=6, graph={"kind": "ring", "undirected": True}
    )
    platoon, radio = (scenarios.without_events(plan.folder, name) for name in ("platoon", "platoon-radio"))
    # Each has the command, the scenario, the ticks and options.
    jobs = {
        f"run, ring of {n}, window {window}": ("run", rings[n], ticks_for(n, window), "--window", window)
        for n in (6, 60)
        for window in commands.WINDOWS
    }
    jobs |= {
        "run, chain of 60": ("run", chain, 2000),
        "run, ring of 6 both ways": ("run", both_ways, 5000),
        "run, 6 own plants": ("run", rings[6], 2000, *scenarios.own_plants(6)),
        "run, platoon": ("run", platoon, 8000),
        "run, platoon-radio": ("run", radio, 5000),
        "simulate, 6 agents": ("simulate", rings[6], 100_000),
        "simulate, ring of 6 both ways": ("simulate", both_ways, 100_000),
        "simulate, 10,000 agents": ("simulate", rings[10_000], 1000),
        "simulate, 100 unlike agents": ("simulate", _unlike(plan.folder), 10_000),
        "simulate, platoon": ("simulate", platoon, 10_000),
        "simulate, platoon-radio": ("simulate", radio, 5000),
    }
    for name, (verb, scenario, ticks, *options) in jobs.items():
        for version in plan.turns(list(versions)):
            done = commands.advance(verb, scenario, plan.ticks(ticks), *options, env=versions[version])
            results.add(f"{name}, {version}", RATE, done.rate)
            results.add(f"{name}, {version}", _TIME, done.ended.seconds)
        for quantity, target in ((RATE, release.NO_SLOWER), (_TIME, None)):
            results.ratio(quantity, *(f"{name}, {version}" for version in versions), target)


def _unlike(folder: Path) -> Path:
    """100 carts of slightly different gains."""
    cart = {"time": "continuous", "A": [[0, 1], [0, -0.5]], "C": [1, 0], "disturbances": [{"hz": 0.3}]}
    scenario = {
        "dt": 0.1,
        "models": {f"cart {i}": cart | {"B": [0, 1 + i / 1000]} for i in range(100)},
        "agents": [{"model": f"cart {i}"} for i in range(100)],
        "reference": {"constant": 1},
        "graph": {"kind": "chain"},
    }
    path = folder / "unlike.json"
    path.write_text(json.dumps(scenario))
    return path
