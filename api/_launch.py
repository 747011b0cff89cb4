"""`launch`: a live fleet to steer from asyncio."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from os import PathLike
from typing import Any, Literal, TypeVar

from numpy.typing import ArrayLike

from flockstep._arguments import Source, count, positive, timing_of, vector, wrong
from flockstep._background import Background
from flockstep._design import Design
from flockstep._endings import closed_at_any_end
from flockstep._output import Output
from flockstep._result import Result
from flockstep._scenario import Model, copied
from flockstep.agent.plants.own import Plant
from flockstep.common.errors import RefusedError, RunError
from flockstep.common.threads import in_a_thread
from flockstep.common.timing import Timing
from flockstep.coordinator.client import Client, JoinOptions, Neighbour
from flockstep.protocol.public_json import ChangeJson, ClockJson, StatusJson
from flockstep.scenario.reading import Reading

Id = str | int
Neighbours = Iterable[Id | tuple[Id, float] | Mapping[str, Any]]
_Reply = TypeVar("_Reply")


class LiveFleet:
    """A live run, as `launch` gives it, with the verbs of `flockstep ctl`.

    Each verb returns what `--json` prints, once it has taken effect.
    A refusal raises `RefusedError`, and leaves the run as it was.
    """

    def __init__(self, background: Background) -> None:
        self._background = background

    @property
    def address(self) -> str:
        """Where the coordinator listens, for `flockstep ctl --connect` and `flockstep agent --connect`."""
        return self._background.session.address

    @property
    def result(self) -> Result:
        """The `Result`, once the run has ended, as it has after the `async with`."""
        if not self._background.ended.done():
            raise RunError("the run has not ended. Await wait() or stop() first.")
        return self._background.ended.result()

    async def wait(self) -> Result:
        """Wait until the run ends, and return its `Result`."""
        return await asyncio.wrap_future(self._background.ended)

    async def status(self) -> StatusJson:
        """The tick, the error, the verdict and the members, as they are now."""
        return await self._call(Client.status)

    async def add(
        self,
        id: Id | None = None,
        *,
        listens_to: Neighbours = (),
        heard_by: Neighbours = (),
        model: str | Model | None = None,
        warmup: int | Literal["auto"] = "auto",
        root: bool = False,
        x0: ArrayLike | None = None,
        w0: ArrayLike | None = None,
        force: bool = False,
        actual: Mapping[str, Any] | None = None,
        offset: ArrayLike | None = None,
    ) -> ChangeJson:
        """Start a new agent, which joins the fleet.

        Args:
            id: Its id. By default, one past the highest number in use.
            listens_to: The agents that it hears, each as an id, as (id, weight), or as a dict with
                `id` and any of `weight`, `delay` and `loss`.
            heard_by: The agents that hear it once its warm-up has ended, in the same form.
            model: The name of a model in the fleet, or a new `Model`. Needed where the fleet has several.
            warmup: The ticks before it is heard. "auto" is until it has caught up.
            root: Whether it receives the reference.
            x0, w0: Its initial state and disturbance. By default they are drawn from the seed.
            force: Join even if that strands an agent.
            actual: How its simulated plant differs from the model, such as `{"gain": 0.8}`.
            offset: Its place in the formation, with a number for each output.
        """
        join = JoinOptions(id=None if id is None else str(id), root=root, force=force, warmup=warmup)
        join |= {"listens_to": _links(listens_to), "heard_by": _links(heard_by)}
        join |= {"x0": None if x0 is None else vector("x0", x0).tolist()}
        join |= {"w0": None if w0 is None else vector("w0", w0).tolist()}
        join |= {"offset": None if offset is None else vector("offset", offset).tolist()}
        join["actual"] = _plain({"actual": actual})["actual"]
        if isinstance(model, Model):
            join["definition"] = model._keys
        elif model is not None:
            join["model"] = model
        return await self._call(lambda client: client.add(**join))

    async def remove(self, id: Id, *, bridge: bool = False, force: bool = False) -> ChangeJson:
        """Take an agent out of the fleet.

        Args:
            id: The agent.
            bridge: Its listeners take over its sources.
            force: Do it even if that strands an agent.
        """
        return await self._call(lambda client: client.remove(str(id), bridge=bridge, force=force))

    async def link(
        self,
        source: Id,
        listener: Id,
        weight: float = 1.0,
        *,
        delay: float | None = None,
        loss: float | None = None,
    ) -> ChangeJson:
        """Add a link, or change it.

        Args:
            source, listener: The agent that is heard, and the one that hears it.
            weight: A positive number.
            delay, loss: How many seconds late its messages arrive, and the chance that one is lost. By
                default a link keeps its own, and a new one has those of the scenario's graph.
        """
        weight = positive("weight", weight)
        faults = _plain({"delay": delay, "loss": loss})
        return await self._call(lambda client: client.link(str(source), str(listener), weight, **faults))

    async def unlink(self, source: Id, listener: Id, *, force: bool = False) -> ChangeJson:
        """Remove a link.

        Args:
            source, listener: The agent that is heard, and the one that hears it.
            force: Do it even if that strands an agent.
        """
        return await self._call(lambda client: client.unlink(str(source), str(listener), force=force))

    async def disturb(self, id: Id, w: ArrayLike) -> ChangeJson:
        """Set an agent's disturbance.

        Args:
            id: The agent.
            w: The new state ω of its disturbance.
        """
        return await self._call(lambda client: client.disturb(str(id), vector("w", w).tolist()))

    async def reference(self, x: ArrayLike) -> ChangeJson:
        """Set the reference.

        Args:
            x: Its new state x_r.
        """
        return await self._call(lambda client: client.reference(vector("x", x).tolist()))

    async def offset(self, id: Id, y: ArrayLike) -> ChangeJson:
        """Set an agent's place in the formation.

        Args:
            id: The agent.
            y: Its new offset, with a number for each output.
        """
        return await self.formation({id: y})

    async def formation(self, offsets: Mapping[Any, ArrayLike]) -> ChangeJson:
        """Set several agents' places, all at one tick.

        Args:
            offsets: The new offsets by id. The other agents keep theirs.
        """
        if not isinstance(offsets, Mapping):
            raise wrong("offsets", offsets, "a dict of offsets by id")
        given = {str(name): vector("offset", y).tolist() for name, y in offsets.items()}
        return await self._call(lambda client: client.formation(given))

    async def pause(self) -> ClockJson:
        """Hold the run between two ticks."""
        return await self._call(Client.pause)

    async def step(self, ticks: int = 1) -> ClockJson:
        """Run some ticks, and pause.

        Args:
            ticks: How many.
        """
        return await self._call(lambda client: client.step(count("ticks", ticks)))

    async def resume(self) -> ClockJson:
        """Let a paused run go on."""
        return await self._call(Client.resume)

    async def stop(self) -> ClockJson:
        """End the run in good order, and return once every process is gone."""
        reply = await self._call(Client.stop)
        await self.wait()
        return reply

    async def _call(self, verb: Callable[[Client], _Reply]) -> _Reply:
        session, ended = self._background.session, self._background.ended

        def call() -> _Reply:
            with Client(session.address, session.keys, given_up=ended.done) as client:
                return verb(client)

        try:
            return await asyncio.wrap_future(in_a_thread(call))
        except RunError:
            if not ended.done():
                raise
        raise RunError(f"the run ended at tick {self.result.ticks}, so it takes no more commands.")


@contextlib.asynccontextmanager
async def launch(
    scenario: Source | Design,
    *,
    ticks: int | None = None,
    forever: bool = False,
    paused: bool = False,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    record_every: int = 1,
    window: int = Timing.window,
    rate: float | None = None,
    timeout: float = Timing.timeout,
    plants: Mapping[str, Plant | str | PathLike[str]] | None = None,
    idle_after: float | None = None,
    close_timeout: float = Timing.close_timeout,
) -> AsyncIterator[LiveFleet]:
    """Start a run as `run` does, and steer it. Leaving the block stops it.

    Args:
        scenario, ticks, out, force, record_every: As for `simulate`.
        window, rate, timeout, plants, idle_after, close_timeout: As for `run`.
        forever: Run until stopped.
        paused: Wait for `step` or `resume` before the first tick.
    """
    timing = timing_of(window, rate, timeout, idle_after, close_timeout)
    given = scenario, ticks, Output(out, force, record_every), timing, plants
    # Started only here, so that a caller who is cancelled during the design leaves no run behind.
    background = await asyncio.to_thread(Background, *given, forever=forever, paused=paused)
    with closed_at_any_end(background):
        background.start()
        try:
            await asyncio.wrap_future(background.listening)
            fleet = LiveFleet(background)
            yield fleet
            background.session.interrupt("stopped")
            await fleet.wait()
        finally:
            background.interrupt()
            with contextlib.suppress(Exception):
                await asyncio.wrap_future(background.ended)


def _links(links: Neighbours | Id) -> list[Neighbour]:
    return [_neighbour(link) for link in ([links] if isinstance(links, str | int | Mapping) else links)]


def _neighbour(link: Any) -> Neighbour:
    if isinstance(link, Mapping):
        return _plain(link)
    return (str(link[0]), positive("weight", link[1])) if isinstance(link, tuple | list) else str(link)


def _plain(keys: Mapping[str, Any]) -> dict[str, Any]:
    """With numpy's values as those that can be sent."""
    return dict(copied(keys, "", Reading(error=RefusedError)))
