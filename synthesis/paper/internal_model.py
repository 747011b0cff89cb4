"""The internal model  p⁺ = S p + Bp v,  u = Γ p + Dp v,  which takes the disturbance out of the problem."""

from dataclasses import dataclass

import numpy as np

from flockstep.fleet.system import Array, Hints
from flockstep.synthesis.causes import why_blocked
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.numerics.feedback import Tuning, observer_gain
from flockstep.synthesis.numerics.regulator_equations import Solution, solve_regulator
from flockstep.synthesis.numerics.scaling import balanced
from flockstep.synthesis.numerics.spectrum import format_eigenvalue, radius
from flockstep.synthesis.numerics.structure import undetectable_mode, unstabilizable_mode
from flockstep.synthesis.paper.exosystem import Disturbed, tone_units


@dataclass(frozen=True, eq=False)
class Compensated:
    """A plant behind its internal model:  x̄⁺ = A x̄ + B v,  y = C x̄,  z − steady_z·p = Cz x̄.

    With an internal model of our own, v = −cancel·p̄ + (u', 0) makes p̄ = p − ω decay and hides it from y,
    so feedback is designed for the bare plant. With the user's, `cancel` is None.
    """

    plant: Disturbed
    Pi: Array
    Gamma: Array
    Bp: Array
    Dp: Array
    A: Array
    B: Array
    C: Array
    Cz: Array
    steady_z: Array
    cancel: Array | None

    def core(self) -> tuple[Array, Array, Array]:
        """The (A, B, C) that feedback is designed for."""
        source = self if self.cancel is None else self.plant
        return source.A, source.B, source.C

    def units(self) -> Array:
        """The natural size of each state of x̄."""
        return balanced(self.A, self.B, self.C).states

    def as_input(self, gain: Array) -> Array:
        """A gain into the core's input, as one into v."""
        return np.pad(gain, ((0, self.B.shape[1] - len(gain)), (0, 0)))

    def as_feedback(self, gain: Array) -> Array:
        """A state feedback of the core, as one from x̄ to v."""
        return gain if self.cancel is None else np.hstack([self.as_input(gain), self.cancel])

    def observer(self, tuning: Tuning) -> Array:
        """L for A − L Cz."""
        if self.cancel is None:
            return observer_gain(self.Cz, self.A, self.units(), tuning)
        # The error of x̄ is that of (x − Πω, −ω), and (x, ω) is far better scaled where Π is large.
        L, n = observer_gain(*self.plant.joint(), tuning), len(self.Pi)
        return np.vstack([L[:n] - self.Pi @ L[n:], -L[n:]])


def is_given(hints: Hints) -> bool:
    return not (hints.Gamma is None and hints.Bp is None and hints.Dp is None)


def compensate(plant: Disturbed, hints: Hints, decay: float, checklist: Checklist) -> Compensated:
    solution = solve_regulator(plant.A, plant.B, plant.C, plant.E, plant.G, plant.S)
    _check_solvable(plant, solution, checklist)
    checklist.stop_if_failed()
    if is_given(hints):
        return _given(plant, solution, hints, decay, checklist)
    S, Pi, Gamma = plant.S, solution.Pi, solution.Gamma
    w, m = len(S), len(Gamma)
    Bp, Dp, cancel = _input_gain(plant, solution.Pi, Gamma, decay), np.eye(m), Gamma
    if Bp is None:
        # Γ shows part of p faintly or not at all, so v gets further channels that steer p directly.
        Bp, Dp = np.eye(w, m + w, m), np.eye(m, m + w)
        cancel = np.vstack([Gamma, S - min(0.5, decay) * np.eye(w)])
    return _assembled(plant, Pi, Gamma, Bp, Dp, plant.Cz @ Pi + plant.Gz, cancel)


def _input_gain(plant: Disturbed, Pi: Array, Gamma: Array, decay: float) -> Array | None:
    """A moderate Bp that brings S − Bp Γ within the radius `decay`, if there is one."""
    if not plant.S.size:
        return Gamma.T
    scaled = balanced(plant.A, plant.B, plant.C)
    inputs = scaled.inputs
    # Beside Π, a Γ that is only round-off stays as small as it is.
    units = tone_units(plant.S, np.vstack([Gamma / inputs[:, None], 1e-4 * Pi / scaled.states[:, None]]))
    S, seen = plant.S * units / units[:, None], Gamma * units / inputs[:, None]
    # A faint row of Γ would get a huge gain, and u would be the small difference of huge numbers.
    U, sigma, _ = np.linalg.svd(seen, full_matrices=False)
    strong = U[:, sigma > 0.01 * sigma[0]].T
    gain = observer_gain(strong @ seen, S, None, Tuning(decay=decay)) @ strong
    if radius(S - gain @ seen) > decay + 1e-6 or abs(gain).max() > 100:
        return None
    return np.asarray(units[:, None] * gain / inputs)


