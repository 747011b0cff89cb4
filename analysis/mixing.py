"""How fast a graph evens out differences: the powers of D = I − diag(degree_base + d)⁻¹ (L + diag ι)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from flockstep.fleet.coupling import Indices
from flockstep.fleet.graph import Graph
from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.memo import remembered

_STRIDE = 10


@dataclass(frozen=True, eq=False)
class Mixing:
    """The matrix D by which a graph evens out differences, and how fast it does.

    agrees: there is no reference, so D has the eigenvalue 1
    rate:   the largest modulus of an eigenvalue of D, but for the 1 that stands for agreement
    exact:  False where `rate` comes from a bounded iteration
    """

    D: sparse.csr_array
    agrees: bool
    leaders: Indices
    rate: float
    exact: bool

    def remaining(self, ticks: Array) -> Array:
        """An estimate of the logarithm of the share of a difference that is left after so many ticks.

        The rate alone misleads: a chain's is 1/2 however long it is, yet its end knows nothing until the
        news arrives. So the powers are followed as far as is cheap, and fall at the rate after that delay.
        """
        measured = _decline(self.D, centred=self.agrees)
        known = _STRIDE * (len(measured) - 1)
        delay, variance = self.delay()
        late, already = np.maximum(ticks - delay, 0), max(known - delay, 0)
        falling = (late - already) * np.log(max(self.rate, 1e-3))
        tail = np.maximum(falling, (already**2 - late**2) / (2 * variance))
        early = np.interp(ticks, _STRIDE * np.arange(len(measured)), measured)
        return np.where(ticks <= known, early, measured[-1] + tail)

    def delay(self) -> tuple[float, float]:
        """The mean and the variance of the ticks that news takes from the leaders to the farthest agent."""
        stay = self.levels()[1]
        return float(stay.sum()), float(max(np.sum(stay**2 - stay), 1.0))

    def levels(self) -> tuple[Indices, Array]:
        """Each agent's distance from the leaders, and the mean ticks that a walk spends at each but 0."""
        depth = csgraph.dijkstra(self.D.T, indices=self.leaders, unweighted=True, min_only=True)
        level = np.where(np.isfinite(depth), depth, 0).astype(np.intp)
        count = np.bincount(level)[1:]
        drift = np.bincount(level, level - self.D @ level)[1:] / count
        moves = np.bincount(level, 1 - self.D.diagonal())[1:] / count
        # Where links run both ways there is no drift, and the rate accounts for the wandering.
        return level, 1 / np.maximum(np.where(drift > 0.1 * moves, drift, moves), 1e-15)


def mixing(graph: Graph, degree_base: float) -> Mixing:
    return _latest_mixing(*graph.coupling(degree_base), np.array([len(graph.sources), graph.roots is None]))


def _coupled(listeners: Indices, sources: Indices, weights: Array, kind: Indices) -> Mixing:
    count, agrees = kind
    a = sparse.csr_array((weights, (listeners, sources)), shape=(count, count + 1))
    D = sparse.csr_array(a[:, :count] + sparse.diags_array(1 - a.sum(axis=1)))
    return mixing_of(D, None if agrees else listeners[sources == count])


_latest_mixing = remembered(_coupled, 1, lambda links: links <= 10_000)
"""A sweep over seeds or plants keeps its graph."""


def mixing_of(D: sparse.csr_array, roots: Indices | None) -> Mixing:
    # D is block triangular over the strongly connected groups, and has the eigenvalues of those blocks.
    _, group = csgraph.connected_components(D, connection="strong")
    listener, source = D.nonzero()
    leading = ~np.isin(group, group[listener[group[listener] != group[source]]])
    leaders = np.flatnonzero(leading)[:1] if roots is None else roots
    size = np.bincount(group)[group]
    large = size > min(300, np.sqrt(3e8 / len(size)))
    moduli = [_moduli(D, group, np.flatnonzero(size == n), n) for n in np.unique(size[~large])]
    if large.any():
        agrees = roots is None and bool(large[leaders[0]])
        moduli.append(_largest_moduli(_within(D, group, np.flatnonzero(large)), agrees, leading[large]))
    ordered = np.sort(np.concatenate([[0.0], *moduli]))
    rate = float(ordered[-2 if roots is None else -1])
    return Mixing(D, roots is None, leaders, rate, not large.any())


def _within(D: sparse.csr_array, group: Indices, members: Indices) -> sparse.csr_array:
    """The part of D among `members`, without the links between groups."""
    part = D[members][:, members].tocoo()
    inside = group[members][part.row] == group[members][part.col]
    return sparse.csr_array((part.data[inside], (part.row[inside], part.col[inside])), shape=part.shape)


def _moduli(D: sparse.csr_array, group: Indices, members: Indices, size: int) -> Array:
    """|λ| of all the groups of one size."""
    part = _within(D, group, members[np.argsort(group[members], kind="stable")]).tocoo()
    blocks = np.zeros((len(members) // size, size, size))
    blocks[part.row // size, part.row % size, part.col % size] = part.data
    return np.asarray(abs(np.linalg.eigvals(blocks)).ravel())


def slowest_eigenvalues(D: sparse.csr_array) -> NDArray[np.complex128] | None:
    """The few nearest to 1 of a large group, where they are cheap to find."""
    from scipy.sparse import linalg

    n = D.shape[0]
    place = np.argsort(csgraph.reverse_cuthill_mckee(sparse.csr_matrix(D + D.T), symmetric_mode=True))
    rows, columns = D.nonzero()
    # Only a long, thin graph factors cheaply. The others tend to mix fast, which the powers then show.
    if n * float(abs(place[rows] - place[columns]).max()) ** 2 >= 2e10:
        return None
    try:
        start = np.random.default_rng(0).uniform(size=n)
        return np.asarray(linalg.eigs(D.tocsc(), 3, sigma=1 + 1e-11, v0=start, tol=1e-6, maxiter=5)[0])
    except RuntimeError:
        return None


def _largest_moduli(D: sparse.csr_array, agrees: bool, leading: NDArray[np.bool_]) -> Array:
    """The largest few |λ| of groups too large for a dense solver. `agrees` says that 1 is among them."""
    if (nearest := slowest_eigenvalues(D)) is not None:
        return np.abs(nearest)
    n = D.shape[0]
    parts = [(leading, True), (~leading, False)] if agrees else [(np.ones(n, bool), False)]
    moduli = [1.0] if agrees else []
    for members, centred in parts:
        if members.any():
            decline = _decline(D[members][:, members], centred)
            half = len(decline) // 2
            slope = (decline[-1] - decline[-1 - half]) / (_STRIDE * half)
            moduli.append(float(np.exp(min(slope, -1e-12))))
    return np.array(moduli)


def _decline(D: sparse.csr_array, centred: bool) -> Array:
    """log |D^k r| at every stride, for bounded work. `centred` measures the spread of a random r."""
    r = np.random.default_rng(0).uniform(-1, 1, D.shape[0]) if centred else np.ones(D.shape[0])
    logs = [0.0]
    for _ in range(int(np.clip(3e8 / (_STRIDE * D.nnz), 3, 200))):
        for _ in range(_STRIDE):
            r = D @ r
        if centred:
            r -= r.mean()
        size = max(float(abs(r).max()), 1e-17)
        r /= size
        logs.append(logs[-1] + np.log(size))
        if logs[-1] < -60:
            break
    return np.array(logs)
