"""The gain margin of a whole fleet on its graph: the same factor on every agent's B.

The fleet falls into its strongly connected groups, and a group of one model into one loop for each eigenvalue
of its Laplacian. So nothing is dense in the number of agents.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from flockstep.analysis.mixing import Mixing, slowest_eigenvalues
from flockstep.fleet.coupling import Indices
from flockstep.fleet.system import Array
from flockstep.scenario.spec import Spec
from flockstep.synthesis.margins import NO_BOUND, GainMargin, InputLoop, OpenAgent, gain_margin
from flockstep.synthesis.numerics.frequency import Response
from flockstep.synthesis.numerics.spectrum import Complex

_DENSE_AGENTS, _DENSE_STATES = 300, 450
_DENSE_WORK = 3e8
"""The cubes of the sizes of all matrices whose eigenvalues are computed."""
_SCREENING_WORK = 2e7
_KRYLOV_STEPS, _RIM_POINTS = 30, 12
_AGREEMENT, _CONVERGED = 1e-12, 1e-4


class GraphMargin(NamedTuple):
    """A fleet's gain margin. `estimate` says that not every one of its loops was examined."""

    gain: GainMargin
    estimate: bool


def fleet_margin(spec: Spec, agents: Mapping[str, OpenAgent], graph: Mixing) -> GraphMargin:
    """The part of the margin that the graph sets. A robust agent's plant is in none of its loops."""
    models = np.array([agent.model for agent in spec.agents])
    laplacian = sparse.csr_array(sparse.eye_array(len(models)) - graph.D)
    group = csgraph.connected_components(spec.graph.adjacency(), connection="strong")[1]
    alone = np.bincount(group)[group] == 1
    modes: defaultdict[str, list[Complex]] = defaultdict(list)
    in_loop = [name for name, agent in agents.items() if agent.sends_y]
    for name in in_loop:
        modes[name].append(laplacian.diagonal()[alone & (models == name)].astype(complex))
    margin, estimate, work = GainMargin(), False, _DENSE_WORK
    for members in _groups(group, ~alone):
        names = models[members].tolist()
        if not (reached := [name for name in in_loop if name in names]):
            continue
        if work < 0:
            estimate = True
            break
        part, states = laplacian[members][:, members], sum(len(agents[name].A) for name in names)
        if len(set(names)) > 1 and states <= _DENSE_STATES:
            margin &= _margin(_joined([agents[name] for name in names], part.toarray()))
            work -= 3 * states**3 + 1e7
            continue
        is_small = len(members) <= _DENSE_AGENTS
        values = np.linalg.eigvals(part.toarray()) if is_small else _outline(part, 1 - graph.rate)
        work -= min(len(members), _DENSE_AGENTS) ** 3 + 1e5
        # Unlike agents do not fall apart, so each model is tried as if the whole group had it.
        estimate |= not is_small or len(set(names)) > 1
        for name in reached:
            modes[name].append(np.asarray(values, complex))
    for name, found in modes.items():
        every = np.concatenate(found)
        distinct = np.unique((every.real + 1j * abs(every.imag))[abs(every) > _AGREEMENT].round(13))
        most = int(np.clip(2e5 / len(modes) / (len(agents[name].A) ** 2 + 2000), 3, 64))
        estimate |= len(distinct) > most
        for value in _spread(distinct, most):
            margin &= _margin(agents[name].closed(complex(value)))
        if len(distinct) > most:
            affordable = int(_SCREENING_WORK / len(modes) / (len(agents[name].A) ** 3 + 1000))
            margin = _screened(margin, agents[name], _spread(distinct, affordable))
    return GraphMargin(margin, estimate)


def _screened(margin: GainMargin, agent: OpenAgent, values: Complex) -> GainMargin:
    """The margin, narrowed by those of these eigenvalues whose loops are unstable at one of its ends."""
    for side in range(2):
        suspects = values
        while len(suspects) and (end := np.clip(margin[side], 1 / NO_BOUND, NO_BOUND)) != 1:
            moved = agent.A + (end - 1) * agent.B @ agent.C
            loops = moved + suspects[:, None, None] * (agent.hears @ agent.sends)
            radii = abs(np.linalg.eigvals(loops)).max(axis=1)
            narrower = margin & _margin(agent.closed(complex(suspects[radii.argmax()])))
            if narrower == margin:
                break
            margin, suspects = narrower, suspects[radii > 1]
    return margin


