"""One plant's file, from reading it to the text of its model."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flockstep.agent.plants.files import read_plant_file
from flockstep.agent.plants.simulator import Simulator, SimulatorError
from flockstep.common.callbacks import ignore
from flockstep.common.errors import Fault, InputError, counted, listed
from flockstep.fleet.system import Array, Parameters
from flockstep.modelling.causes import cause_of
from flockstep.modelling.comparison import PARTED, Difference, SideBySide
from flockstep.modelling.derivatives import from_derivatives
from flockstep.modelling.dynamics import TooManyStatesError
from flockstep.modelling.model import LinearModel, NoModelError, steerable
from flockstep.modelling.model_file import model_text
from flockstep.modelling.response import from_response
from flockstep.scenario import limits

_MOST_FOR_A_RESPONSE = 1000
"""The states of a MuJoCo model that is run for its response, which takes thousands of ticks."""


class Linearized(NamedTuple):
    """A model's file, with what its user should know of it."""

    text: str
    findings: list[str]
    warnings: list[str]


def linearize(
    path: Path,
    dt: float,
    inputs: Sequence[str] = (),
    outputs: Sequence[str] = (),
    u0: Sequence[float] = (),
    on_stage: Callable[[str], object] = ignore,
    parameters: Parameters | None = None,
    interface: str = "",
) -> Linearized:
    """Runs the plant's code. Raises InputError."""
    simulator = read_plant_file(path, parameters, interface)
    simulator.choose(inputs, outputs)
    for noun, count, most in (
        ("input", len(simulator.inputs), limits.ORDER),
        ("output", len(simulator.outputs), limits.MATRIX_SIDE),
    ):
        if count > most:
            problem = f"it has {counted(count, noun)}, and linearize takes at most {most:,}"
            raise simulator.refusal(problem, f"Choose some with --{noun}s.")
    u = _first_input(simulator, u0)
    try:
        with contextlib.closing(simulator), np.errstate(all="ignore"):
            on_stage("loading the plant")
            simulator.open(dt, 0.0, None)
            simulator.saves = simulator.keeps_its_state()
            on_stage("looking for its operating point and its model")
            model, comparison = _best_model(simulator, dt, u, fixed_input=bool(u0), may_choose=not outputs)
            findings = _findings(simulator, model, comparison.largest, dt)
            own = list(_warnings(simulator, model, comparison, dt))
            warnings = [*simulator.warnings, *own]
            remarks = [f"{path.name}, linearized by flockstep.", *findings[-2:]]
            remarks += (f"Warning: {warning}" for warning in warnings)
            return Linearized(model_text(simulator, model, dt, remarks), findings, warnings)
    except NoModelError as error:
        raise simulator.refusal(*error.args) from None
    except SimulatorError as error:
        remedy = "See that it runs in the tool that made it."
        raise simulator.refusal(f"the plant failed: {error}", remedy) from None


def _first_input(simulator: Simulator, given: Sequence[float]) -> Array:
    ports = simulator.inputs
    if given and len(given) != len(ports):
        problem = f"there {'is' if len(given) == 1 else 'are'} {counted(len(given), 'number')}"
        remedy = f"Give one for each input: {listed(port.name for port in ports)}."
        raise InputError(Fault("--u0", problem, remedy))
    for port, u in zip(ports, given, strict=False):
        if not (port.low <= u <= port.high and np.isfinite(u)):
            remedy = f"Give a finite number from {port.low:g} to {port.high:g}."
            raise InputError(Fault("--u0", f"{port.name} cannot be {u:g}", remedy))
    return np.array(given or [port.start for port in ports], float)


