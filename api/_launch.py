"""`launch`: a live fleet to steer from asyncio."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, Literal

from numpy.typing import ArrayLike

from flockstep._arguments import Source, count, positive, spec_of, vector
from flockstep._background import Background, Output, make_setup
from flockstep._result import Result
from flockstep._scenario import Model
from flockstep.agent.plants.own import Plant
from flockstep.analysis.preparation import prepare
from flockstep.coordinator.client import Client
from flockstep.protocol.errors import RunError
from flockstep.protocol.timing import Timing

Id = str | int
Reply = dict[str, Any]


class LiveFleet:
    """The verbs of `flockstep ctl`. Each returns what `--json` prints, once it has taken effect.

    A refusal raises `RefusedError`, and leaves the run as it was.
    """

    def __init__(self, background: Background) -> None:
        self._background = background

    @property
    def address(self) -> str:
        """For `flockstep ctl --connect` and `flockstep agent --connect`."""
        return self._background.session.address

    @property
    def result(self) -> Result:
        """Once the run has ended, as it has after the `async with`."""
        if not self._background.ended.done():
            raise RunError("the run has not ended. Await wait() or stop() first.")
        return self._background.ended.result()

    async def wait(self) -> Result:
        """Until the run ends."""
        return await asyncio.wrap_future(self._background.ended)

    async def status(self) -> Reply:
        return await self._call("status")

    async def add(
        self,
        id: Id | None = None,
        *,
        listens_to: Iterable[Id | tuple[Id, float]] = (),
        heard_by: Iterable[Id | tuple[Id, float]] = (),
        model: str | Model | None = None,
        warmup: int | Literal["auto"] = "auto",
        root: bool = False,
        x0: ArrayLike | None = None,
        w0: ArrayLike | None = None,
        force: bool = False,
    ) -> Reply:
        """A link is an id, or (id, weight). `model` is the name of one in the fleet, or a new `Model`."""
        join: dict[str, Any] = {"id": None if id is None else str(id), "root": root, "force": force}
        join |= {"listens_to": _links(listens_to), "heard_by": _links(heard_by), "warmup": warmup}
        join |= {
            key: vector(key, value).tolist() for key, value in (("x0", x0), ("w0", w0)) if value is not None
        }
        if isinstance(model, Model):
            join["definition"] = model._keys
        elif model is not None:
            join["model"] = model
        return await self._call("join", join)

    async def remove(self, id: Id, *, bridge: bool = False, force: bool = False) -> Reply:
        return await self._call("change", {"leave": {"id": str(id), "bridge": bridge, "force": force}})

    async def link(self, source: Id, listener: Id, weight: float = 1.0) -> Reply:
        return await self._call("change", {"link": [str(source), str(listener), positive("weight", weight)]})

    async def unlink(self, source: Id, listener: Id, *, force: bool = False) -> Reply:
        return await self._call(
            "change", {"unlink": {"from": str(source), "to": str(listener), "force": force}}
        )

    async def disturb(self, id: Id, w: ArrayLike) -> Reply:
        return await self._call("change", {"disturb": {"id": str(id), "w": vector("w", w).tolist()}})

    async def reference(self, x: ArrayLike) -> Reply:
        return await self._call("change", {"reference": {"x": vector("x", x).tolist()}})

    async def pause(self) -> Reply:
        return await self._call("pause")

    async def step(self, ticks: int = 1) -> Reply:
        """Run that many ticks, and pause."""
        return await self._call("step", {"ticks": count("ticks", ticks)})

    async def resume(self) -> Reply:
        return await self._call("resume")

    async def stop(self) -> Reply:
        reply = await self._call("stop")
        await self.wait()
        return reply

    async def _call(self, verb: str, arguments: dict[str, Any] | None = None) -> Reply:
        session, ended = self._background.session, self._background.ended

        def call() -> Reply:
            with Client(session.address, session.keys, given_up=ended.done) as client:
                return client.call(verb, arguments)

        try:
            return await asyncio.to_thread(call)
        except RunError:
            if not ended.done():
                raise
        raise RunError(f"the run ended at tick {self.result.ticks}, so it takes no more commands.")


@contextlib.asynccontextmanager
async def launch(
    scenario: Source,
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
    plants: Mapping[str, Plant | str] | None = None,
) -> AsyncIterator[LiveFleet]:
    """Start a run as `run` does, and steer it. Leaving the block stops it.

    Args:
        forever: Run until stopped.
        paused: Wait for `step` or `resume` before the first tick.
    """
    began = time.monotonic()
    prepared = await asyncio.to_thread(lambda: prepare(spec_of(scenario, ticks), forever=forever))
    setup, objects = make_setup(prepared.spec, window, rate, timeout, plants)
    output = Output(out, force, count("record_every", record_every))
    background = Background(prepared, output, replace(setup, paused=paused), objects, began)
    try:
        await asyncio.wrap_future(background.listening)
        fleet = LiveFleet(background)
        yield fleet
        background.session.interrupt("stopped")
        await fleet.wait()
    finally:
        await asyncio.to_thread(background.close)


def _links(links: Iterable[Id | tuple[Id, float]] | Id) -> list[Any]:
    return [
        [str(link[0]), positive("weight", link[1])] if isinstance(link, tuple | list) else str(link)
        for link in ([links] if isinstance(links, str | int) else links)
    ]
