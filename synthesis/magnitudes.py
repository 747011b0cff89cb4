"""Numbers that are too large or too small for a design in float64."""

from collections.abc import Iterator

import numpy as np

from flockstep.fleet.system import Array, Reference, System
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.numerics.spectrum import MARGIN

IN_RANGE = "the design can be computed in float64"
_MOST_TICKS = 5 / MARGIN
"""A loop that takes longer to settle has a pole that counts as on the unit circle."""
_VAST = {"A": 1e16, "S": 1e16, "Cm": 1e16, "B": 1e50, "C": 1e50, "E": 1e50, "G": 1e50}
"""Beside 1e16, a 1 is lost in rounding. A mere unit is scaled away, until products of it overflow."""


def check_settling_time(system: System, checklist: Checklist) -> None:
    """Raises DesignError."""
    if (seconds := system.hints.settling_time) is not None and seconds > _MOST_TICKS * system.dt:
        problem = (
            f"{seconds:g} s is more than {_MOST_TICKS:g} ticks of {system.dt:g} s, and float64 cannot tell "
            "so slow a loop from one that never settles"
        )
        remedy = "Ask for less, or use a longer `dt`."
        raise checklist.refusal(IN_RANGE, "design.settling_time", problem, remedy)


def blame_magnitudes(given: System | Reference, checklist: Checklist) -> None:
    """Where a design failed and a matrix is far out of range, that is the cause, whichever test it upset."""
    if not checklist.faults or (found := next(_far_out(given), None)) is None:
        return
    key, size = found
    checklist.faults.clear()
    checklist.checks[:] = [check for check in checklist.checks if check["ok"]]
    problem = f"the design broke down numerically: the largest entry of {key}, as sampled, is {size:.3g}"
    checklist.failed(IN_RANGE, key, problem, "Choose units and a `dt` that bring the entries nearer to 1.")


def _far_out(given: System | Reference) -> Iterator[tuple[str, float]]:
    for key, vast in _VAST.items():
        matrix: Array | None = getattr(given, key, None)
        size = 0.0 if matrix is None else float(np.abs(matrix).max(initial=0.0))
        # A mode that is gone within a tick is harmless.
        if size > vast or (key in ("B", "C") and 0 < size < 1 / vast):
            yield key, size
