"""What each shortcut in the source saves, on the job that it is for.

One is worth its lines if that job loses more than a tenth without it. The shorter sum is the weighted sum's
second form.
"""

import json
import sys

from benchmarks import scenarios
from benchmarks.plan import Plan
from benchmarks.processes import started
from benchmarks.results import Results, Target
from benchmarks.sections.floor import RATE

_JOBS = {
    ("simulate", 10_000, 1000): ["the shorter sum", "equal rows"],
    ("simulate", 1000, 10_000): ["writing behind"],
    ("run", 60, 3000): ["long frames", "listening first"],
    ("run", 6, 15_000): ["sharing cores"],
}
"""By the command, the agents of the ring and the ticks."""


def measure(plan: Plan, results: Results) -> None:
    for (verb, agents, ticks), shortcuts in _JOBS.items():
        job = f"{verb}, ring of {agents:,}, without"
        words = verb, scenarios.ring(plan.folder, agents), "--ticks", plan.ticks(ticks)
        options = "--out", plan.folder / "run.flock", "--force", "--json"
        for name in plan.turns(["nothing", *shortcuts]):
            with started(
                job, [sys.executable, "-m", "benchmarks.peers.without", name, *words, *options]
            ) as run:
                results.add(f"{job} {name}", RATE, json.loads(run.finish().output)["ticks_per_second"])
        for name in shortcuts:
            results.ratio(RATE, f"{job} {name}", f"{job} nothing", Target("under", 0.9))
