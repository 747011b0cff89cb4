"""`design`, and a controller and a plant to step by hand."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from flockstep._arguments import Source, count, positive, spec_of, vector
from flockstep._output import log
from flockstep.agent.arrivals import GivenArrivals, PerfectArrivals
from flockstep.agent.exchange import Exchange
from flockstep.agent.plants.own import Plant
from flockstep.analysis.preparation import prepare
from flockstep.common.errors import Fault, InputError, listed
from flockstep.fleet.coupling import divisor
from flockstep.fleet.plant import CompiledPlant
from flockstep.fleet.system import Array
from flockstep.law.designed import DesignedModel
from flockstep.law.interface import Law
from flockstep.law.product import as_bytes
from flockstep.protocol.public_json import ReviewJson
from flockstep.scenario.limits import LINK_TICKS
from flockstep.simulation.lifecycle import Prepared
from flockstep.synthesis.formation import Shifts


class Controller:
    """One agent's controller, for a loop of your own.

    At each sample, send `message(y)` to the agent's listeners, then call `step` with what it heard.
    """

    def __init__(self, law: Law, degree_bound: float, shift: Array | None, fleet: Prepared) -> None:
        self._degree_bound = degree_bound
        self._regulated = fleet.target is not None
        self._aged = None
        if fleet.spec.has_imperfect_links:
            law = law.over_imperfect_links(None if fleet.target is None else fleet.target.carry())
            self._aged = GivenArrivals(law.comparison, LINK_TICKS)
        self._law = law
        self._running = law.running([law])
        self._running.set_shifts(None if shift is None else shift[None])
        self._running.state[:] = as_bytes(law.first_state(shift))
        # A loop mostly keeps its links from one sample to the next.
        self._exchange = lru_cache(8)(partial(Exchange.of_one, law, arrivals=self._aged or PerfectArrivals()))

    @property
    def state(self) -> dict[str, Array]:
        """A copy of the state by name. The method's page lists the parts of each design."""
        return self._law.named(np.frombuffer(self._running.state).copy())

    def message(self, y: ArrayLike) -> Array:
        """What the listeners need of this sample. It changes nothing.

        That is y − offset and then χ. Under `track` the first part has a correction that decays, and under
        `robust` it is the agent's estimate of the reference, once the start is over. Where the scenario has a
        reference and imperfect links, the estimate w of the reference's state and a flag follow.

        Args:
            y: The measurement, as `step` takes it.
        """
        before = bytes(self._running.state)
        message = np.frombuffer(self._running.publish(self._measured(y))).copy()
        self._running.state[:] = before
        return message

    def step(
        self,
        y: ArrayLike,
        heard: Sequence[ArrayLike | None] = (),
        *,
        weights: Sequence[float] | None = None,
        reference: ArrayLike | None = None,
        ages: Sequence[int] | None = None,
    ) -> Array:
        """Take one sample, and return the input u to hold until the next. It is within the model's limits.

        Args:
            y: The measurement, followed by Cm x where the fleet has a reference and the model a `Cm`.
            heard: Each source's newest `message`, or None for a link on which none has arrived yet.
            weights: The weights of those links; 1 each by default.
            reference: The reference y_r of this sample, if the agent is a root.
            ages: How many samples ago each message was made; 0 each by default. Older ones need a scenario
                whose links have a `delay` or a `loss`.
        """
        law, m = self._law, self._measured(y)
        messages = [None if message is None else vector("heard", message, law.message) for message in heard]
        given = np.ones(len(messages)) if weights is None else vector("weights", weights, len(messages))
        links = [positive("weights", weight) for weight in given]
        scale = divisor(law.degree_base, links, self._degree_bound)
        offered = zip(links, messages, self._ages(ages, len(messages)), strict=True)
        arrived = [(weight / scale, message, age) for weight, message, age in offered if message is not None]
        if reference is not None and not self._regulated:
            raise InputError(Fault("reference", "this scenario has none", "Give it one, and design again."))
        scaled = tuple(weight for weight, _, _ in arrived)
        exchange = self._exchange(scaled, (reference is not None) / scale)
        if reference is not None:
            exchange.reference[...] = vector("reference", reference, law.outputs)
        u = np.frombuffer(self._running.u).copy()
        own = np.frombuffer(self._running.publish(m)).copy()
        for posted, message in zip(exchange.posted, [own, *(each for _, each, _ in arrived)], strict=True):
            posted[:] = message.tobytes()
        if self._aged is not None:
            self._aged.give(own, [(message, age) for _, message, age in arrived])
        exchange.deliver(0)
        self._running.advance(exchange.inboxes[0], exchange.reference)
        return u

    def _ages(self, ages: Sequence[int] | None, count: int) -> list[int]:
        given = np.zeros(count) if ages is None else vector("ages", ages, count)
        if not ((given >= 0) & (given < 2**53) & (given % 1 == 0)).all():
            remedy = "Give whole numbers of samples, from 0 up."
            raise InputError(Fault("ages", f"{given.tolist()!r:.80} will not do", remedy))
        if self._aged is None and given.any():
            problem = "this design is for perfect links, where a late message would leave an error"
            remedy = "Give the scenario's `graph` the longest `delay` that you expect, and design again."
            raise InputError(Fault("ages", problem, remedy))
        return [int(age) for age in given]

    def _measured(self, y: ArrayLike) -> memoryview:
        return as_bytes(vector("y", y, self._law.measured))


