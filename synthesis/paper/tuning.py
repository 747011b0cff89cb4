"""Choosing among designs by how they do in closed loop."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from flockstep.fleet.system import Array
from flockstep.law.linear import LinearLaw
from flockstep.synthesis.numerics.feedback import DECAY, Tuning
from flockstep.synthesis.numerics.spectrum import is_schur
from flockstep.synthesis.trial import Trial

Gain = Callable[[Tuning], Array]
Tunings = tuple[Tuning, Tuning]
"""The feedback's and the observer's."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """One design among those that tuning compares.

    `radii` are those of the loops that theory says the whole falls into.
    """

    method: str
    law: LinearLaw
    matrices: dict[str, Array]
    radii: dict[str, float]
    trial: Trial

    @property
    def works(self) -> bool:
        return self.trial.converges and all(map(is_schur, self.radii.values()))

    def is_good(self, decay: float | None) -> bool:
        """Good enough that a search is not worth its time."""
        trial = self.trial
        quick = trial.ticks <= 750 * _slowdown(decay) and not self._misses(decay)
        return self.works and quick and trial.peak <= 300 and trial.noise <= 10 and trial.effort <= 1e5

    def _misses(self, decay: float | None) -> bool:
        return decay is not None and max(self.radii["feedback"], self.radii["observer"]) > decay + 1e-6

    def cost(self, decay: float | None) -> float:
        """In decades of settling time. Twice as slow is a fair price for a peak 30 times lower."""
        if not self.works:
            return np.inf
        trial = self.trial
        return float(
            np.log10(max(trial.ticks, 300 * _slowdown(decay)))
            + np.log10(max(trial.ticks / (900 * _slowdown(decay)), 1))  # a run has 1000 by default
            + 0.2 * np.log10(max(trial.peak, 1))
            + 0.08 * np.log10(max(trial.effort, 1))
            + 0.2 * np.log10(max(trial.noise, 1))
            + 2.0 * np.log10(max(trial.floor / 1e-7, 1))
            + 2.0 * self._misses(decay)
        )


def _slowdown(decay: float | None) -> float:
    """How many times slower than the default the user asked the design to be."""
    return max(1.0, (1 - DECAY) / (1 - (decay or DECAY)))


def first_tuning(decay: float | None) -> Tuning:
    """A horizon of a fifth of the time constant puts most poles a little inside the radius by itself."""
    decay = decay or DECAY
    return Tuning(max(0.2 / (1 - decay), 1.5), decay)


def tune(
    feedback: Gain, observer: Gain, build: Callable[[Array, Array], Candidate], decay: float | None
) -> Candidate:
    """The default design if it is good, and otherwise the best that a short coordinate search finds."""
    feedback, observer = cache(feedback), cache(observer)
    built: dict[bytes, Candidate] = {}

    def candidate(tunings: Tunings) -> Candidate:
        F, L = feedback(tunings[0]), observer(tunings[1])
        if (key := F.tobytes() + L.tobytes()) not in built:
            built[key] = build(F, L)
        return built[key]

    tunings = first_tuning(decay), first_tuning(decay)
    best = candidate(tunings)
    # A trial costs the square of the order or more, and a design should not keep anyone waiting.
    allowance = np.clip(4e5 / len(best.law.A) ** 2, 5, 40)
    # The first change helps most often, so it is worth a look even where the design will do.
    look = best.trial.peak > 10 or best.trial.ticks > 500 * _slowdown(decay)
    for changes in _trial_sequences(first_tuning(decay)):
        for change in changes:
            if (best.is_good(decay) and not look) or len(built) >= allowance:
                return best
            before, look = best.cost(decay), False
            options = [option for option in _moved(tunings, change) if option != tunings]
            costs = {option: candidate(option).cost(decay) for option in options}
            if min(costs.values(), default=before) < before - 0.02:
                tunings = min(costs, key=costs.__getitem__)
                best = candidate(tunings)
            elif min(costs.values(), default=before) > before + 0.02:
                break
    return best


def _trial_sequences(tuning: Tuning) -> list[list[dict[str, Any]]]:
    """Changes of tuning to try. Each sequence is followed until a change does harm."""
    slower = [decay for decay in (0.9, 0.98, 0.993, 0.998, 0.9995, 0.9999) if decay > tuning.decay]
    return [
        [{"horizon": max(tuning.horizon / 4, 1.0)}],
        [{"plain": True}],
        [{"horizon": 4 * tuning.horizon}, {"horizon": 16 * tuning.horizon}],
        [{"decay": decay} for decay in slower],
        [{"decay": decay, "horizon": 1 / (1 - decay)} for decay in slower],
        [{"budget": 1e3}, {"budget": 1e1}],
        [{"budget": 1e9}],
    ]


def _moved(tunings: Tunings, change: dict[str, Any]) -> list[Tunings]:
    feedback, observer = (replace(tuning, **change) for tuning in tunings)
    return [(feedback, observer), (feedback, tunings[1]), (tunings[0], observer)]
