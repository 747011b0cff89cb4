"""The nearest two of many points that move."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flockstep.fleet.system import Array

AXES = 3
"""A distance is taken over so many outputs, since those after them are mostly angles."""
_ALL_PAIRS_UP_TO = 24
_REACH = 1.4
"""Pairs are listed up to so many times the least distance. That is a few for each point."""
_VAST = 1e150


class NearestPair(NamedTuple):
    """The least distance, the row at which it is first reached, and the places of the two points."""

    distance: float
    row: int
    one: int
    other: int


class PairSearch:
    """An exact search that keeps a list of near pairs for as long as no other pair can have come near."""

    def __init__(self) -> None:
        self._listed_at = np.zeros((0, 0))
        self._pairs = np.zeros((0, 2), np.intp)
        self._least = 0.0

    def nearest(self, y: Array, below: float = np.inf) -> NearestPair | None:
        """For a y of (rows, points, outputs). None where no two come nearer than `below`."""
        points = y[:, :, :AXES]
        if not abs(points).max(initial=0.0) < _VAST:
            points = points[: (abs(points) < _VAST).all(axis=(1, 2)).argmin()]
        rows, count, axes = points.shape
        if count < 2 or not rows or not below:
            return None
        if axes == 1:
            found = _on_a_line(points[:, :, 0])
        elif count <= _ALL_PAIRS_UP_TO:
            found = _among(points, np.transpose(np.triu_indices(count, 1)))
        else:
            return self._by_lists(points, below)
        return found if found.distance < below else None

    def _by_lists(self, points: Array, below: float) -> NearestPair | None:
        best, row, span = None, 0, len(points)
        while row < len(points) and below:
            closing = self._closing(points[row : row + span])
            # Each pair that is not listed was further apart than the reach.
            is_covered = closing < _REACH * self._least - np.minimum(below, self._least + closing)
            covered = int(np.append(is_covered, False).argmin())
            if not covered:
                self._list(points[row])
                closing, covered = np.zeros(1), 1
            if self._least - closing[:covered].max() <= below * (1 + 1e-9):
                found = _among(points[row : row + covered], self._pairs)
                if found.distance < below:
                    best, below = found._replace(row=row + found.row), found.distance
            row, span = row + covered, 2 * covered
        return best

    def _closing(self, points: Array) -> Array:
        """At each row, the most by which a distance can have changed since the pairs were listed."""
        if self._listed_at.shape != points.shape[1:]:
            return np.full(len(points), np.inf)
        moved = points - self._listed_at
        moved -= moved[:, :1].copy()
        return np.asarray(2 * np.sqrt(np.einsum("rpa,rpa->rp", moved, moved).max(axis=1)))

    def _list(self, points: Array) -> None:
        from scipy.spatial import KDTree

        self._listed_at = points.copy()
        # Points that coincide would make the tree a list.
        order = np.lexsort(points.T)
        twins = np.flatnonzero((points[order[1:]] == points[order[:-1]]).all(axis=1))
        if len(twins):
            self._least, pairs = 0.0, np.column_stack([order[twins], order[twins + 1]])
        else:
            tree = KDTree(points, balanced_tree=False)
            self._least = float(tree.query(points, [2])[0].min())
            pairs = tree.query_pairs(_REACH * self._least, output_type="ndarray")
        self._pairs = pairs[np.lexsort(pairs.T[::-1])]


def _on_a_line(y: Array) -> NearestPair:
    gaps = np.diff(np.sort(y, axis=1), axis=1)
    row, place = np.unravel_index(gaps.argmin(), gaps.shape)
    one, other = sorted(np.argsort(y[row], kind="stable")[place : place + 2].tolist())
    return NearestPair(float(gaps[row, place]), int(row), one, other)


def _among(points: Array, pairs: NDArray[np.intp]) -> NearestPair:
    axes = np.moveaxis(points, 2, 0)
    squares = sum((axis[:, pairs[:, 0]] - axis[:, pairs[:, 1]]) ** 2 for axis in axes)
    distances = np.sqrt(squares)
    row, pair = np.unravel_index(distances.argmin(), distances.shape)
    return NearestPair(float(distances[row, pair]), int(row), *pairs[pair].tolist())
