"""A whole document to a Spec: every part read, then the rules that span the parts."""

from collections.abc import Collection, Mapping
from typing import Any

from flockstep.common.errors import counted, listed
from flockstep.fleet.events import Link
from flockstep.fleet.graph import Graph
from flockstep.scenario import limits, values
from flockstep.scenario.agents import AgentList, check_bound, read_agents
from flockstep.scenario.events import EventContext, read_script
from flockstep.scenario.graphs.links import read_links
from flockstep.scenario.models.definitions import Models, read_gains, read_models
from flockstep.scenario.outputs import read_outputs, with_defaults
from flockstep.scenario.reading import Invalid, Reading, child, choices
from flockstep.scenario.reference import read_reference
from flockstep.scenario.schema import ReferenceKeys, ScenarioKeys, validated
from flockstep.scenario.spec import AgentSpec, Spec


def resolve(data: Any, reading: Reading, name: str = "scenario") -> Spec:
    """Raises ScenarioError with every fault. `name` is for a document that gives none."""
    keys = validated(ScenarioKeys, data, "", reading, salvage=True)
    if keys is None:
        raise reading.error(*reading.faults)
    dt_is_known = "dt" not in data or "dt" in keys.model_fields_set
    if keys.dt * keys.ticks > limits.SECONDS:
        problem = f"{keys.ticks:,} ticks of {keys.dt:g} s last longer than the limit of {limits.SECONDS:g} s"
        reading.fault("dt", problem, "Give the seconds that one tick takes.")
        dt_is_known = False
    known_dt = keys.dt if dt_is_known else None
    labels = reading.outputs = read_outputs(keys.outputs, reading)
    models = {} if keys.models is None else read_models(keys.models, known_dt, reading)
    gains = read_gains(keys.gains, reading)

    has_reference = keys.reference is not None
    outputs = _common_outputs(models, has_reference, reading)
    if outputs is not None:
        variables = {name: system.variables for name, system in models.items() if system}
        labels = with_defaults(labels, variables, outputs, reading)
    signal = validated(ReferenceKeys, keys.reference, "reference", reading) if has_reference else None
    reference = (
        read_reference(signal, outputs, keys.dt, keys.seed, reading) if signal and dt_is_known else None
    )

    agent_list = AgentList() if keys.agents is None else read_agents(keys.agents, models, reading)
    if keys.agents is None and len(models) > 1 and has_reference:
        problem = "there are several models, so `agents` must say who has which"
        reading.fault("agents", problem, f"Add agents: [{{id: 1, model: {next(iter(models))}}}, ...].")
    graph, named = None, agent_list.agents if agent_list else None
    links = None if keys.graph is None else read_links(keys.graph, named, keys.seed, keys.dt, reading)
    sources, usual = links or (None, Link())
    # The graph's `weight` is for its own links alone.
    usual = usual._replace(weight=1.0)
    agents = named or {}
    if agent_list and sources:
        only = next(iter(models)) if len(models) == 1 else ""
        agents = agents or {agent: AgentSpec(agent, only) for agent in sources}
        for agent, (bound, path) in agent_list.bounds.items():
            check_bound(agent, bound, sum(link.weight for link in sources[agent].values()), path, reading)
        roots = _roots(signal.roots, sources, reading) if signal else None
        if roots or not has_reference:
            bounds = {agent: bound for agent, (bound, _) in agent_list.bounds.items()}
            imperfect = any(link.delay or link.loss for row in sources.values() for link in row.values())
            graph = Graph(sources, roots, bounds, imperfect)
            _check_reach(graph, None if named else keys.graph, reading)

    members = {agent.id: agent.model for agent in agents.values()} if keys.events else {}
    actuals = {name: agents[name].actual for name in members}
    context = EventContext(models, has_reference, reference, members, actuals, graph, keys.dt, usual)
    events = read_script(keys.events, context, keys.ticks, reading)
    reading.raise_faults()
    assert graph is not None
    return Spec(
        name=keys.name or name,
        dt=keys.dt,
        ticks=keys.ticks,
        seed=keys.seed,
        tolerance=keys.tolerance,
        on_failure=keys.on_failure,
        models={name: system for name, system in models.items() if system},
        gains=gains,
        reference=reference,
        agents=tuple(agents.values()),
        graph=graph,
        usual_link=usual,
        events=events,
        warnings=tuple(reading.warnings),
        locate=reading.origin.locate,
        outputs=labels,
    )


def _common_outputs(models: Models, has_reference: bool, reading: Reading) -> int | None:
    """The number of outputs, where the models agree on it."""
    if len(models) > 1 and not has_reference:
        reading.fault(
            "models",
            f"there are several models ({listed(models)}) but no reference, "
            "and without one all agents must be identical",
            "Add a `reference` for them to follow, as in reference: {constant: 1}, or keep one model.",
        )
    counts = {name: len(system.C) for name, system in models.items() if system}
    first = next(iter(counts), "")
    for name, count in counts.items():
        if count != counts[first]:
            problem = f"the model {name} has {counted(count, 'output')}, but {first} has {counts[first]}"
            remedy = "Give every C the same number of rows; a further measurement belongs in Cm."
            reading.fault(child(child("models", name), "C"), problem, remedy)
    return counts[first] if len(set(counts.values())) == 1 else None


def _roots(data: Any, agents: Collection[str], reading: Reading) -> frozenset[str] | None:
    if data is None:
        return frozenset([next(iter(agents))])
    entries = data if isinstance(data, list) else [data]
    if not entries:
        reading.fault("reference.roots", "no agent receives the reference", "Name at least one root.")
    roots = []
    for i, entry in enumerate(entries):
        with reading.at(child("reference.roots", i)):
            if (name := values.label(entry)) not in agents:
                raise Invalid(f"there is no agent {name}", choices(name, agents, "agents"))
            roots.append(name)
    return frozenset(roots) if len(roots) == len(entries) else None


def _check_reach(graph: Graph, written: Any, reading: Reading) -> None:
    """`written` is the key `graph`, where that names the agents."""
    if not (stranded := graph.stranded()):
        return
    who = f"{counted(len(stranded), 'agent')} ({listed(stranded)})"
    direction = "In a link [from, to], `to` listens to `from`."
    first = list(graph.sources)[:2]
    if isinstance(written, Mapping) and written.get("file") and _is_lone_link(graph, first):
        direction += f" If the row {', '.join(first)} is a heading, write from and to in its place."
    if graph.roots is None:
        problem = (
            f"the graph has no spanning tree: no agent reaches all others, and the best one misses {who}"
        )
        reading.fault("graph", problem, f"Add links that lead to them. {direction}")
    else:
        problem = f"no root ({listed(sorted(graph.roots))}) reaches {who}, so the reference never gets there"
        remedy = f"Add links that lead to them, or more `reference.roots`. {direction}"
        reading.fault("graph", problem, remedy)


def _is_lone_link(graph: Graph, ends: list[str]) -> bool:
    touching = (pair for *pair, _ in graph.edges() if pair[0] in ends or pair[1] in ends)
    return {name for pair in touching for name in pair} == set(ends)
