"""Where a graph's nodes go: within the square from −1 to 1, and the same at every call."""

import math
from collections.abc import Hashable, Iterable

import networkx as nx
import numpy as np

from flockstep.fleet.system import Array

_ON_A_CIRCLE = 20
_MOST_FOR_SPRINGS = 150


def place(members: Iterable[Hashable], links: Iterable[Iterable[Hashable]]) -> Array:
    """A point for each member, in their order. A link is a pair of members."""
    plain = nx.empty_graph(members)
    plain.add_edges_from(links)
    if max(degree for _, degree in plain.degree) <= 2:
        # A chain would come out as one crowded line, so it is bent like a ring.
        pieces = ([name for name in plain if name in piece] for piece in nx.connected_components(plain))
        ends = (min(piece, key=plain.degree) for piece in pieces)
        names = [name for end in ends for name in nx.dfs_preorder_nodes(plain, end)]
        points = _circle(len(names)) if len(names) <= _ON_A_CIRCLE else _meander(len(names))
    else:
        names, points = list(plain), _sprung(plain) if len(plain) <= _MOST_FOR_SPRINGS else _rows(len(plain))
    points = points - (points.max(axis=0) + points.min(axis=0)) / 2
    row_of = {name: row for row, name in enumerate(names)}
    return np.asarray(points[[row_of[name] for name in plain]] / (np.abs(points).max() or 1))


def _circle(count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([-np.cos(angles), np.sin(angles)])


def _rows(count: int) -> Array:
    """Row by row in a square, as the members of a `grid` are numbered."""
    row, column = np.divmod(np.arange(count), math.ceil(math.sqrt(count)))
    return np.column_stack([column, -row]).astype(float)


def _meander(count: int) -> Array:
    """A closed path through a grid, which leaves room for arrows where a circle would not."""
    rows = 2 * round((count / 6) ** 0.5)
    columns = -(-count // rows)
    across = [(x, -y) for y in range(rows) for x in range(1, columns)[:: -1 if y % 2 else 1]]
    path = [(0, 0), *across, *((0, -y) for y in range(rows - 1, 0, -1))]
    # The places to spare are skipped in the middle of the rows, where the path is straight.
    spare = {(columns // 2, -y) for y in range(len(path) - count)}
    return np.array([point for point in path if point not in spare], float)


def _sprung(plain: nx.Graph) -> Array:
    steps = dict(nx.shortest_path_length(plain))
    apart = 1 + max(max(row.values()) for row in steps.values())
    distances = {a: {b: steps[a].get(b, apart) for b in plain} for a in plain}
    points = np.array(list(nx.kamada_kawai_layout(plain, distances).values()))
    # The panel is wider than it is tall, so the graph is laid on its long side, the first agent top left.
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    points *= np.where(points[0] > 0, -1, 1) * (1, -1)
    return points if len(points) <= _ON_A_CIRCLE // 2 else _parted(points)


def _parted(points: Array) -> Array:
    """Stretched over the panel, with nodes that would overlap pushed apart."""
    points = points / np.maximum(np.abs(points).max(axis=0), 0.5) * (1, 0.7)
    room = 1.15 / len(points) ** 0.5
    for _ in range(40):
        between = points[:, None] - points
        distance = np.maximum(np.linalg.norm(between, axis=2, keepdims=True), 1e-9)
        points = points + 0.3 * (between / distance * np.maximum(room - distance, 0)).sum(axis=1)
    return np.asarray(points)
