"""`design`, and a controller to step by hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flockstep._arguments import Source, positive, spec_of, vector
from flockstep.analysis.preparation import prepare
from flockstep.protocol.blueprint import Blueprint
from flockstep.protocol.errors import Fault, InputError, listed
from flockstep.protocol.stepper import Stepper, raw
from flockstep.protocol.system import Array
from flockstep.simulation.lifecycle import Prepared


class Controller:
    """One agent's controller, for a loop of your own. It starts from zero.

    At each sample, send `message(y)` to the agent's listeners, then call `step` with what it heard.
    """

    def __init__(self, blueprint: Blueprint, *, regulated: bool) -> None:
        self._blueprint = blueprint
        self._regulated = regulated
        self._stepper = Stepper(blueprint)

    @property
    def state(self) -> dict[str, Array]:
        """A copy of the state by name: p, xhat and chi, and q and xi where the design has them."""
        return self._blueprint.named(np.concatenate([np.zeros(self._blueprint.states), self._stepper.state]))

    def message(self, y: ArrayLike) -> Array:
        """What the listeners need of this sample, (y, χ). It changes nothing."""
        before = self._stepper.state.copy()
        message = np.frombuffer(self._stepper.measure(self._measured(y))).copy()
        self._stepper.state[:] = before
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
            weights: Of those links; 1 by default.
            reference: y_r, for a root.
        """
        blueprint, m = self._blueprint, self._measured(y)
        messages = [vector("heard", message, blueprint.message) for message in heard]
        given = np.ones(len(messages)) if weights is None else vector("weights", weights, len(messages))
        links = [positive("weights", weight) for weight in given]
        scale = blueprint.degree_base + sum(links)
        if reference is not None:
            if not self._regulated:
                raise InputError(
                    Fault("reference", "this scenario has none", "Give it one, and design again.")
                )
            y_r = vector("reference", reference, blueprint.outputs)
            messages.append(np.pad(y_r, (0, blueprint.message - len(y_r))))
            links.append(1.0)
        u = np.frombuffer(self._stepper.u).copy()
        self._stepper.measure(m)
        self._stepper.update(
            (np.array(a / scale), message) for a, message in zip(links, messages, strict=True)
        )
        return u

    def _measured(self, y: ArrayLike) -> memoryview:
        return raw(vector("y", y, self._blueprint.measured))


class Design:
    """The controllers of a scenario's models, checked in closed loop."""

    def __init__(self, prepared: Prepared) -> None:
        self._prepared = prepared

    @property
    def review(self) -> dict[str, Any]:
        """What `flockstep check --json` prints: assumptions, radii, the decay rate and warnings."""
        return self._prepared.review

    def controller(self, model: str | None = None) -> Controller:
        """A fresh controller for one agent. `model` may be left out where there is only one."""
        models = self._prepared.models
        if model is None and len(models) == 1:
            [model] = models
        if model is None or model not in models:
            raise InputError(Fault("model", f"there is no model {model!r}", f"Name one of {listed(models)}."))
        return Controller(models[model][1], regulated=self._prepared.spec.reference is not None)

    def __repr__(self) -> str:
        return f"<Design for {listed(self._prepared.models)}: decay rate {self.review['decay_rate']:.4g}>"


def design(scenario: Source) -> Design:
    """Design a scenario's controllers without running it. Raises `DesignError` with every fault."""
    return Design(prepare(spec_of(scenario)))
