"""How fast the carried-forward law evens out differences, on average over its losses.

Beside each agent's value, D gets the earlier ones that a listener has yet to hear, and the one that each
lossy link holds.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flockstep.analysis.mixing import Mixing, mixing_of
from flockstep.fleet.graph import Graph
from flockstep.law.comparison import Comparison
from flockstep.simulation.in_flight import InFlight


@dataclass(frozen=True, eq=False)
class _LateMixing(Mixing):
    """One whose news takes ticks of the mean and the variance in `crossing` to reach the farthest agent."""

    crossing: tuple[float, float]

    def delay(self) -> tuple[float, float]:
        return self.crossing


def late_mixing(graph: Graph, degree_base: float, perfect: Mixing) -> Mixing:
    """`perfect` is the same graph's without delay or loss."""
    links, count = InFlight(graph, degree_base, 0, Comparison(0)), len(graph.sources)
    delay, loss = links.channels["delay"], links.channels["loss"]
    depth = np.zeros(count, int)
    np.maximum.at(depth, links.sources, delay)
    first, earlier = count + np.cumsum(depth) - depth, count + np.arange(depth.sum())
    later = earlier - 1
    later[first[depth > 0] - count] = np.flatnonzero(depth)
    due = np.where(delay > 0, first[links.sources] + delay - 1, links.sources)
    lossy, members = np.flatnonzero(loss), np.arange(count)
    held = count + len(earlier) + np.arange(len(lossy))
    entries = [
        (members, members, 1 - links.roots - np.bincount(links.listeners, links.weights, count)),
        (earlier, later, np.ones(len(earlier))),
        (links.listeners, due, links.weights * (1 - loss)),
        (links.listeners[lossy], held, (links.weights * loss)[lossy]),
        (held, due[lossy], 1 - loss[lossy]),
        (held, held, loss[lossy]),
    ]
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    D = sparse.csr_array((values, (rows, columns)), shape=(count + len(earlier) + len(held),) * 2)
    (level, stay), waits = perfect.levels(), loss / (1 - loss)
    # How often a walk takes each link on its way to the leaders.
    taken = (np.append(0, stay) / np.bincount(level))[level[links.listeners]] * links.weights
    mean, variance = taken @ (delay + waits), taken @ (waits / (1 - loss))
    crossing = float(stay.sum() + mean), float(max(np.sum(stay**2 - stay) + variance, 1.0))
    return _LateMixing(**vars(mixing_of(D, perfect.leaders)), crossing=crossing)
