"""The `agents` list, and what a joiner shares with its entries."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from flockstep.common.errors import counted, listed
from flockstep.fleet.events import Vector
from flockstep.fleet.system import System
from flockstep.scenario import limits
from flockstep.scenario.matrices import vector
from flockstep.scenario.models.actual import actual_plant, read_actual
from flockstep.scenario.models.definitions import Models
from flockstep.scenario.reading import Reading, child, choices
from flockstep.scenario.schema import AgentKeys, MemberKeys, as_list, as_mapping, validated
from flockstep.scenario.spec import AgentSpec


@dataclass
class AgentList:
    """The agents that a scenario lists. `bounds` holds each degree bound with its key path."""

    agents: dict[str, AgentSpec] = field(default_factory=dict)
    bounds: dict[str, tuple[float, str]] = field(default_factory=dict)


def read_agents(data: Any, models: Models, reading: Reading) -> AgentList | None:
    """None where a fault leaves it unknown who the agents are."""
    if isinstance(data, int | str):
        data = [{"count": data}]
    entries = as_list(data, "agents", reading, "[{id: lead}, {count: 5}]")
    if data == []:
        reading.fault("agents", "there are no agents", "List at least one, as in [{count: 5}].")
    agent_list, complete = AgentList(), bool(entries)
    if len(entries) > limits.AGENTS:
        too_many_agents(len(entries), "agents", reading)
        return None
    # Counted ahead where the counts are plain, since reading each entry takes far longer.
    for i, total in enumerate(accumulate(map(_plain_count, entries))):
        if total > limits.AGENTS:
            too_many_agents(total, f"agents[{i}].count", reading)
            return None
    places = 0
    for i, entry in enumerate(entries):
        path = f"agents[{i}]"
        keys = validated(AgentKeys, as_mapping(entry, "id"), path, reading)
        if keys is None:
            complete = False
            continue
        count = keys.count or 1
        if places + count > limits.AGENTS:
            too_many_agents(places + count, child(path, "count"), reading)
            return None
        if keys.id is not None and count > 1:
            reading.fault(path, f"{count:,} agents cannot share one id", "Keep `id` or `count`, not both.")
            complete = False
        names = [keys.id] if keys.id is not None else list(map(str, range(places + 1, places + count + 1)))
        places += count
        if taken := [name for name in names if name in agent_list.agents]:
            remedy = "Give each agent its own id."
            remedy += "" if keys.id else " `count` numbers by place in the list."
            reading.fault(path, f"duplicate id {listed(taken)}: an earlier agent has it", remedy)
        member = read_member(keys, models, path, reading)
        offset = read_offset(keys.offset, models, child(path, "offset"), reading)
        for name in names:
            agent_list.agents[name] = AgentSpec(name, *member, offset)
            if keys.degree_bound is not None:
                agent_list.bounds[name] = keys.degree_bound, child(path, "degree_bound")
    return agent_list if complete else None


def _plain_count(entry: Any) -> int:
    written = entry.get("count") if type(entry) is dict else None
    if type(written) is str and len(written) < 10 and written.isdecimal():
        return int(written)
    return written if type(written) is int and 0 < written < 10**9 else 1


def too_many_agents(count: int, path: str, reading: Reading) -> None:
    problem = f"this makes {count:,} agents, and the limit is {limits.AGENTS:,}"
    reading.fault(path, problem, "Use a smaller fleet.")


def read_member(
    keys: MemberKeys, models: Models, path: str, reading: Reading
) -> tuple[str, Vector | None, Vector | None, str | None]:
    """The model's name, x0, w0 and the text of `actual`."""
    name = keys.model or (next(iter(models)) if len(models) == 1 else "")
    if models and not name:
        problem = "there are several models, so this agent must name its own"
        reading.fault(child(path, "model"), problem, f"Add `model`, one of {listed(models)}.")
    elif models and name not in models:
        reading.fault(child(path, "model"), f"there is no model {name}", choices(name, models, "models"))
    model, actual = models.get(name), None
    if model is not None and keys.actual is not None:
        actual = read_actual(keys.actual, model, model.dt, child(path, "actual"), reading)
        model = None if actual is None else model
    if keys.x0 is None and keys.w0 is None:
        return name, None, None, actual
    states = None if model is None else actual_plant(model, actual).system.own_states
    what = f"the model {name}" if not model or states == model.own_states else "its actual plant"
    why = f"{what} has {counted(states or 0, 'state')}"
    x0 = vector(keys.x0, states, why, child(path, "x0"), reading)
    return name, x0, read_omega(keys.w0, name, model, actual, child(path, "w0"), reading), actual


def read_offset(value: Any, models: Models, path: str, reading: Reading) -> Vector | None:
    if value is None:
        return None
    outputs = next((len(model.C) for model in models.values() if model), None)
    return vector(value, outputs, f"an agent has {counted(outputs or 0, 'output')}", path, reading)


def read_omega(
    value: Any, name: str, model: System | None, actual: str | None, path: str, reading: Reading
) -> Vector | None:
    """The ω of an agent with this model and this `actual`."""
    size = None if model is None else len(actual_plant(model, actual).system.S)
    what = f"the model {name}" if not model or size == len(model.S) else "its actual plant"
    why = f"ω of {what} has {size}" if size else f"{what} has no disturbance"
    return vector(value, size, why, path, reading)


def check_bound(name: str, bound: float, degree: float, path: str, reading: Reading) -> None:
    # The sum of weights such as 0.1 and 0.2 exceeds 0.3 by rounding.
    if bound < degree * (1 - 1e-12):
        problem = f"the degree bound {bound:g} is below the in-degree of agent {name}, which is {degree:g}"
        reading.fault(path, problem, f"Raise it to {degree:.12g} or more, or leave it out.")
