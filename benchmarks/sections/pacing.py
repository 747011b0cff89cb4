"""`run --rate 100` on a ring of 6.

Lateness is from when a tick was due to when it was granted, by the coordinator's own histogram, whose bins
are 5% wide. A tick misses its deadline if it is not committed when the next is due.
"""

from benchmarks import commands, scenarios
from benchmarks.plan import Plan
from benchmarks.results import Results

_AGENTS, _HERTZ, _TICKS = 6, 100, 500
_LATENESS = {"median": "median lateness, ms", "p99": "99th percentile, ms", "max": "worst, ms"}


def measure(plan: Plan, results: Results) -> None:
    scenario, ticks = scenarios.ring(plan.folder, _AGENTS), plan.ticks(_TICKS)
    for subject in plan.turns([f"run, {_AGENTS} agents, {_HERTZ} Hz"]):
        pacing = commands.advance("run", scenario, ticks, "--rate", _HERTZ).summary["pacing"]
        for key, quantity in _LATENESS.items():
            results.add(subject, quantity, 1000 * pacing["lateness"][key])
        results.add(subject, f"missed deadlines in {ticks}", pacing["missed_deadlines"])
