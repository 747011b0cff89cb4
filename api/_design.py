"""`design`, and a controller to step by hand."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from flockstep._arguments import Source, positive, spec_of, vector
from flockstep.agent.controller import RunningController
from flockstep.agent.product import as_bytes
from flockstep.analysis.preparation import prepare
from flockstep.protocol.compiled import CompiledController
from flockstep.protocol.errors import Fault, InputError, listed
from flockstep.protocol.graph import divisor
from flockstep.protocol.public_json import ReviewJson
from flockstep.protocol.system import Array
from flockstep.simulation.lifecycle import Prepared


class Controller:
    """One agent's controller, for a loop of your own. It starts from zero.

    At each sample, send `message(y)` to the agent's listeners, then call `step` with what it heard.
    """

    def __init__(self, compiled: CompiledController, degree_bound: float, *, regulated: bool) -> None:
        self._compiled, self._degree_bound, self._regulated = compiled, degree_bound, regulated
        self._running = RunningController([compiled])

    @property
    def state(self) -> dict[str, Array]:
        """A copy of the state by name: p, xhat and chi, and q and xi where the design has them."""
        return self._compiled.named(np.frombuffer(self._running.state).copy())

    def message(self, y: ArrayLike) -> Array:
        """What the listeners need of this sample, (y, χ). It changes nothing.

        Args:
            y: The measurement, as `step` takes it.
        """
        before = bytes(self._running.state)
        message = np.frombuffer(self._running.measure(self._measured(y))).copy()
        self._running.state[:] = before
        return message

    def step(
        self,
        y: ArrayLike,
        heard: Sequence[ArrayLike] = (),
        *,
        weights: Sequence[float] | None = None,
        reference: ArrayLike | None = None,
    ) -> Array:
        """Take one sample, and return the input u to hold until the next.

        Args:
            y: The measurement, followed by Cm x where the fleet has a reference and the model a `Cm`.
            heard: Each source's `message` of this sample.
            weights: The weights of those links; 1 each by default.
            reference: The reference y_r of this sample, if the agent is a root.
        """
        compiled, m = self._compiled, self._measured(y)
        messages = [vector("heard", message, compiled.message) for message in heard]
        given = np.ones(len(messages)) if weights is None else vector("weights", weights, len(messages))
        links = [positive("weights", weight) for weight in given]
        scale = divisor(compiled.degree_base, links, self._degree_bound)
        if reference is not None:
            if not self._regulated:
                remedy = "Give it one, and design again."
                raise InputError(Fault("reference", "this scenario has none", remedy))
            y_r = vector("reference", reference, compiled.outputs)
            messages.append(np.pad(y_r, (0, compiled.message - len(y_r))))
            links.append(1.0)
        u = np.frombuffer(self._running.u).copy()
        self._running.measure(m)
        self._running.update(zip(np.divide(links, scale), messages, strict=True))
        return u

    def _measured(self, y: ArrayLike) -> memoryview:
        return as_bytes(vector("y", y, self._compiled.measured))


class Design:
    """The controllers of a scenario's models, checked in closed loop."""

    def __init__(self, prepared: Prepared) -> None:
        self._prepared = prepared

    @property
    def review(self) -> ReviewJson:
        """What `flockstep check --json` prints: the assumptions, radii, the decay rate and warnings."""
        return self._prepared.review

    def controller(self, model: str | None = None, *, degree_bound: float | None = None) -> Controller:
        """A fresh controller for one agent.

        Args:
            model: The name of the agent's model. It may be left out where there is only one.
            degree_bound: The agent's `degree_bound`, where the scenario gives it one.
        """
        models = self._prepared.models
        if model is None and len(models) == 1:
            [model] = models
        if model is None or model not in models:
            raise InputError(Fault("model", f"there is no model {model!r}", f"Name one of {listed(models)}."))
        bound = positive("degree_bound", degree_bound) if degree_bound else 0.0
        return Controller(models[model].controller, bound, regulated=bool(self._prepared.spec.reference))

    def __repr__(self) -> str:
        return f"<Design for {listed(self._prepared.models)}: decay rate {self.review['decay_rate']:.4g}>"


def design(scenario: Source) -> Design:
    """Design a scenario's controllers without running it. Raises `DesignError` with every fault.

    Args:
        scenario: A `Scenario`, a file, or the name of a bundled example.
    """
    return Design(prepare(spec_of(scenario)))
