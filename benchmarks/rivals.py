"""Driving the peers, and checking that they did flockstep's job."""

import contextlib
import importlib.util
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.commands import Footprint
from benchmarks.peers.job import Array, Job, Work
from benchmarks.processes import BenchmarkError, Program, mean_pss, scratch, started
from flockstep.deploy.local.launcher import ONE_THREAD

AGREEMENT = 1e-6
"""The peers add in another order, and a ring of integrator chains amplifies that rounding."""

_SETTLE = 0.3


class Peer(NamedTuple):
    name: str
    module: str
    package: str
    blas_threads: int = 1

    @property
    def missing(self) -> str | None:
        if importlib.util.find_spec(self.package) is not None:
            return None
        return f"Skipped a peer: the package `{self.package}` is not installed. `make bench` installs it."


FLOOR = Peer("floor", "floor", "zmq")
HELICS_HUB = Peer("HELICS with a hub", "helics_hub", "helics")
HELICS_RING = Peer("HELICS, neighbours only", "helics_ring", "helics")
MOSAIK = Peer("mosaik", "mosaik_world", "mosaik")
CONTROL = Peer("python-control, one thread", "closed_loop", "control")
THREADED_CONTROL = Peer("python-control, all cores", "closed_loop", "control", len(os.sched_getaffinity(0)))


@contextlib.contextmanager
def working(peer: Peer, job: Job, ticks: int, *options: object) -> Iterator[tuple[Program, Path]]:
    """Gives the running peer, and where its work will be."""
    with scratch() as folder:
        given, out = folder / "job.npz", folder / "work.npz"
        job.save(given)
        words = [sys.executable, "-m", f"benchmarks.peers.{peer.module}", given, out, ticks, *options]
        # flockstep limits its own BLAS threads, since idle ones slow a fleet of processes.
        with started(peer.name, words, env=dict.fromkeys(ONE_THREAD, str(peer.blas_threads))) as program:
            yield program, out


def first_tick(program: Program) -> list[int]:
    """Wait until every agent has done one tick, and give their pids."""
    note = program.folder / "ticking"
    program.until("its first tick", note.exists)
    return [int(pid) for pid in note.read_text().split()]


def work(peer: Peer, job: Job, ticks: int, *options: object) -> Work:
    with working(peer, job, ticks, *options) as (program, out):
        program.finish()
        return Work.load(out)


def watched_work(peer: Peer, job: Job, ticks: int, *options: object) -> tuple[Work, Footprint]:
    """Reading the memory takes time from the peer, so only the marks after that are kept."""
    with working(peer, job, ticks, *options) as (program, out):
        pids = first_tick(program)
        startup = time.monotonic() - program.began
        time.sleep(_SETTLE)
        pss = mean_pss(pids)
        undisturbed = time.monotonic()
        program.finish()
        done = Work.load(out)
    marks = done.marks[done.marks[:, 1] > undisturbed]
    if len(marks) < 2:
        raise BenchmarkError(f"{peer.name} ended before its memory was read; use a larger --length")
    return Work(done.records, marks), Footprint(startup, pss)


def rate(done: Work) -> float:
    ticks, seconds = done.marks[-1] - done.marks[0]
    return float(ticks / seconds)


def require_agreement(name: str, theirs: Array, ours: Array) -> float:
    """The largest difference in any y or u, relative to the largest value of its tick."""
    if theirs.shape != ours.shape:
        raise BenchmarkError(f"{name} gave outputs of shape {theirs.shape}, and flockstep {ours.shape}")
    difference = float((np.abs(theirs - ours).max(axis=(1, 2)) / np.abs(ours).max(axis=(1, 2))).max())
    if not difference <= AGREEMENT:
        raise BenchmarkError(
            f"the outputs of {name} differ from flockstep's by {difference:.1e} of their size"
        )
    return difference
