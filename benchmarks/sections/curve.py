"""`run` on a ring of 60 over the default ipc, over loopback TCP, and over loopback TCP with CURVE."""

from benchmarks import commands, scenarios
from benchmarks.commands import WINDOWS
from benchmarks.plan import Plan
from benchmarks.results import Results
from benchmarks.sections.floor import RATE, ticks_for

_AGENTS = 60


def measure(plan: Plan, results: Results) -> None:
    scenario, keys = scenarios.ring(plan.folder, _AGENTS), plan.folder / "keys"
    commands.command("keys", keys)
    tcp = ["--bind", "tcp://127.0.0.1:*"]
    transports = {"ipc": [], "TCP": tcp, "CURVE": [*tcp, "--keys", str(keys)]}
    for window in WINDOWS:
        ticks = plan.ticks(ticks_for(_AGENTS, window))
        for name in plan.turns(list(transports)):
            run = commands.advance("run", scenario, ticks, "--window", window, *transports[name])
            results.add(f"{name}, window {window}", RATE, run.rate)
        for other in ("TCP", "ipc"):
            results.ratio(RATE, f"CURVE, window {window}", f"{other}, window {window}")