class _ModelPlant:
    """A model with its disturbance, behind the interface of a user's own plant."""

    def __init__(self, compiled: CompiledPlant, S: Array, x: Array, w: Array) -> None:
        self._measuring, self._moving = np.split(compiled.matrix, [compiled.measured])
        self._S, self._x, self._w, self._inputs = S, x, w, compiled.inputs
        self._one = np.ones(compiled.disturbances - len(w))

    def measure(self) -> Array:
        return np.asarray(self._measuring[:, : -self._inputs] @ np.concatenate([self._x, self._w, self._one]))

    def apply(self, u: Array) -> None:
        self._x = self._moving @ np.concatenate([self._x, self._w, self._one, vector("u", u, self._inputs)])
        self._w = self._S @ self._w


class Design:
    """The controllers of a scenario's models, checked in closed loop.

    `simulate`, `run` and `launch` take it in place of its scenario, and then design nothing again.
    """

    def __init__(self, prepared: Prepared) -> None:
        self._prepared = prepared

    @property
    def review(self) -> ReviewJson:
        """What `flockstep check --json` prints: margins, peak inputs, the ticks needed and warnings."""
        return self._prepared.review

    def controller(
        self, model: str | None = None, *, degree_bound: float | None = None, offset: ArrayLike | None = None
    ) -> Controller:
        """A fresh controller for one agent.

        Args:
            model: The name of the agent's model. It may be left out where there is only one.
            degree_bound: The agent's `degree_bound`, where the scenario gives it one.
            offset: The agent's place in a formation, with a number for each output.
        """
        bound = positive("degree_bound", degree_bound) if degree_bound else 0.0
        designed, shift = self._model(model), None
        if offset is not None:
            given = vector("offset", offset, designed.law.outputs)
            shifts = Shifts(model or next(iter(self._prepared.models)), designed)
            shift = shifts.of("", tuple(given.tolist()), "offset")
        return Controller(designed.law, bound, shift, self._prepared)

    def plant(
        self, model: str | None = None, *, x0: ArrayLike | None = None, w0: ArrayLike | None = None
    ) -> Plant:
        """A model as a fresh `Plant` to step by hand: `measure` reads it, and `apply` moves it on a tick.

        It is the model itself, with its operating point but without its `actual`.

        Args:
            model: The name of the model. It may be left out where there is only one.
            x0: The initial state; by default zero. No input is under way in a dead time.
            w0: The initial ω; by default zero, which is no disturbance.
        """
        designed = self._model(model)
        system = designed.system
        x, w = np.zeros(len(system.A)), np.zeros(len(system.S))
        if x0 is not None:
            x[: system.own_states] = vector("x0", x0, system.own_states)
        return _ModelPlant(designed.plant, system.S, x, w if w0 is None else vector("w0", w0, len(w)))

    def _model(self, name: str | None) -> DesignedModel:
        models = self._prepared.models
        if name is None and len(models) == 1:
            [name] = models
        if name is None or name not in models:
            raise InputError(Fault("model", f"there is no model {name!r}", f"Name one of {listed(models)}."))
        return models[name]

    def __repr__(self) -> str:
        return f"<Design for {listed(self._prepared.models)}: decay rate {self.review['decay_rate']:.4g}>"


def design(scenario: Source) -> Design:
    """Design a scenario's controllers without running it. Raises `DesignError` with every fault.

    Args:
        scenario: A `Scenario`, a file, or the name of a bundled example.
    """
    return Design(prepare(spec_of(scenario), log.info, thorough=True))


def ready_to_run(scenario: Source | Design, ticks: int | None, *, forever: bool = False) -> Prepared:
    """A design is reviewed again, since its warnings depend on the ticks."""
    made = scenario._prepared if isinstance(scenario, Design) else None
    spec = made.spec if made else spec_of(scenario)
    spec = spec if ticks is None else replace(spec, ticks=count("ticks", ticks))
    return prepare(spec, log.info, forever=forever, design=made.design if made else None)
