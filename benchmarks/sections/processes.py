"""`run` on rings of 100 and of 1,000 agent processes, at the default window.

The cost is wall time, from the first grant to the last commit. The first tick and the PSS come from a run
of their own.
"""

from benchmarks import commands, scenarios
from benchmarks.plan import Plan
from benchmarks.results import Results, Target
from benchmarks.sections.floor import RATE
from benchmarks.sections.peers import PSS, PSS_TARGET, STARTUP

COST = "µs per agent-tick"

_TICKS = {100: 800, 1000: 200}


def measure(plan: Plan, results: Results) -> None:
    names = {agents: f"run, {agents:,} agents" for agents in _TICKS}
    for agents in plan.turns(list(_TICKS)):
        scenario = scenarios.ring(plan.folder, agents)
        run = commands.advance("run", scenario, plan.ticks(_TICKS[agents]))
        footprint = commands.footprint(scenario)
        results.add(names[agents], RATE, run.rate)
        results.add(names[agents], COST, 1e6 / run.rate / agents)
        results.add(names[agents], STARTUP, footprint.startup)
        results.add(names[agents], PSS, footprint.pss)
    results.ratio(COST, names[1000], names[100], Target("at most", 2))
    for name in names.values():
        results.limit(PSS, name, PSS_TARGET)
