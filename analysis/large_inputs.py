"""Inputs that are out of all proportion to the job, since the design took its pace from a fine `dt`."""

import math
from collections.abc import Iterator

import numpy as np

from flockstep.analysis.dry_run import DryRun
from flockstep.common.errors import Fault
from flockstep.fleet.outputs import input_name
from flockstep.fleet.system import Array, System
from flockstep.scenario.spec import Spec
from flockstep.synthesis.requirements import round_up

_ABSURD = 100.0
_FINE = 50
"""A `dt` is fine where the plant's own time has so many ticks."""
_USUAL_SECONDS = 1.0
_LONGEST = 2**30


def absurd_inputs(spec: Spec, played: DryRun) -> Iterator[Fault]:
    """Beside what holds the goal, and the constant input that would remove the error in the plant's time."""
    for name, peaks in played.peaks.items():
        system = spec.models[name]
        asked = system.hints.settling_time
        seconds = asked / 5 if asked else max(_USUAL_SECONDS, _time_constant(system))
        if system.operation.input_limits is not None or not _FINE <= seconds / spec.dt < math.inf:
            continue
        effect = _step_gains(system, min(seconds / spec.dt, _LONGEST))
        holding = abs(played.at_end[name] - system.u0).max(axis=0)
        ample = np.maximum(played.verdict.peak / effect, holding)
        ratios = np.array([peak.size for peak in peaks]) / ample
        if ratios[j := int(np.nan_to_num(ratios).argmax())] > _ABSURD:
            size, agent, tick = peaks[j]
            remedy = f"Write `design: {{settling_time: {round_up(5 * seconds):g}}}`, or give `u_max`."
            yield Fault(
                spec.locate(f"models.{name}"),
                f"at {tick * spec.dt:.4g} s, {input_name(system, j)} of agent {agent} is {size:.3g}, which "
                f"is absurd: {ample[j]:.2g} would remove the error in {seconds:.3g} s. The design's gains "
                f"follow from the fine `dt` of {spec.dt:g} s",
                "Write `design: {method: robust}`, and give `u_max`." if asked else remedy,
            )


def _time_constant(system: System) -> float:
    """That of the slowest mode that is no integrator."""
    modes = np.linalg.eigvals(system.A[: system.own_states, : system.own_states]).astype(complex)
    rates = abs(np.log(modes[abs(modes) > 0]))
    return float(system.dt / rates[rates > 1e-8].min(initial=np.inf))


def _step_gains(system: System, ticks: float) -> Array:
    """For each input, the most that a unit step of it moves an output, at ticks that double up to this."""
    A, x = system.A, system.B
    largest = abs(system.C @ x).max(axis=0)
    for _ in range(round(math.log2(ticks + system.dead_time.states))):
        x, A = x + A @ x, A @ A
        largest = np.fmax(largest, abs(system.C @ x).max(axis=0))
    return np.asarray(largest)
