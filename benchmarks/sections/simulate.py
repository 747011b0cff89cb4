"""`simulate` beside python-control's `forced_response` on the assembled closed loop, for a ring of 60.

Neither's set-up is timed. `simulate`'s time includes its verdict and its recording; it does more ticks, to
last long enough to time. python-control counts with the faster of its two BLAS settings.
"""

from statistics import median

from benchmarks import commands, rivals, scenarios
from benchmarks.plan import Plan
from benchmarks.results import Results, Target
from benchmarks.rivals import CONTROL, THREADED_CONTROL

STEPS = "million agent-steps/s"

_AGENTS, _OUR_TICKS, _THEIR_TICKS = 60, 25_000, 3000


def measure(plan: Plan, results: Results) -> None:
    scenario, out = scenarios.ring(plan.folder, _AGENTS), plan.folder / "simulated.flock"
    job, ticks = scenarios.job_of(scenario), plan.ticks(_THEIR_TICKS)
    peers = [] if CONTROL.missing else [CONTROL, THREADED_CONTROL]
    for peer in plan.turns([None, *peers]):
        if peer is None:
            rate = commands.advance("simulate", scenario, plan.ticks(_OUR_TICKS), out=out).rate
        else:
            work = rivals.work(peer, job, ticks)
            difference = rivals.require_agreement(peer.name, work.records, commands.records(out)[:ticks])
            results.agreed("python-control", difference)
            rate = rivals.rate(work)
        results.add(peer.name if peer else "simulate", STEPS, rate * _AGENTS / 1e6)
    if CONTROL.missing:
        results.notes.append(CONTROL.missing)
    else:
        faster = max(peers, key=lambda peer: median(results.figures[peer.name, STEPS]))
        results.ratio(STEPS, "simulate", faster.name, Target("at least", 10))