def _best_model(
    simulator: Simulator, dt: float, u: Array, *, fixed_input: bool, may_choose: bool
) -> tuple[LinearModel, SideBySide]:
    """Derivatives miss a part that is sampled, and find no rest beside a clock. A response may not."""
    starts = simulator.prepare(u, choose=may_choose)
    choose = may_choose and (len(simulator.outputs) > len(u) or bool(simulator.pose))
    found, failures = [], []
    has_derivatives = 0 < len(simulator.states) <= (np.inf if simulator.shows_all else limits.ORDER)
    ways = [partial(from_derivatives, simulator, dt, starts)] * has_derivatives
    for way in [*ways, partial(from_response, simulator)]:
        try:
            with simulator.idealized():
                model = way(u, fixed_input=fixed_input, choose=choose)
        except NoModelError as error:
            failures.append(error)
            is_too_large = isinstance(error, TooManyStatesError)
            if simulator.shows_all and not (is_too_large and len(simulator.states) <= _MOST_FOR_A_RESPONSE):
                break
            continue
        found.append((model, SideBySide(simulator, model)))
        if simulator.shows_all or found[0][1].misfit <= PARTED:
            break
    if not found:
        raise failures[0]
    is_better = len(found) > 1 and found[1][1].misfit < found[0][1].misfit / 2
    return found[-1] if is_better else found[0]


def _findings(simulator: Simulator, model: LinearModel, difference: Difference, dt: float) -> list[str]:
    def at(names: list[str], values: Array) -> str:
        named = zip(names, values, strict=True)
        return listed(f"{name} = {round(value, 12) + 0.0:.6g}" for name, value in named)

    states = counted(len(model.A), "state") + f" and {model.delay * dt:g} s of dead time" * bool(model.delay)
    source = "derivatives" if model.states else "response to pulses"
    source += ", and measures its state" * model.measures
    percent = float(f"{100 * difference.share:.2g}")
    apart = f"differ by up to {percent:g}%" if difference.share > 1e-5 else "agree"
    apart += " in the largest of them" * (difference.share > PARTED)
    apart = apart if difference.share < np.inf else "part"
    return [
        f"Inputs at the operating point: {at([port.name for port in simulator.inputs], model.point.u)}.",
        f"Outputs there: {at([simulator.outputs[j] for j in model.outputs], model.y0)}.",
        f"The model has {states}. It is made from the plant's {source}.",
        f"After steps of each input under feedback, the model and the plant {apart}.",
    ]


def _warnings(simulator: Simulator, model: LinearModel, comparison: SideBySide, dt: float) -> Iterator[str]:
    names, difference = [simulator.outputs[j] for j in model.outputs], comparison.largest
    is_steerable = len(steerable(model.A, model.B, model.C)) == len(names)
    if len(set(model.blocked) & set(simulator.pose[:2])) == 1 and set(model.blocked) & set(simulator.outputs):
        yield _cannot_move(simulator.pose, model.blocked)
    if left_out := [name for name in simulator.outputs if name not in (*names, *model.blocked)]:
        yield (
            f"{counted(len(simulator.inputs), 'input')} cannot set {len(simulator.outputs)} outputs, so the "
            f"model has {listed(names)} and leaves out {listed(left_out)}. Choose others with --outputs."
        )
    elif not is_steerable:
        still = [name for name, row in zip(names, model.C, strict=True) if not row.any()]
        yield (
            f"constant inputs cannot set {listed(names)} freely, which the robust method needs"
            + f": no input moves {listed(still)}" * bool(still)
            + ". Choose fewer or other --outputs."
        )
    # Feedback cannot hold outputs that the inputs cannot set.
    if is_steerable and (cause := cause_of(simulator, comparison)):
        stepped = simulator.inputs[difference.input].name
        step = f"{difference.tick * dt:.3g} s after a step of {difference.step:+.3g} at {stepped}"
        what = f"{names[difference.output]} differs from the model's by {difference.share:.0%}"
        if difference.share == np.inf:
            what = "the plant fails" + f" ({comparison.failure})" * bool(comparison.failure)
        why, remedy = cause
        yield f"the plant and the model part under feedback: {step}, {what}. The cause is {why}. {remedy}"
    if not simulator.saves:
        yield (
            "this FMU cannot save its state, so an agent that is restarted starts its plant again, and a run "
            "commits every tick. Export it with canGetAndSetFMUstate and canSerializeFMUstate."
        )


def _cannot_move(pose: Sequence[str], blocked: list[str]) -> str:
    free = ",".join(name for name in pose if name not in blocked)
    turn = " or turn on the spot" * (pose[2] in blocked)
    return (
        f"this vehicle cannot move sideways{turn}, so a linear model cannot set {listed(blocked)}. Use "
        f"--outputs {free} to drive along the line of its first heading. For paths in the plane, write a "
        "plant of your own, whose output is a point ahead of the axle and whose input is its velocity."
    )
