"""Where each agent is drawn, in the square from −1 to 1. An agent that has a place keeps it."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from flockstep.figures.placement import place
from flockstep.fleet.system import Array

LinkRows = NDArray[np.int32]
"""Rows of (source, listener), as places in the list of members."""

_MOST_LINKS_AVOIDED = 200


def placed(names: list[str], links: LinkRows, before: dict[str, Array]) -> Array:
    """A point for each name. `before` holds those of the last drawing."""
    if not any(name in before for name in names):
        # Stretched to the square panel, in which a small fleet leaves room for newcomers.
        points = place(range(len(names)), links.tolist())
        points /= np.maximum(abs(points).max(axis=0), 0.5)
        return points * min(0.92, 0.5 + 0.04 * len(names))
    points = np.array([before.get(name, (np.nan, np.nan)) for name in names])
    for newcomer in np.flatnonzero(np.isnan(points[:, 0])):
        points[newcomer] = _free_spot(points, links, int(newcomer))
    return points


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