def _assembled(
    plant: Disturbed, Pi: Array, Gamma: Array, Bp: Array, Dp: Array, steady_z: Array, cancel: Array | None
) -> Compensated:
    n, w = len(plant.A), len(plant.S)
    steady_z = np.vstack([np.zeros((plant.outputs, w)), steady_z[plant.outputs :]])  # CΠ + G = 0
    A = np.block([[plant.A, plant.B @ Gamma], [np.zeros((w, n)), plant.S]])
    Cz = np.hstack([plant.Cz, -steady_z])
    B = np.vstack([plant.B @ Dp, Bp])
    return Compensated(plant, Pi, Gamma, Bp, Dp, A, B, Cz[: plant.outputs], Cz, steady_z, cancel)


def _check_solvable(plant: Disturbed, solution: Solution, checklist: Checklist) -> None:
    assumption = "the regulator equations have a solution"
    if solution.blocked is None:
        detail = f"residual {solution.residual:.0e}" if plant.S.size else "no disturbance"
        checklist.passed(assumption, detail)
        return
    cause, remedy = why_blocked(plant, solution.blocked)
    problem = (
        f"no input can cancel the disturbance at the eigenvalue {format_eigenvalue(solution.blocked)} of S "
        f"(the regulator equations have no solution), because {cause}"
    )
    checklist.failed(assumption, "S", problem, f"{remedy}, or leave that frequency out.")


def _given(
    plant: Disturbed, solution: Solution, hints: Hints, decay: float, checklist: Checklist
) -> Compensated:
    """The user's Γ, Bp and Dp. Such a Γ need not solve the regulator equations."""
    (n, m), w = plant.B.shape, len(plant.S)
    inputs = m if hints.Dp is None else max(1, hints.Dp.size // m)
    Gamma = checklist.shaped("design.Gamma", hints.Gamma, m, w, "the inputs by the states of S")
    Bp = checklist.shaped("design.Bp", hints.Bp, w, inputs, "the states of S by the columns of Dp")
    Dp = checklist.shaped("design.Dp", hints.Dp, m, inputs, "a row for each input")
    checklist.stop_if_failed()
    Gamma = solution.Gamma if Gamma is None else Gamma
    Dp = np.eye(m) if Dp is None else Dp
    if Bp is None:
        Bp = _input_gain(plant, solution.Pi, Gamma, decay)
        Bp = observer_gain(Gamma, plant.S, None, Tuning(decay=decay)) if Bp is None else Bp
        Bp = Bp @ Dp if np.linalg.matrix_rank(Dp) == m else Bp @ np.eye(m, inputs)
    bare = _assembled(plant, solution.Pi, Gamma, Bp, Dp, plant.Gz, None)
    E = np.vstack([plant.E, np.zeros((w, w))])
    steady = solve_regulator(bare.A, np.zeros((n + w, 0)), bare.C, E, plant.G, plant.S)
    # In the steady state x = Π₁ω and p = Π₂ω, so z is steady_z·p with steady_z·Π₂ = Cz Π₁ + Gz.
    steady_z = (plant.Cz @ steady.Pi[:n] + plant.Gz) @ np.linalg.pinv(steady.Pi[n:])
    result = _assembled(plant, steady.Pi[:n], Gamma, Bp, Dp, steady_z, None)
    units = result.units()
    for assumption, mode, problem in (
        ("can cancel the disturbance", steady.blocked, "cannot cancel the disturbance at"),
        (
            "is stabilizable",
            unstabilizable_mode(result.A, result.B, units),
            "is not stabilizable: v cannot move",
        ),
        ("is detectable", undetectable_mode(result.Cz, result.A, units), "is not detectable: nothing shows"),
    ):
        if mode is None:
            checklist.passed(f"the given internal model {assumption}")
        else:
            checklist.failed(
                f"the given internal model {assumption}",
                "design",
                f"the plant with the given internal model {problem} the eigenvalue {format_eigenvalue(mode)}",
                "Correct Gamma, Bp and Dp, or leave all three out to have them designed.",
            )
    checklist.stop_if_failed()
    return result
