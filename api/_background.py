"""A live run on a thread of its own, so that it minds neither the caller's event loop nor its signals."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, wait
from functools import partial
from os import PathLike

from flockstep._arguments import Source, plants_of
from flockstep._design import Design, ready_to_run
from flockstep._output import Output
from flockstep._result import Result
from flockstep.agent.options import AgentOptions
from flockstep.agent.plants.own import Plant, PlantError
from flockstep.agent.process import Agent
from flockstep.common.errors import RunError
from flockstep.common.threads import in_a_thread
from flockstep.common.timing import CLOSE_SLACK, Timing
from flockstep.deploy.local.session import Session, Setup
from flockstep.protocol.messages import OversizeError


class Background:
    """A live run, designed and checked, which `start` sets going. The arguments are those of `launch`.

    `listening` resolves once every agent has connected, and `ended` once every process is gone.
    """

    def __init__(
        self,
        scenario: Source | Design,
        ticks: int | None,
        output: Output,
        timing: Timing,
        plants: Mapping[str, Plant | str | PathLike[str]] | None,
        *,
        forever: bool = False,
        paused: bool = False,
    ) -> None:
        self._began, self._output = time.perf_counter(), output
        self._prepared = ready_to_run(scenario, ticks, forever=forever)
        given = plants_of(plants)
        # The agent of a plant that is an object is started here, and not by the session.
        self._plants = {name: plant for name, plant in given.items() if not isinstance(plant, str)}
        factories = {name: plant if isinstance(plant, str) else None for name, plant in given.items()}
        self.session = Session(Setup(timing, plants=factories, paused=paused), self._prepared.spec)
        # A live run can grow, and a dashboard may read it. Its scratch folder is made before
        # `closed_at_any_end` registers, or the program's exit would remove that before the run has ended.
        output.use_a_file()
        self.listening: Future[None] = Future()
        self.ended: Future[Result] = Future()
        for future in (self.listening, self.ended):
            # A waiter that gives up must not cancel the run.
            future.set_running_or_notify_cancel()
        self._agents: dict[Agent, Future[None]] = {}
        self._ends_within = timing.ends_within
        self._thread = threading.Thread(target=self._main, daemon=True)
        self.start = self._thread.start

    @property
    def has_plant_objects(self) -> bool:
        return bool(self._plants)

    def interrupt(self) -> None:
        """Safe in a signal handler. The plants here close at once, whatever the coordinator is busy with."""
        self.session.interrupt()
        for agent in list(self._agents):
            agent.stop()

    def close(self) -> None:
        """Interrupt the run, and wait for its end. Ctrl-C is put off while a plant here has yet to close."""
        self.interrupt()
        deadline, put_off = time.perf_counter() + self._ends_within + 2 * CLOSE_SLACK, None
        while self._thread.is_alive() and not self.ended.done() and time.perf_counter() < deadline:
            try:
                wait([self.ended], 0.1)
            except KeyboardInterrupt as interruption:
                if all(served.done() for served in list(self._agents.values())):
                    raise
                put_off = interruption
                print("flockstep is waiting for a plant to close", file=sys.stderr)
        if put_off is not None:
            raise put_off

    def _main(self) -> None:
        try:
            with self.session, self._output.start(self._prepared) as run, self._plant_objects():
                self.session.run(run, self._began, lambda: self.listening.set_result(None))
            result = self._output.result()
            errors = {agent: job.exception() for agent, job in self._agents.items() if job.done()}
            error = next(filter(None, errors.values()), None)
            # The coordinator judges the errors that it has heard of, and may have dropped that agent.
            unheard = any(raised and not agent.reported for agent, raised in errors.items())
            if result.verdict == "failed" or unheard:
                raise failure_of(result, error) from (error and error.__cause__) or error
            self.ended.set_result(result)
            if not self.listening.done():
                self.listening.set_result(None)
        except BaseException as error:
            if not self.listening.done():
                self.listening.set_exception(error)
            self.ended.set_exception(error)

    @contextlib.contextmanager
    def _plant_objects(self) -> Iterator[None]:
        def serve(agent: Agent) -> None:
            try:
                agent.serve()
            except BaseException as error:
                if not isinstance(error, PlantError | OversizeError):
                    self.session.interrupt()
                raise

        for name, plant in self._plants.items():
            agent = Agent(AgentOptions(id=name, wait=math.inf, **self.session.agent_options()), plant)
            self._agents[agent] = in_a_thread(partial(serve, agent))
        try:
            yield
        finally:
            for agent in self._agents:
                agent.stop()
            for agent, served in self._agents.items():
                wait([served], max(0.0, agent.ends_at + self._ends_within - time.perf_counter()))


def failure_of(result: Result, error: BaseException | None) -> RunError:
    kept = f" The recording is {result.recording}." if result.recording else ""
    return RunError(f"{result.summary['reason'] or error}.{kept}")
