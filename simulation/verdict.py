"""The verdict, kept up to date tick by tick in constant memory."""

import numpy as np

from flockstep.fleet.criterion import SETTLING_TICKS, allowed_error, magnitude
from flockstep.recording.format import Block, VerdictRecord

# Long rings amplify a transient by many orders and still settle, so only a vast error is divergence.
DIVERGED = 1e30
_OVERFLOWING = 1e150


class Verdict(VerdictRecord):
    """Whether a fleet has synchronized or diverged, from the blocks that it has seen."""

    diverged_signals = "outputs"

    def see(self, block: Block) -> None:
        size = magnitude(block.y)
        if self.scale is None:
            self.scale = max(1.0, float(size[0]), float(block.error[0]))
        # Written so that NaN counts as wild.
        bounded = (block.error <= DIVERGED * self.scale) & (size <= _OVERFLOWING)
        # A growing disturbance that happens to cancel to the last bit shows in the inputs alone.
        inputs = np.fmax.reduce(np.abs(block.u), axis=(1, 2))
        wild = np.flatnonzero(~bounded | (inputs / DIVERGED > np.maximum(size, self.scale)))
        if len(wild) and self.diverged_at is None:
            self.diverged_at = int(block.ticks[wild[0]])
            self.diverged_signals = "inputs" if bounded[wild[0]] else "outputs"
        outside = np.flatnonzero(~(block.error <= allowed_error(self.tolerance, size)))
        if len(outside):
            self.calm_since = int(block.ticks[outside[-1]]) + 1
        self.ticks = int(block.ticks[-1]) + 1
        self.error = float(block.error[-1])
        self.peak = float(np.fmax.reduce(block.error, initial=self.peak))

    @property
    def label(self) -> str:
        if self.diverged_at is not None:
            return "diverged"
        calm = self.ticks - self.calm_since
        return "synchronized" if calm >= max(1, min(SETTLING_TICKS, self.ticks)) else "not synchronized"

    @property
    def settled_at(self) -> int | None:
        return self.calm_since if self.label == "synchronized" else None
