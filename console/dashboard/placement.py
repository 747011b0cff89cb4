"""Where each agent is drawn, in the square from −1 to 1. An agent that has a place keeps it."""

import math

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from flockstep.protocol.system import Array

LinkRows = NDArray[np.int32]
"""Rows of (source, listener), as places in the list of members."""

_ALWAYS_A_CIRCLE = 12
_MOST_FOR_SPRINGS = 150
_MOST_LINKS_AVOIDED = 200


def placed(names: list[str], links: LinkRows, before: dict[str, Array]) -> Array:
    """A point for each name. `before` holds those of the last drawing."""
    if not any(name in before for name in names):
        return _first(len(names), links)
    points = np.array([before.get(name, (np.nan, np.nan)) for name in names])
    for newcomer in np.flatnonzero(np.isnan(points[:, 0])):
        points[newcomer] = _free_spot(points, links, int(newcomer))
    return points


def _first(count: int, links: LinkRows) -> Array:
    """Of a few arrangements, the one whose links are shortest for the room that it gives each agent."""
    # Clockwise from the upper left. A small fleet leaves room around itself for newcomers.
    angles = 0.75 * np.pi - 2 * np.pi * np.arange(count) / count
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    if count <= _ALWAYS_A_CIRCLE:
        return np.asarray(circle * min(0.9, 0.5 + 0.04 * count))
    side = math.ceil(math.sqrt(count))
    row, column = np.divmod(np.arange(count), side)
    snake = np.where(row % 2, side - 1 - column, column)
    choices = [np.column_stack([x, side - 1 - row]) * 2 / (side - 1) - 1 for x in (snake, column)]
    if count <= _MOST_FOR_SPRINGS:
        graph = nx.empty_graph(count)
        graph.add_edges_from(links.tolist())
        springs = nx.kamada_kawai_layout(graph)
        choices += [circle, np.array([springs[i] for i in range(count)])]

    def clutter(points: Array) -> float:
        room = float(np.quantile(KDTree(points).query(points, 2)[0][:, 1], 0.1))
        length = np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1).sum()
        return float(length) / room if room > 1.25 / side else math.inf

    return np.asarray(0.92 * min(choices, key=clutter))


def _free_spot(points: Array, links: LinkRows, newcomer: int) -> Array:
    """Near its neighbours, and clear of other agents and, where they are few, of links."""
    known = ~np.isnan(points[:, 0])
    room = min(0.55, 1.5 / math.sqrt(len(points)))
    axis = np.linspace(-0.95, 0.95, 39 + 2 * math.isqrt(len(points)))
    spots = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    apart = clear = np.minimum(KDTree(points[known]).query(spots)[0], room)
    ends = links[(links == newcomer).any(axis=1)].ravel()
    neighbours = np.unique(ends[known[ends]])[:8]
    drawn = links[known[links].all(axis=1)]
    if len(drawn) <= _MOST_LINKS_AVOIDED:
        for source, listener in drawn:
            clear = np.minimum(clear, 2 * _distance(spots, points[source], points[listener]))
        for neighbour in neighbours:
            for other in np.setdiff1d(np.flatnonzero(known), neighbour):
                clear = np.minimum(clear, 2 * _distance(points[other], points[neighbour], spots))
    away = np.linalg.norm(spots[:, None] - points[neighbours], axis=2).sum(axis=1) / max(1, len(neighbours))
    # The push outwards only breaks ties: most links cross the middle.
    merit = apart + clear - 0.5 * away + 0.06 * np.linalg.norm(spots, axis=1)
    return np.asarray(spots[np.argmax(merit)])


def _distance(point: Array, start: Array, end: Array) -> Array:
    """From points to segments."""
    along = end - start
    share = ((point - start) * along).sum(axis=-1) / np.maximum((along**2).sum(axis=-1), 1e-12)
    return np.asarray(np.linalg.norm(point - start - np.clip(share, 0, 1)[..., None] * along, axis=-1))
