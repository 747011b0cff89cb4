"""Which agents of a run get which own plant, checked before any process starts."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from flockstep.agent.plants.files import FilePlant, is_plant_file
from flockstep.common.errors import Fault, InputError, listed
from flockstep.fleet.events import Join
from flockstep.scenario.models.actual import actual_plant
from flockstep.scenario.spec import AgentSpec, Spec
from flockstep.simulation.wiring import wiring_of


class OwnPlants:
    """A run's own plants by agent or else by model. Each is a factory or a file; None where it is an object.

    named:    the agents that are known to have one, now or once they join
    warnings: what is allowed but will not go as the scenario says
    """

    def __init__(self, given: Mapping[str, str | None], spec: Spec) -> None:
        members: list[AgentSpec | Join] = [*spec.joins, *spec.agents]
        self._spec = spec
        self._models = {agent.id: agent.model for agent in members} if given else {}
        given = {name: _absolute(what) for name, what in given.items()}
        self.by_agent = {name: what for name, what in given.items() if name in self._models}
        self._by_model = {name: what for name, what in given.items() if name not in self._models}
        names = f"an agent ({listed(self._models)}) or a model ({listed(spec.models)})"
        remedy = f"Write NAME=WHAT, with {names}."
        if strangers := [name for name in self._by_model if name not in spec.models]:
            problems = (f"there is no agent {name!r}, and no such model" for name in strangers)
            raise InputError(*(Fault("plant", problem, remedy) for problem in problems))
        for name, what in self._by_model.items():
            if what is None:
                problem = f"one object cannot be the plant of every agent of the model {name}"
                instead = 'Give "package.module:factory", or an object for each id.'
                raise InputError(Fault("plant", problem, instead))
        self.named = [name for name in self._models if name in self.by_agent or self.of(name, None)]
        uses: dict[tuple[str | None, str, str | None], list[AgentSpec | Join]] = {}
        for agent in members if given else ():
            uses.setdefault((self.of(agent.id, agent.model), agent.model, agent.actual), []).append(agent)
        for model, what in self._by_model.items():
            uses.setdefault((what, model, None), [])
        found = (_check(spec, *use, agents) for use, agents in uses.items())
        self.warnings = list(dict.fromkeys(itertools.chain.from_iterable(found)))

    def of(self, name: str, model: str | None) -> str | None:
        """An agent's factory or file. Without `model`, it has the one that the scenario gives it."""
        if name in self.by_agent:
            return self.by_agent[name]
        return self._by_model.get(model or self._models.get(name, ""))

    def check_joiner(self, join: Join) -> None:
        """Raises InputError. A plant that fails to open would end the run."""
        if join.actual is not None and join.model in self._spec.models:
            list(_check(self._spec, self.of(join.id, join.model), join.model, join.actual, [join]))


def _check(
    spec: Spec, what: str | None, model: str, actual: str | None, agents: list[AgentSpec | Join]
) -> Iterator[str]:
    """The warnings for agents that have all this in common. Raises InputError."""
    if what is None or not is_plant_file(what):
        return
    system = spec.models[model]
    wiring = wiring_of(spec, system, actual)
    try:
        plant = FilePlant(Path(what), wiring)
    except InputError as error:
        if not (actual and actual_plant(system, actual).set):
            raise
        whose = f"for agent {listed(agent.id for agent in agents)}"
        raise InputError(*(replace(each, place=f"{each.place}, {whose}") for each in error.faults)) from None
    yield from plant.file_warnings
    if not plant.takes_x0 and any(agent.x0 and any(agent.x0) for agent in agents):
        yield (
            f"{Path(what).name} does not show the states of the model {model}, so its agents "
            "start at the operating point and not at their x0"
        )


def _absolute(what: str | None) -> str | None:
    """The caller may change its folder while the run goes on."""
    return str(Path(what).expanduser().absolute()) if what is not None and is_plant_file(what) else what