def _groups(group: Indices, chosen: NDArray[np.bool_]) -> Iterator[Indices]:
    """The members of each group, the largest first."""
    members = np.flatnonzero(chosen)
    members = members[np.argsort(group[members], kind="stable")]
    parts = np.split(members, np.flatnonzero(np.diff(group[members])) + 1)
    return (part for part in sorted(parts, key=len, reverse=True) if len(part))


def _margin(loop: InputLoop) -> GainMargin:
    response = Response(*loop)
    # A mode within rounding of the circle tolerates nothing that float64 can tell.
    return gain_margin(response) if abs(response.poles).max() < 1 else GainMargin(1.0, 1.0)


def _joined(agents: list[OpenAgent], laplacian: Array) -> InputLoop:
    A, B, C, hears, sends = (linalg.block_diag(*(agent[k] for agent in agents)) for k in range(5))
    return InputLoop(A + hears @ np.kron(laplacian, np.eye(len(agents[0].sends))) @ sends, B, C)


def _outline(laplacian: sparse.csr_array, least: float) -> Complex:
    """Eigenvalues that outline the spectrum of a large group: the smallest, and some all around."""
    start = np.random.default_rng(0).uniform(-1, 1, laplacian.shape[0])
    outer = _ritz_values(laplacian.dot, start)[0]
    slowest = slowest_eigenvalues(sparse.csr_array(sparse.eye_array(len(start)) - laplacian))
    inner = np.array([least]) if slowest is None else 1 - slowest
    # Arnoldi's fall short of the rim, where a long cycle has its eigenvalues.
    outer = np.concatenate([outer, [] if slowest is None else _by_the_rim(laplacian, start)])
    # One that is still on its way to the eigenvalue of agreement is none of the group's.
    inner = inner[abs(inner) > 0.5 * least]
    return np.array([*inner, *outer[abs(outer) > abs(inner).max(initial=least)]], complex)


def _by_the_rim(laplacian: sparse.csr_array, start: Array) -> list[complex]:
    """The eigenvalues near some points on the rim of their Gershgorin disc."""
    found, radius, unit = [], np.median(laplacian.diagonal()), sparse.eye_array(len(start))
    for angle in np.geomspace(20 / len(start), 2, _RIM_POINTS):
        shift = radius * (1 - 1.001 * np.exp(1j * angle))
        solve = splu(sparse.csc_array(laplacian - shift * unit)).solve
        values, residuals = _ritz_values(solve, start.astype(complex))
        found += (shift + 1 / values[residuals <= max(_CONVERGED, residuals.min())]).tolist()
    return found


def _ritz_values(times: Callable[[Any], Any], start: Array | Complex) -> tuple[Complex, Array]:
    """By Arnoldi's method, estimates of the outer eigenvalues of a matrix, and their relative residuals."""
    basis = np.zeros((_KRYLOV_STEPS + 1, len(start)), start.dtype)
    H = np.zeros((_KRYLOV_STEPS + 1, _KRYLOV_STEPS), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    for step in range(1, _KRYLOV_STEPS + 1):
        new = times(basis[step - 1])
        for _ in range(2):
            along = (basis[:step] @ new.conj()).conj()
            H[:step, step - 1] += along
            new -= along @ basis[:step]
        if (size := np.linalg.norm(new)) < 1e-10:
            break
        basis[step] = new / size
        H[step, step - 1] = size
    values, vectors = np.linalg.eig(H[:step, :step])
    return values.astype(complex), size * abs(vectors[-1]) / np.maximum(abs(values), 1e-300)


def _spread(values: Complex, most: int) -> Complex:
    """At most so many, from the smallest to the largest, and densest among the small ones."""
    if len(values) <= most or not most:
        return values[:most]
    places = np.unique(np.geomspace(1, len(values), most).round().astype(int)) - 1
    return np.asarray(values[np.argsort(abs(values))][places])
