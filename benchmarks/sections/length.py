"""The peak memory of a command at one length and at ten times that, on a ring of 60.

The peak is the resident size of the command's largest process, by the kernel's count. `export` and `verify`
read recordings made by `simulate`, which can be long enough that holding one in memory would show.
"""

from itertools import product

from benchmarks import commands, scenarios
from benchmarks.plan import Plan
from benchmarks.results import Results, Target
from benchmarks.sections.large import PEAK, TIME

_AGENTS, _RUN_TICKS, _RECORDED_TICKS = 60, 800, 3000
_TASKS = "run", "export csv", "export npz", "export mat", "verify"


def measure(plan: Plan, results: Results) -> None:
    scenario = scenarios.ring(plan.folder, _AGENTS)

    def ticks(task: str, times: int) -> int:
        return times * plan.ticks(_RUN_TICKS if task == "run" else _RECORDED_TICKS)

    def subject(task: str, times: int) -> str:
        return f"{task}, {ticks(task, times):,} ticks"

    recordings = {times: plan.folder / f"{times}.flock" for times in (1, 10)}
    for times, recording in recordings.items():
        commands.advance("simulate", scenario, ticks("simulate", times), out=recording)
    for task, times in plan.turns(list(product(_TASKS, recordings))):
        verb, _, suffix = task.partition(" ")
        if verb == "run":
            ended = commands.advance(verb, scenario, ticks(task, times)).ended
        elif verb == "verify":
            ended = commands.command(verb, recordings[times])
        else:
            out = plan.folder / f"export.{suffix}"
            ended = commands.command(verb, recordings[times], out)
            out.unlink()
        results.add(subject(task, times), PEAK, ended.peak)
        results.add(subject(task, times), TIME, ended.seconds)
    for task in _TASKS:
        results.ratio(PEAK, subject(task, 10), subject(task, 1), Target("within", 0.2))
