"""`run` on a graph with real fan-out, beside a ring of as many agents, at the default window."""

from benchmarks import commands, scenarios
from benchmarks.plan import Plan
from benchmarks.results import Results
from benchmarks.sections.floor import RATE
from flockstep.scenario import load_spec

MESSAGES = "neighbour messages/s"

_TICKS = 500


def measure(plan: Plan, results: Results) -> None:
    if not plan.graph.is_file():
        results.notes.append(f"Skipped: there is no {plan.graph.name}. Give an edge list with --graph FILE.")
        return
    meshed = scenarios.first_example(
        plan.folder / "meshed.json", agents=None, graph={"file": str(plan.graph)}
    )
    sources = load_spec(meshed).graph.sources
    agents, edges = len(sources), sum(map(len, sources.values()))
    fleets = {
        f"{plan.graph.stem}, {agents} agents, {edges} edges": (meshed, edges),
        f"ring, {agents} agents": (scenarios.ring(plan.folder, agents), agents),
    }
    for name, (scenario, links) in plan.turns(list(fleets.items())):
        rate = commands.advance("run", scenario, plan.ticks(_TICKS)).rate
        results.add(name, RATE, rate)
        results.add(name, MESSAGES, rate * links)
    graph, ring = fleets
    results.ratio(RATE, graph, ring)
