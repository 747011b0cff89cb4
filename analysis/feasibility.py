"""What keeps a fleet from its tolerance however long it runs: noise, and limits that are too tight."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flockstep.analysis.asked_offsets import offsets_of
from flockstep.analysis.steady import Noise, holding, noise_left, reference_states
from flockstep.common.errors import Fault
from flockstep.fleet.events import Join
from flockstep.fleet.outputs import input_name
from flockstep.fleet.system import Actual, Array
from flockstep.law.linear import LinearLaw
from flockstep.scenario.models.actual import actual_plant
from flockstep.scenario.spec import AgentSpec, Spec
from flockstep.synthesis.numerics.regulator_equations import at_rest
from flockstep.synthesis.requirements import round_up

_DEVIATIONS = 5
"""White noise stays within so many standard deviations for as long as a verdict looks."""


class PlantInUse(NamedTuple):
    """The first agent of a model that has a certain plant."""

    id: str
    model: str
    plant: Actual


def plants_in_use(spec: Spec) -> list[PlantInUse]:
    """One for each distinct plant in the scenario, with its joiners."""
    every: list[AgentSpec | Join] = [*spec.agents, *spec.joins]
    first = {(agent.model, agent.actual): agent.id for agent in reversed(every)}
    return [
        PlantInUse(name, model, actual_plant(spec.models[model], text))
        for (model, text), name in reversed(first.items())
    ]


def stated_noise(spec: Spec, laws: dict[str, LinearLaw]) -> dict[str, Noise]:
    """For each model that has any, what the noisiest of its sensors leave."""
    noises: dict[str, list[Array]] = {}
    for _, model, plant in plants_in_use(spec):
        if plant.noise is not None:
            noises.setdefault(model, []).append(plant.noise)
    return {
        name: noise_left(spec.models[name], laws[name], np.max(each, axis=0)) for name, each in noises.items()
    }


def infeasibilities(spec: Spec, noise: dict[str, Noise]) -> Iterator[Fault]:
    if (error := max((left.error for left in noise.values()), default=0.0)) > spec.tolerance / 2:
        yield Fault(
            spec.locate("tolerance"),
            f"the stated noise leaves an error with a standard deviation of about {error:.2g}, so the error "
            f"will not stay within the tolerance {spec.tolerance:g}",
            f"Write `tolerance: {round_up(_DEVIATIONS * error):g}`.",
        )
    every = {name: system.operation.input_limits for name, system in spec.models.items()}
    limited = {name: limits for name, limits in every.items() if limits is not None}
    if spec.reference is None or not limited:
        return
    states = reference_states(spec)
    for name, (low, high) in limited.items():
        hold = holding(spec.models[name], spec.reference)
        u = hold.U @ states + hold.u0[:, None]
        if offsets := offsets_of(spec, name):
            held = at_rest(spec.models[name], np.eye(len(offsets[0]))).Gamma @ np.transpose(offsets)
            if any(agent.model == name and agent.offset is None for agent in spec.agents):
                held = np.pad(held, ((0, 0), (0, 1)))
            u = np.hstack([u + held.min(axis=1)[:, None], u + held.max(axis=1)[:, None]])
        beyond = np.maximum(u - high[:, None], low[:, None] - u)
        j, k = np.unravel_index(beyond.argmax(), u.shape)
        if beyond[j, k] > 1e-9 * abs(u[j, k]):
            key, limit = ("u_max", high[j]) if u[j, k] > high[j] else ("u_min", low[j])
            yield Fault(
                spec.locate(f"models.{name}.{key}"),
                f"the limits cannot hold the reference{' with the offsets' * bool(offsets)}: it needs "
                f"{u[j, k]:.4g} at {input_name(spec.models[name], int(j))}, and {key} is {limit:g}",
                f"Set `{key}` beyond {u[j, k]:.4g}, or ask less in `reference`.",
            )
