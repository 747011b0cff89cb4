"""Whether a fleet without a reference is stable over links that are late or lose messages.

Its linear loop is stepped from a random state, with the losses that the run will draw. A lost message
makes the loop vary in time, so it has no eigenvalues to compute.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from flockstep.agent.exchange import Exchange
from flockstep.fleet.coupling import Coupling, Indices
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array
from flockstep.law.designed import DesignedModel
from flockstep.law.product import as_rows
from flockstep.simulation.in_flight import InFlight
from flockstep.synthesis.trial import close_loop

MICROSECONDS = 1.5e6
"""The work allowed. It is counted by a formula and not by the clock, so that a review is repeatable."""
_STRIDE, _FEWEST_STRIDES, _SETTLING_STRIDES = 25, 4, 12
_CLEAR, _ENOUGH = np.log(100), np.log(1e8)
"""A change over the second half of the ticks: one that no drift explains, and one that ends the stepping."""
_BOUND_FACTORS = (2, 4, 8, 16, 32)


class Stability(NamedTuple):
    """What the stepping showed. `rate` is the factor by which a tick multiplies the agents' differences.

    `stable` is None where they changed too slowly to tell in `ticks`, and `peak` is the most that they grew.
    """

    stable: bool | None
    rate: float
    ticks: int = 0
    peak: float = 1.0


def stability(
    graph: Graph, model: DesignedModel, seed: int, work: float = MICROSECONDS, *, apart: bool = True
) -> Stability:
    """A fleet is stable where each strongly connected group is, with its outside sources at rest.

    Stepping the groups `apart` keeps what a long chain amplifies on its way from passing for growth.
    """
    moves, hears, sends = _agent(model)
    links = InFlight(graph, model.law.degree_base, seed, model.law.comparison)
    count, arrivals = len(links.roots), links.arrivals()
    inside, leading, leaders = _groups(links)
    # One more member, which stays at rest, stands for every outside source.
    coupling = Coupling(links.listeners, np.where(inside | (not apart), links.sources, count), links.weights)
    exchange = Exchange(model.law, [np.arange(count), np.array([count])], coupling, arrivals)
    sent, delta = as_rows(exchange.posted[0], count), as_rows(exchange.inboxes[0].disagreement, count)
    state, waiting = np.random.default_rng(0).uniform(-1, 1, (count, len(moves))), arrivals.state
    cost = 25 + count * moves.size / 3000 + len(inside) * sends.shape[1] / 40 + waiting.size / 300 / _STRIDE
    fewest = _SETTLING_STRIDES + 8 * int(links.channels["delay"].max(initial=0)) // _STRIDE
    logs, change = [0.0], 0.0
    for first in range(0, max(int(work / cost), _STRIDE * _FEWEST_STRIDES), _STRIDE):
        for tick in range(first, first + _STRIDE):
            # The motion that a leading group agrees on is no difference.
            state[leading] -= state[leaders]
            sent[...] = state @ sends
            exchange.deliver(tick)
            state = state @ moves + delta.copy() @ hears
        state[leading] -= state[leaders]
        if not (size := max(abs(state).max(), abs(waiting[:, :-1]).max(initial=0))):
            return Stability(True, 0.0)
        state /= size
        waiting[:, :-1] /= size
        logs.append(logs[-1] + np.log(size))
        half = np.array(logs[len(logs) // 2 - 1 :])
        change = _trend(half)
        if len(logs) > fewest and abs(change) > _ENOUGH:
            break
    is_clear = len(logs) > fewest and abs(change) > _CLEAR
    rate = float(np.exp(change / (_STRIDE * (len(half) - 1))))
    stable = change < 0 if is_clear else None
    return Stability(stable, rate, _STRIDE * (len(logs) - 1), float(np.exp(max(logs))))


def longest_stable_delay(graph: Graph, model: DesignedModel, seed: int) -> int | None:
    """For an unstable fleet, a limit on its delays under which it is stable. None if even 0 will not do."""
    low, high = -1, max(link.delay for _, _, link in graph.edges())
    while high - low > 1:
        most = min((low + high) // 2, 2 * low + 3)
        if _is_stable(_with_delays_within(graph, most), model, seed):
            low = most
        else:
            high = most
    return None if low < 0 else low


def stable_degree_bound(graph: Graph, model: DesignedModel, seed: int) -> float | None:
    """A `degree_bound` for all agents under which an unstable fleet is stable, if a moderate one will do."""
    degree = max(float(graph.adjacency().sum(axis=1).max()), *graph.bounds.values(), 1.0)
    for bound in np.ceil(np.multiply(_BOUND_FACTORS, degree)).tolist():
        if _is_stable(replace(graph, bounds=dict.fromkeys(graph.sources, bound)), model, seed):
            return float(bound)
    return None


def _is_stable(graph: Graph, model: DesignedModel, seed: int) -> bool:
    return bool(stability(graph, model, seed, MICROSECONDS / 5).stable)


def _with_delays_within(graph: Graph, most: int) -> Graph:
    sources = {
        name: {source: link._replace(delay=min(link.delay, most)) for source, link in links.items()}
        for name, links in graph.sources.items()
    }
    return replace(graph, sources=sources)


def _agent(model: DesignedModel) -> tuple[Array, Array, Array]:
    """For an agent's state as a row a:  a⁺ = a moves + δ hears,  (y, χ) = a sends."""
    # As it is stepped, so that a run judges a change alike whether or not it was resumed.
    law = model.law.linear_part(as_stepped=True)
    loop, size = close_loop(model.system, law), len(model.system.A) + len(law.A)
    return loop.A[:size, :size].copy().T, loop.B[:size].T, loop.s[:, :size].copy().T


def _groups(links: InFlight) -> tuple[NDArray[np.bool_], Indices, Indices]:
    """Which links lie within a group; the agents of groups that hear no other; and the first of each's."""
    count = len(links.roots)
    heard = sparse.csr_array((links.weights, (links.listeners, links.sources)), shape=(count, count))
    group = csgraph.connected_components(heard, connection="strong")[1]
    inside = group[links.listeners] == group[links.sources]
    leading = np.flatnonzero(~np.isin(group, group[links.listeners[~inside]]))
    return inside, leading, np.unique(group, return_index=True)[1][group[leading]]


def _trend(values: Array) -> float:
    """From the first to the last, along the straight line that fits them best."""
    times = np.linspace(-0.5, 0.5, len(values))
    return float(times @ values / (times @ times))
