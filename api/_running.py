"""`simulate` and `run`."""

import time
from collections.abc import Mapping
from os import PathLike

from flockstep._arguments import Source, plants_of, positive, timing_of
from flockstep._background import Background, failure_of
from flockstep._design import Design, ready_to_run
from flockstep._endings import closed_at_any_end
from flockstep._output import Output
from flockstep._result import Result
from flockstep.agent.plants.own import Plant
from flockstep.common.timing import Timing
from flockstep.deploy.local.in_process import InProcess
from flockstep.simulation import simulator


def simulate(
    scenario: Source | Design,
    *,
    ticks: int | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    record_every: int = 1,
    plants: Mapping[str, Plant | str | PathLike[str]] | None = None,
    close_timeout: float = Timing.close_timeout,
) -> Result:
    """Run a scenario in this process, vectorized over its agents.

    Args:
        scenario: A `Scenario`, its `Design`, a file, or the name of a bundled example.
        ticks: In place of the scenario's.
        out: Where to keep the recording. By default it lasts only as long as the result.
        force: Overwrite `out` if it exists.
        record_every: Keep every Nth tick. The verdict still sees them all.
        plants: Your own plants as for `run`, with the same outputs. All are called by the calling thread.
            One that fails raises `RunError`.
        close_timeout: As for `run`.
    """
    began, output = time.perf_counter(), Output(out, force, record_every)
    prepared, close_timeout = ready_to_run(scenario, ticks), positive("close_timeout", close_timeout)
    if not (given := plants_of(plants)):
        with output.start(prepared) as state:
            simulator.simulate(state, began)
        return output.result()
    here = InProcess(given, prepared.spec, close_timeout)
    with here.guarded(), output.start(prepared) as state:
        here.simulate(state, began)
    result = output.result()
    if (error := here.members.error) is not None and result.verdict == "failed":
        raise failure_of(result, error) from error.__cause__ or error
    return result


def run(
    scenario: Source | Design,
    *,
    ticks: int | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    record_every: int = 1,
    window: int = Timing.window,
    rate: float | None = None,
    timeout: float = Timing.timeout,
    plants: Mapping[str, Plant | str | PathLike[str]] | None = None,
    idle_after: float | None = None,
    close_timeout: float = Timing.close_timeout,
) -> Result:
    """Run a scenario with one process per agent, and return when it ends. Raises `RunError` if it fails.

    It needs no `__main__` guard, and may be called inside a running event loop.

    Args:
        scenario, ticks, out, force, record_every: As for `simulate`.
        window: The most ticks that agents run between two reports. The outputs do not depend on it.
        rate: Pace the run at this many ticks per second.
        timeout: Seconds of an agent's silence before it counts as failed.
        plants: Your own plants by agent id, or by model for all of its agents. "package.module:factory", an
            `.fmu` or a MuJoCo `.xml` is opened in the agent's process. An object cannot leave this process,
            so its agent runs here, in a thread.
        idle_after: Seconds after its last input at which a plant's `idle()` is called. By default, 1 s or
            five periods, whichever is longer.
        close_timeout: Seconds that a plant's `close()` may take. One that raises or overruns fails the run.
    """
    output = Output(out, force, record_every)
    timing = timing_of(window, rate, timeout, idle_after, close_timeout)
    background = Background(scenario, ticks, output, timing, plants)
    with closed_at_any_end(background):
        background.start()
        try:
            return background.ended.result()
        finally:
            background.close()
