"""Graphs by name. Each has a spanning tree from its first agent."""

import math
from collections.abc import Iterator

import numpy as np

from flockstep.scenario import limits
from flockstep.scenario.reading import Invalid
from flockstep.scenario.schema import GraphKeys
from flockstep.scenario.spec import uniform


def pairs_of_kind(keys: GraphKeys, n: int, seed: int) -> Iterator[tuple[int, int]]:
    """(source, listener) by place in the fleet. A pair may come twice."""
    degree = min(keys.degree or 2, n - 1)
    each = {"complete": n - 1, "random": degree, "grid": 2}.get(keys.kind or "", 1)
    links = n * min(n - 1, each * (2 if keys.undirected else 1))
    if links > limits.LINKS:
        problem = f"this graph has about {links:,} links, and the limit is {limits.LINKS:,}"
        raise Invalid(problem, "Use a sparser kind, or fewer agents.")
    match keys.kind:
        case "ring":
            return ((i, (i + 1) % n) for i in range(n if n > 1 else 0))
        case "chain":
            return ((i - 1, i) for i in range(1, n))
        case "star":
            return ((0, i) for i in range(1, n))
        case "complete":
            return ((j, i) for i in range(n) for j in range(n) if i != j)
        case "grid":
            return _grid(n, keys.columns or math.isqrt(n - 1) + 1)
        case _:
            return _random(n, degree, seed if keys.seed is None else keys.seed)


def _grid(n: int, columns: int) -> Iterator[tuple[int, int]]:
    for i in range(n):
        if i % columns:
            yield i - 1, i
        if i >= columns:
            yield i - columns, i


def _random(n: int, degree: int, seed: int) -> Iterator[tuple[int, int]]:
    """Each agent listens to an earlier one, which makes the tree, and to `degree` − 1 drawn from all."""
    if not degree:
        return
    draws = (uniform(f"{seed}/graph", n * degree).reshape(n, degree) + 1) / 2
    listeners = np.arange(n)
    sources = (listeners[:, None] + 1 + (draws * (n - 1)).astype(int)) % n
    sources[:, 0] = (draws[:, 0] * listeners).astype(int)
    for listener, row in enumerate(sources.tolist()):
        yield from ((source, listener) for source in row if source != listener)
