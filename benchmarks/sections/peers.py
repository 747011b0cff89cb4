"""`run` beside HELICS (ZMQ core) and mosaik: one process per agent, the same values, on loopback.

HELICS runs twice: with a hub that sends ω and collects the outputs, as flockstep's coordinator does, and
with only the neighbours' messages, which is less work than `run` does.

A peer is timed between two of its own ticks, so its set-up does not count towards its rate. The first tick
is timed from outside, from just before the command until every agent has reported that tick. PSS is the
mean over the agents' processes while they tick.
"""

from benchmarks import commands, rivals, scenarios
from benchmarks.commands import WINDOWS, Footprint
from benchmarks.plan import Plan
from benchmarks.results import Results, Target
from benchmarks.rivals import HELICS_HUB, HELICS_RING, MOSAIK, Peer
from benchmarks.sections.floor import RATE, ticks_for

STARTUP, PSS = "s to the first tick", "MiB PSS per agent"
PSS_TARGET = Target("at most", 6)

# At 6 and at 60 agents, for three to five seconds each.
_TICKS = {HELICS_RING: {6: 1500, 60: 200}, HELICS_HUB: {6: 800, 60: 100}, MOSAIK: {6: 800, 60: 50}}
_RATE_TARGETS = Target("above", 1), Target("at least", 10)


def measure(plan: Plan, results: Results) -> None:
    results.notes += dict.fromkeys(peer.missing for peer in _TICKS if peer.missing)
    peers = [peer for peer in _TICKS if not peer.missing]
    for agents in (6, 60):
        _take_turns(plan, results, agents, peers)
        for peer in peers:
            judged, theirs = peer is not MOSAIK and agents == 60, f"{peer.name}, {agents} agents"
            for window, target in zip(WINDOWS, _RATE_TARGETS, strict=True):
                results.ratio(RATE, _ours(agents, window), theirs, target if judged else None)
            results.ratio(STARTUP, _ours(agents), theirs, Target("at most", 0.2) if judged else None)
    results.limit(PSS, _ours(60), PSS_TARGET)


def _ours(agents: int, window: int = WINDOWS[-1]) -> str:
    return f"run, {agents} agents, window {window}"


def _take_turns(plan: Plan, results: Results, agents: int, peers: list[Peer]) -> None:
    scenario = scenarios.ring(plan.folder, agents)
    job, out = scenarios.job_of(scenario), plan.folder / "run.flock"
    contenders: list[int | Peer] = [*WINDOWS, *peers]
    for turn in plan.turns(contenders):
        if isinstance(turn, Peer):
            subject, ticks = f"{turn.name}, {agents} agents", plan.ticks(_TICKS[turn][agents])
            work, footprint = rivals.watched_work(turn, job, ticks)
            difference = rivals.require_agreement(subject, work.records, commands.records(out)[:ticks])
            results.agreed(turn.name, difference)
            results.add(subject, RATE, rivals.rate(work))
            _add(results, subject, footprint)
        else:
            # Never shorter than a peer's run, which is compared with this recording.
            ticks = plan.ticks(max(ticks_for(agents, turn), *(each[agents] for each in _TICKS.values())))
            run = commands.advance("run", scenario, ticks, "--window", turn, out=out)
            results.add(_ours(agents, turn), RATE, run.rate)
            if turn == WINDOWS[-1]:
                _add(results, _ours(agents), commands.footprint(scenario))


def _add(results: Results, subject: str, footprint: Footprint) -> None:
    results.add(subject, STARTUP, footprint.startup)
    results.add(subject, PSS, footprint.pss)
