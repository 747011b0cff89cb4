"""What links that are late or lose messages change in a review: the law, the pace, and what is refused."""

from collections.abc import Iterator
from contextlib import suppress

from flockstep.analysis import link_stability
from flockstep.common.errors import Fault, RefusedError
from flockstep.fleet.events import Event, Heard, Join, Leave, SetLink, Unlink
from flockstep.fleet.graph import Graph
from flockstep.law.designed import DesignedModel
from flockstep.law.linear import LinearLaw
from flockstep.scenario import limits
from flockstep.scenario.spec import Spec
from flockstep.synthesis import FleetDesign, TargetModel
from flockstep.synthesis.numerics.spectrum import format_eigenvalue

_MOST_GRAPHS = 8
"""Of those that a script makes."""
_LIVE_MICROSECONDS = link_stability.MICROSECONDS / 10
"""The run waits for this answer."""


def linear_parts(spec: Spec, design: FleetDesign) -> dict[str, LinearLaw]:
    """Of each model's law, over the links that the scenario has at any time."""
    laws = {name: model.law for name, model in design.models.items() if model.law}
    if spec.has_imperfect_links:
        carry = None if design.target is None else design.target.carry()
        laws = {name: law.over_imperfect_links(carry) for name, law in laws.items()}
    return {name: law.linear_part() for name, law in laws.items()}


def too_much_in_flight(
    graph: Graph, model: DesignedModel, target: TargetModel | None, place: str
) -> Fault | None:
    if not graph.imperfect:
        return None
    law = model.law.over_imperfect_links(None if target is None else target.carry())
    row = 8 * (law.comparison.size + 1)
    sources = graph.sources.items()
    kept = {name: row * sum(link.delay + 1 for link in links.values()) for name, links in sources}
    busiest = max(kept, key=kept.__getitem__)
    for who, size, most in (
        (f"to agent {busiest}", kept[busiest], limits.IN_FLIGHT_TO_ONE),
        ("in this fleet", sum(kept.values()), limits.IN_FLIGHT),
    ):
        if size > most:
            problem = (
                f"the messages in flight {who} take {size / limits.MIB:,.1f} MiB, and the limit is "
                f"{most // limits.MIB} MiB"
            )
            return Fault(place, problem, "Use shorter delays, a longer `dt`, or fewer links.")
    return None


def unstable(spec: Spec, model: DesignedModel, found: link_stability.Stability) -> Fault:
    """With the remedies that were tried and work."""
    remedies = ["Add a `reference`, with which any delay and loss are stable"]
    if (ticks := link_stability.longest_stable_delay(spec.graph, model, spec.seed)) is not None:
        remedies.append(f"keep every `delay` within {ticks * spec.dt:.6g} s" if ticks else "have no `delay`")
    if (bound := link_stability.stable_degree_bound(spec.graph, model, spec.seed)) is not None:
        remedies.append(f"give every agent `degree_bound: {bound:g}`, which slows the fleet")
    return Fault(spec.locate("graph"), f"the fleet is {_growth(found)}", f"{'; or '.join(remedies)}.")


def undecided(spec: Spec, found: link_stability.Stability) -> Fault:
    return Fault(
        spec.locate("graph"),
        "it is not known whether the fleet is stable over these links: its differences neither shrank nor "
        f"grew clearly in {found.ticks:,} ticks",
        "Simulate it for longer, or add a `reference`, with which any delay and loss are stable.",
    )


def scripted_graphs(spec: Spec) -> list[tuple[int, Graph]]:
    """Some of the graphs with imperfect links that the script makes, each with its tick. The last is one."""
    graph, made = spec.graph, {}
    for at, event in spec.events if spec.has_imperfect_links else ():
        if at < spec.ticks and isinstance(event, Join | Leave | SetLink | Unlink):
            with suppress(RefusedError):
                graph = _after(graph, event)
            if graph.imperfect:
                made[at] = graph
            if len(made) > 2 * _MOST_GRAPHS:
                made = dict(list(made.items())[::2])
    return list(made.items())[:: -(1 + len(made) // _MOST_GRAPHS)][::-1]


def unstable_later(spec: Spec, model: DesignedModel, graphs: list[tuple[int, Graph]]) -> Iterator[Fault]:
    for at, graph in graphs:
        if (
            found := link_stability.stability(
                graph, model, spec.seed, link_stability.MICROSECONDS / len(graphs)
            )
        ).stable is False:
            problem = f"from tick {at}, the fleet is {_growth(found)}"
            yield Fault(spec.locate("events"), problem, "Use shorter delays, or add a `reference`.")
            return


def check_live_change(
    graph: Graph, event: Event, model: DesignedModel, target: TargetModel | None, seed: int
) -> None:
    """Raises RefusedError for a link or a join that a running fleet could not bear."""
    if not isinstance(event, Join | SetLink) or not (after := _after(graph, event)).imperfect:
        return
    if fault := too_much_in_flight(after, model, target, ""):
        raise RefusedError(fault)
    if target is not None or (isinstance(event, Join) and event.force):
        return
    found = link_stability.stability(after, model, seed, _LIVE_MICROSECONDS)
    # A fleet that is unstable already may need several changes to be mended.
    if (
        found.stable is False
        and link_stability.stability(graph, model, seed, _LIVE_MICROSECONDS).stable is not False
    ):
        problem = f"after this {event.kind} the fleet would be {_growth(found)}"
        raise RefusedError(Fault("", problem, "Use a shorter delay, less loss or a smaller weight."))


def _after(graph: Graph, event: Event) -> Graph:
    graph = graph.changed(event)
    return graph.changed(Heard(event.id)) if isinstance(event, Join) else graph


def _growth(found: link_stability.Stability) -> str:
    return (
        "unstable with its links' delay and loss: the error grows by the factor "
        f"{format_eigenvalue(round(found.rate, 4))} a tick"
    )
