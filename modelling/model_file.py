"""A linear model as a YAML file that a person can read, and that a scenario can name."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import yaml

from flockstep.agent.plants.simulator import Simulator
from flockstep.fleet.system import Array
from flockstep.modelling.model import LinearModel
from flockstep.scenario.reading import printable

_DIGITS = 7
_FAR = 1000
"""Times an input's scale. A scenario has limits for all inputs or for none."""


def model_text(simulator: Simulator, model: LinearModel, dt: float, remarks: Iterable[str]) -> str:
    inputs, outputs = [port.name for port in simulator.inputs], [simulator.outputs[j] for j in model.outputs]
    states = [simulator.states[i] for i in model.states]
    earlier = ["an earlier input or output"] * (len(model.A) - len(states))
    rows = [*states, *earlier] if states else []
    same = np.eye(len(model.A))
    lines = [f"# {line}" for remark in remarks for line in textwrap.wrap(printable(remark), 108)]
    lines += [
        "#",
        "#   x⁺ = A x + B (u − u0),   y = y0 + C x"
        + ",   and x is the state less that at rest" * bool(states),
        f"dt: {_number(dt, 15)}",
        "design: {method: robust}",
        "start: rest",
        f"u0: {_row(model.point.u, 12)}",
        f"y0: {_row(np.where(abs(model.y0) < 1e-12, 0, model.y0), 12)}",
        *_limits(simulator, model.point.u),
    ]
    if model.x_max:
        bounds = _flow({states[i]: bound for i, bound in model.x_max.items()})
        lines.append(f"x_max: {bounds}  # rad; the plan keeps these angles small")
    if model.delay:
        lines.append(f"delay: {_number(model.delay * dt, 12)}")
    # A finely sampled plant has its rates in the last digits of A.
    lines += _matrix("A", same + _rounded(model.A - same), rows, 13)
    lines += _matrix("B", model.B, rows) + _matrix("C", model.C, outputs)
    if model.measures:
        lines += _matrix("Cm", same[: len(states)], states)
    lines += ["variables:  # for --plant", f"  inputs: {_flow(inputs)}", f"  outputs: {_flow(outputs)}"]
    if any(units := [simulator.units.get(name, "") for name in outputs]):
        lines.append(f"  units: {_flow(units)}")
    lines += (
        f"  {key}: {_flow(value).removesuffix('...').strip()}" for key, value in simulator.settings.items()
    )
    if model.point.x is not None:
        simulator.restart(model.point.u)
        listed = (model.point.x != simulator.state()) | np.isin(simulator.states, states)
        rest = {simulator.states[i]: _tidy(model.point.x[i]) for i in np.flatnonzero(listed)}
        lines += [f"  states: {_flow(states)}", f"  rest: {_flow(rest)}"]
    if model.point.settle:
        seconds = _number(model.point.settle * dt, 12)
        lines.append(f"  settle: {seconds}  # s at u0, to get to the operating point")
    if simulator.step:
        lines.append(f"  step: {_number(simulator.step, 15)}  # s for each call of the FMU")
    return "\n".join(lines) + "\n"


def _limits(simulator: Simulator, u0: Array) -> list[str]:
    declared, far = simulator.limits, _FAR * simulator.scales(u0)
    lines = []
    for key, limits, otherwise in zip(("u_min", "u_max"), declared, (u0 - far, u0 + far), strict=True):
        known = np.isfinite(limits)
        # u_max alone would mean ±u_max.
        if known.any() or (key == "u_min" and np.isfinite(declared).any()):
            remark = "  # what the file leaves open is set far off" * (not known.all())
            lines.append(f"{key}: {_row(np.where(known, limits, otherwise), 12)}{remark}")
    return lines


def _matrix(name: str, matrix: Array, rows: Sequence[str], digits: int = _DIGITS) -> list[str]:
    cells = [[_number(entry, digits) for entry in row] for row in matrix.tolist()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    remarks = [f"  # {printable(row)}" for row in rows] or [""] * len(cells)
    aligned = (", ".join(map(str.rjust, row, widths)) for row in cells)
    return [f"{name}:", *(f"  - [{row}]{remark}" for row, remark in zip(aligned, remarks, strict=True))]


def _row(values: Array, digits: int) -> str:
    return f"[{', '.join(_number(value, digits) for value in values.tolist())}]"


def _rounded(matrix: Array) -> Array:
    return np.array([[float(f"{entry:.{_DIGITS}g}") for entry in row] for row in matrix.tolist()])


def _tidy(value: float) -> float:
    return 0 if abs(value) < 1e-12 else float(f"{value:.12g}")


def _number(value: float, digits: int) -> str:
    """YAML 1.1 takes 1e-05 for text, and 1.0e-05 for a number."""
    text = f"{value + 0.0:.{digits}g}"
    return text.replace("e", ".0e") if "." not in text else text


def _flow(data: Any) -> str:
    text = yaml.safe_dump(data, default_flow_style=True, width=math.inf, allow_unicode=True, sort_keys=False)
    return text.strip()
