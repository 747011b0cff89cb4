"""Which agents of a run get which own plant, checked before any process starts."""

from collections.abc import Mapping
from pathlib import Path

from flockstep.agent.plants.files import FilePlant, is_plant_file, wiring_of
from flockstep.common.errors import Fault, InputError, listed
from flockstep.fleet.events import Join
from flockstep.scenario.spec import AgentSpec, Spec


class OwnPlants:
    """A run's own plants by agent or else by model. Each is a factory or a file; None where it is an object.

    named:    the agents that are known to have one, now or once they join
    warnings: what is allowed but will not go as the scenario says
    """

    def __init__(self, given: Mapping[str, str | None], spec: Spec) -> None:
        members: list[AgentSpec | Join] = [*spec.joins, *spec.agents]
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
        self.warnings: list[str] = []
        uses = [(self.of(agent.id, agent.model), agent.model, agent.x0) for agent in members] if given else []
        starts_off = {(what, model) for what, model, x0 in uses if x0 and any(x0)}
        for what, model in dict.fromkeys(
            [*(use[:2] for use in uses), *((w, m) for m, w in self._by_model.items())]
        ):
            if what is not None and is_plant_file(what):
                wiring = wiring_of(spec.models[model], measures_state=spec.reference is not None)
                if not FilePlant(Path(what), wiring).takes_x0 and (what, model) in starts_off:
                    self.warnings.append(
                        f"{Path(what).name} does not show the states of the model {model}, so its agents "
                        "start at the operating point and not at their x0"
                    )

    def of(self, name: str, model: str | None) -> str | None:
        """An agent's factory or file. Without `model`, it has the one that the scenario gives it."""
        if name in self.by_agent:
            return self.by_agent[name]
        return self._by_model.get(model or self._models.get(name, ""))


def _absolute(what: str | None) -> str | None:
    """The caller may change its folder while the run goes on."""
    return str(Path(what).expanduser().absolute()) if what is not None and is_plant_file(what) else what
