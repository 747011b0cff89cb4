"""Recordings with whatever samples a test wants, written without a design or a run."""

import contextlib
from itertools import pairwise

import numpy as np

from flockstep.fleet.events import Link
from flockstep.fleet.graph import Graph
from flockstep.fleet.plant import CompiledPlant
from flockstep.law.paper import PaperLaw
from flockstep.recording.format import Block, Checkpoint, Membership, VerdictRecord, WarmupRecord
from flockstep.recording.writer import Writer


def ring(names, roots=None):
    names = list(names)
    sources = {name: {names[i - 1]: Link()} if len(names) > 1 else {} for i, name in enumerate(names)}
    return Graph(sources, roots and frozenset(roots))


def record(
    path, y, *, graph=None, u=None, yr=None, error=None, events=(), block=250, name="made up", **outcome
):
    """`y` is (ticks, agents, outputs), and the agents are a ring of 1, 2, ... unless there is a `graph`."""
    ticks, agents, outputs = y.shape
    u = -y if u is None else u
    graph = graph or ring(map(str, range(1, agents + 1)), None if yr is None else ["1"])
    if error is None:
        with np.errstate(all="ignore"):
            error = np.ptp(y, axis=1).max(axis=1)
    header = {"name": name, "dt": 0.1, "tolerance": 1e-6, "outputs": outputs, "has_reference": yr is not None}
    verdict = VerdictRecord(1e-6, diverged_at=outcome.pop("diverged_at", None))
    usual = {"verdict": "not synchronized", "error": 1.0, "peak": 1.0, "settled_at": None, "warnings": []}
    outcome = usual | {"ended": "completed", "reason": None} | outcome
    membership = Membership(0, graph, ("plant",) * agents, offsets=outcome.pop("offsets", {}))
    whole = Block(membership, np.arange(ticks), error, y, u, yr)
    with contextlib.closing(Writer(path)) as writer:
        writer.create(header, 1, None, force=True)
        writer.meta("scenario", {"models": {}})
        plant = CompiledPlant(np.zeros((1, 1)), 0, u.shape[2])
        sizes = {"inputs": u.shape[2], "outputs": outputs, "measured": outputs, "message": 0, "states": 1}
        writer.model(
            "plant", {}, plant, PaperLaw(matrix=np.zeros((1, 1)), degree_base=1.0, slices={}, **sizes)
        )
        for start, stop in pairwise([*range(0, ticks, block), ticks]):
            writer.block(whole.take(slice(start, stop)))
        for logged in events:
            writer.event(logged)
        writer.save(
            Checkpoint(
                ticks, np.zeros(0), outcome, ticks, verdict, WarmupRecord(), 0, 0.0, set(), {}, {}, {}
            ),
            membership,
        )
    return path
