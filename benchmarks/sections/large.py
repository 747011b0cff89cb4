"""`check` and `simulate` on rings of 10,000 and 100,000 agents, each as a whole command.

The time includes the interpreter's start, loading, design and recording. One dense matrix of the larger
fleet would take 75 GiB, so the limit on memory also shows that there is none.
"""

from itertools import product

from benchmarks import commands, scenarios
from benchmarks.plan import Plan
from benchmarks.results import Results, Target

TIME, PEAK = "s", "MiB at the peak"

_VERBS, _SIZES, _TICKS = ("check", "simulate"), (10_000, 100_000), 100


def measure(plan: Plan, results: Results) -> None:
    ticks = plan.ticks(_TICKS)
    for verb, agents in plan.turns(list(product(_VERBS, _SIZES))):
        scenario = scenarios.ring(plan.folder, agents)
        if verb == "check":
            ended = commands.command(verb, scenario)
        else:
            ended = commands.advance(verb, scenario, ticks).ended
        results.add(f"{verb}, {agents:,} agents", TIME, ended.seconds)
        results.add(f"{verb}, {agents:,} agents", PEAK, ended.peak)
    for verb in _VERBS:
        small, large = (f"{verb}, {agents:,} agents" for agents in _SIZES)
        results.limit(PEAK, large, Target("under", 2048))
        for quantity in (TIME, PEAK):
            results.ratio(quantity, large, small, Target("at most", 15))
    # The review of a vast fleet should cost less than the few ticks that follow it in `simulate`.
    check, simulate = (f"{verb}, {_SIZES[1]:,} agents" for verb in _VERBS)
    results.ratio(TIME, check, simulate, Target("at most", 0.5))
    results.notes.append(f"`simulate` ran {ticks} ticks.")
