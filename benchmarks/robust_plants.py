"""How the robust method does on published plants that differ from their models.

Each design must stand ±30% of gain with a tick of delay. A chain has an agent at each corner of that: every
input weak or strong, with the delay and without. Each has a constant load that the model does not declare.
"""

import time
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import flockstep
from flockstep.synthesis.margins import GainMargin

TICKS, TOLERANCE, GAIN = 4000, 1e-6, 0.3
HEADING = [
    "plant",
    "gain margin",
    "delay, ticks",
    "disk",
    "peak input",
    "ticks to 1e-6",
    "last error",
    "design, s",
]
_LOAD = 0.1
"""As a share of the peak input that the nominal plant needs, since the inputs' units differ widely."""


class RobustRow(NamedTuple):
    """`ticks` is from when every corner stays within the tolerance. `notes` are check's messages."""

    plant: str
    full_state: bool = False
    gain: list[float | None] | None = None
    delay: float | None = None
    disk: float | None = None
    peak_input: float | None = None
    ticks: int | None = None
    error: float | None = None
    seconds: float | None = None
    notes: tuple[str, ...] = ()

    def cells(self) -> list[str]:
        name = self.plant + " (Cm = I)" * self.full_state
        if self.gain is None:
            return [name, "refused", *["-"] * (len(HEADING) - 2)]
        margin = GainMargin(self.gain[0] or 0.0, self.gain[1] or np.inf)
        delay = "any" if self.delay is None else f"{self.delay:.0f}"
        figures = f"{self.disk:.2f}", f"{self.peak_input:.2g}", str(self.ticks or "-"), f"{self.error:.1e}"
        return [name, str(margin), delay, *figures, f"{self.seconds:.1f}"]


def measure(name: str, plant: dict[str, Any], *, full_state: bool = False) -> RobustRow:
    """A plant that is not detectable from its outputs is given Cm = I. All agents start at rest."""
    dt, (states, inputs) = plant["dt"], np.shape(plant["B"])
    model = {key: plant[key] for key in ("A", "B", "C", "time")} | {
        "uncertainty": {"gain": GAIN, "delay": dt}
    }
    rest = {"x0": np.zeros(states)}
    nominal = flockstep.Scenario(
        models={"plant": model | ({"Cm": np.eye(states)} if full_state else {})},
        agents=[rest],
        graph={"kind": "chain"},
        reference={"constant": 1},
        dt=dt,
        ticks=TICKS,
        tolerance=TOLERANCE,
    )
    began = time.perf_counter()
    try:
        review = flockstep.design(nominal).review
    except flockstep.ScenarioError as error:
        if not full_state and "not detectable" in str(error):
            return measure(name, plant, full_state=True)
        return RobustRow(name, full_state, notes=tuple(map(str, error.faults)))
    seconds, found = time.perf_counter() - began, review["models"]["plant"]
    margins, peaks = found["margins"], np.array(found["peak_input"], float)
    assert margins is not None
    corners = [
        rest | {"w0": _LOAD * peaks, "actual": {"gain": gains, "delay": delay, "disturbances": [{"hz": 0}]}}
        for gains in product((1 - GAIN, 1 + GAIN), repeat=inputs)
        for delay in (0, dt)
    ]
    result = flockstep.simulate(nominal.replace(agents=corners))
    return RobustRow(
        name,
        full_state,
        margins["gain"],
        None if margins["delay"] is None else margins["delay"] / dt,
        margins["disk"],
        float(peaks.max()),
        result.settled_at if result.error[-1] <= TOLERANCE else None,
        float(result.error[-1]),
        seconds,
        tuple(dict.fromkeys([*review["warnings"], *result.summary["warnings"]])),
    )
