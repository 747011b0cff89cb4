"""`Result`: a recording as numpy arrays."""

import shutil
import tempfile
import weakref
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flockstep.common.errors import Fault, RecordingError
from flockstep.fleet.system import Array
from flockstep.recording.reader import Reader
from flockstep.simulation.lifecycle import read

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOAD_AT_ONCE = 10**7


class Scratch:
    """A temporary folder, which is removed once nothing refers to it."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="flockstep-"))
        # TemporaryDirectory would warn when it is left to the garbage collector.
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)


class _Samples(NamedTuple):
    """A recording's arrays."""

    error: Array
    y: Array
    u: Array
    yr: Array | None
    member: NDArray[np.bool_]


class Result:
    """What a run did. Get one from `simulate`, `run`, `launch` or `open_recording`.

    A very large recording's arrays are read on first use.

    Attributes:
        verdict: "synchronized", "not synchronized", "diverged" or "failed".
        ticks: The number of ticks that were run.
        peak: The largest error.
        spread: The largest spread of y − offset across the members, at any tick.
        closest: In a formation, the closest approach as a dict of `distance`, `ids` and `tick`; else None.
        settled_at: The tick from which the fleet stayed synchronized, or None.
        agents: The ids of all who were ever members, in the order of the arrays' second axis.
        summary: What `--json` prints, with the events and warnings.
        recording: The file, or None where the run was given no `out`.
    """

    def __init__(self, path: Path | bytes, scratch: "Scratch | None" = None) -> None:
        self._source = path if isinstance(path, bytes) else path.absolute()
        self._scratch = scratch
        self.recording = None if scratch or isinstance(path, bytes) else path
        with read(path) as reader:
            self._header = reader.meta("header")
            self.summary = reader.summary() | {"recording": str(path) if self.recording else None}
            self.verdict = self.summary["verdict"]
            self.ticks = reader.ticks
            self.peak: float = np.inf if self.summary["peak"] is None else self.summary["peak"]
            self.spread: float = np.inf if self.summary["spread"] is None else self.summary["spread"]
            self.closest = self.summary["closest"]
            self.settled_at = self.summary["settled_at"]
            self.agents = tuple(reader.agents)
            self._every, self._widths = reader.every, (reader.outputs, reader.inputs)
            if reader.samples * len(self.agents) * sum(self._widths) <= _LOAD_AT_ONCE:
                self._samples = self._read(reader)

    @property
    def synchronized(self) -> bool:
        """Whether the verdict is "synchronized"."""
        return self.verdict == "synchronized"

    @property
    def tick(self) -> NDArray[np.int64]:
        """The tick of each sample: every one, or every Nth with `record_every`."""
        return np.arange(0, self.ticks, self._every)

    @property
    def time(self) -> Array:
        """The time of each sample, in seconds."""
        return self.tick.astype(np.float64) * float(self._header["dt"])

    @property
    def error(self) -> Array:
        """The error of each sample. Where ticks are skipped, it is the largest since the sample before."""
        return self._samples.error

    @property
    def y(self) -> Array:
        """The outputs, as (samples, agents, outputs), with NaN while an agent is no member."""
        return self._samples.y

    @property
    def u(self) -> Array:
        """The inputs, as (samples, agents, inputs), with NaN also for inputs that an agent lacks."""
        return self._samples.u

    @property
    def yr(self) -> Array | None:
        """The reference, as (samples, outputs), or None where there is none."""
        return self._samples.yr

    def table(self) -> dict[str, NDArray[Any]]:
        """Columns for `pandas.DataFrame`, a row per tick and member: tick, time, agent, y1.., u1.., yr1.."""
        rows, agents = np.nonzero(self._samples.member)
        ids = np.array(self.agents, object)
        columns = {"tick": self.tick[rows], "time": self.time[rows], "agent": ids[agents]}
        signals = {"y": self.y[rows, agents], "u": self.u[rows, agents]}
        for letter, values in (signals | ({} if self.yr is None else {"yr": self.yr[rows]})).items():
            columns |= {f"{letter}{i}": column for i, column in enumerate(values.T, 1)}
        return columns

    def plot(self) -> "Figure":
        """A matplotlib figure of the outputs, inputs, error and graph, as `flockstep report` draws it."""
        from flockstep.figures.composition import overview

        with self._reopened() as reader:
            return overview(reader)

    def __repr__(self) -> str:
        return f"<Result: {self.verdict}, {len(self.agents)} agents, {self.ticks} ticks>"

    @cached_property
    def _samples(self) -> _Samples:
        with self._reopened() as reader:
            return self._read(reader)

    def _reopened(self) -> Reader:
        reader = read(self._source)
        if reader.meta("header") != self._header:
            reader.close()
            remedy = "Give each run its own `out`."
            raise RecordingError(Fault(str(reader.path), "another run has overwritten it", remedy))
        return reader

    def _read(self, reader: Reader) -> _Samples:
        count, place = -(-self.ticks // self._every), {name: i for i, name in enumerate(self.agents)}
        y, u = (np.full((count, len(place), width), np.nan) for width in self._widths)
        error, yr = np.empty(count), np.empty((count, reader.outputs)) if reader.has_reference else None
        member = np.zeros((count, len(place)), bool)
        for block in reader.blocks():
            # The run may have gone on since this result was made.
            if (first := int(block.ticks[0]) // self._every) >= count:
                break
            # Ticks that were in the journal then may now be part of a longer block.
            block = block.take(slice(count - first))
            rows = slice(first, first + len(block.ticks))
            columns = [place[name] for name in block.membership.members]
            error[rows], member[rows, columns] = block.error, True
            y[rows, columns], u[rows, columns, : block.u.shape[2]] = block.y, block.u
            if yr is not None:
                yr[rows] = block.yr
        return _Samples(error, y, u, yr, member)


def open_recording(path: str | PathLike[str]) -> Result:
    """The result in a recording, as far as it goes: the run may still be writing it.

    Args:
        path: The `.flock` file.
    """
    return Result(Path(path))
