"""`run` beside a bare pyzmq loop with the same sockets, transport and barrier.

Both are timed from the first grant to the last commit.
"""

from benchmarks import commands, rivals, scenarios
from benchmarks.commands import WINDOWS
from benchmarks.plan import Plan
from benchmarks.results import Results, Target

RATE = "ticks/s"


def ticks_for(agents: int, window: int) -> int:
    """A second or two of work. Longer windows run faster, so they get more."""
    return (12_000 if window == 1 else 72_000) // agents


def measure(plan: Plan, results: Results) -> None:
    out = plan.folder / "run.flock"
    for agents in (6, 60):
        scenario = scenarios.ring(plan.folder, agents)
        job = scenarios.job_of(scenario)
        for window in WINDOWS:
            ticks = plan.ticks(ticks_for(agents, window))
            ours, floor = (f"{name}, {agents} agents, window {window}" for name in ("run", "floor"))
            for subject in plan.turns([ours, floor]):
                if subject == ours:
                    run = commands.advance("run", scenario, ticks, "--window", window, out=out)
                    results.add(ours, RATE, run.rate)
                else:
                    work = rivals.work(rivals.FLOOR, job, ticks, window)
                    results.agreed(
                        "the floor", rivals.require_agreement(floor, work.records, commands.records(out))
                    )
                    results.add(floor, RATE, rivals.rate(work))
            results.ratio(RATE, ours, floor, Target("at least", 0.7))
