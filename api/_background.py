"""A live run on a thread of its own, so that it minds neither the caller's event loop nor its signals."""

import contextlib
import logging
import math
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

from flockstep._arguments import count, positive
from flockstep._result import Result
from flockstep.agent.options import AgentOptions
from flockstep.agent.plants.own import Plant, PlantError
from flockstep.agent.process import Agent
from flockstep.deploy.local.child import GRACE
from flockstep.deploy.local.launcher import reserve_files
from flockstep.deploy.local.session import Session, Setup
from flockstep.protocol.errors import Fault, InputError, RunError
from flockstep.protocol.timing import Timing
from flockstep.scenario import Spec
from flockstep.simulation import lifecycle
from flockstep.simulation.run_state import RunState

log = logging.getLogger("flockstep")
log.addHandler(logging.NullHandler())


class Output:
    """Where a run records: the caller's file, or a scratch one that goes with the result."""

    def __init__(self, out: str | PathLike[str] | None, force: bool, every: int) -> None:
        self._scratch: TemporaryDirectory[str] | None = None
        if out is None:
            self._scratch = TemporaryDirectory(prefix="flockstep-")
            out = Path(self._scratch.name, "run.flock")
        self._path, self._force, self._every = Path(out), force, every

    @contextlib.contextmanager
    def start(self, prepared: lifecycle.Prepared) -> Iterator[RunState]:
        with lifecycle.start(prepared, self._path, force=self._force, every=self._every) as run:
            run.on_text.append(log.info)
            yield run

    def result(self) -> Result:
        return Result(self._path, self._scratch)


def make_setup(
    spec: Spec, window: int, rate: float | None, timeout: float, plants: Mapping[str, Plant | str] | None
) -> tuple[Setup, dict[str, Plant]]:
    """With the plants that are objects, whose agents are started here."""
    timing = Timing(
        count("window", window),
        None if rate is None else positive("rate", rate),
        positive("timeout", timeout),
    )
    given = {str(name): plant for name, plant in (plants or {}).items()}
    for name, plant in given.items():
        if isinstance(plant, type) or not isinstance(plant, Plant | str):
            remedy = 'Give an object with measure() and apply(u), or "package.module:factory".'
            raise InputError(Fault("plants", f"{plant!r:.80} is no plant for agent {name}", remedy))
    setup = Setup(
        timing, plants={name: plant if isinstance(plant, str) else None for name, plant in given.items()}
    )
    setup.check(spec)
    reserve_files(spec.graph)
    return setup, {name: plant for name, plant in given.items() if not isinstance(plant, str)}


class Background:
    """`listening` resolves once every agent has connected, and `ended` once every process is gone."""

    def __init__(
        self,
        prepared: lifecycle.Prepared,
        output: Output,
        setup: Setup,
        plants: dict[str, Plant],
        began: float,
    ) -> None:
        self.session = Session(setup)
        self.listening: Future[None] = Future()
        self.ended: Future[Result] = Future()
        for future in (self.listening, self.ended):
            # A waiter that gives up must not cancel the run.
            future.set_running_or_notify_cancel()
        self._plant_error: BaseException | None = None
        self._thread = threading.Thread(
            target=self._main, args=(prepared, output, plants, began), daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self.session.interrupt()
        self._thread.join()

    def _main(
        self, prepared: lifecycle.Prepared, output: Output, plants: dict[str, Plant], began: float
    ) -> None:
        try:
            with self.session, output.start(prepared) as run, contextlib.ExitStack() as agents:
                for name, plant in plants.items():
                    agents.enter_context(self._agent(name, plant))
                self.session.run(run, began, lambda: self.listening.set_result(None))
            result = output.result()
            if result.verdict == "failed" or (self._plant_error and result.summary["ended"] == "interrupted"):
                kept = f" The recording is {result.recording}." if result.recording else ""
                reason = result.summary["reason"] or self._plant_error
                raise RunError(f"{reason}.{kept}") from self._plant_error
            self.ended.set_result(result)
            if not self.listening.done():
                self.listening.set_result(None)
        except BaseException as error:
            if not self.listening.done():
                self.listening.set_exception(error)
            self.ended.set_exception(error)

    @contextlib.contextmanager
    def _agent(self, name: str, plant: Plant) -> Iterator[None]:
        agent = Agent(AgentOptions(id=name, wait=math.inf, **self.session.agent_options()), plant)

        def serve() -> None:
            try:
                agent.serve()
            except PlantError as error:
                self._plant_error = error.__cause__.__cause__ if error.__cause__ else error
            except Exception as error:
                self._plant_error = error
                self.session.interrupt()

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield
        finally:
            agent.leave(0)
            thread.join(GRACE)
