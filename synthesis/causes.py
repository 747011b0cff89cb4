"""Why a plant cannot be controlled, in the names of its own states and outputs."""

from collections.abc import Sequence

import numpy as np

from flockstep.common.errors import listed
from flockstep.fleet.system import Array, System
from flockstep.synthesis.numerics.scaling import balanced
from flockstep.synthesis.numerics.spectrum import format_eigenvalue
from flockstep.synthesis.numerics.structure import supports, unseen_states
from flockstep.synthesis.paper.exosystem import Disturbed

_MOST_COMBINATIONS = 4
_RANK = 1e-13


def unmoved_states(system: System, units: Array) -> str:
    """Those that do not decay and that no input moves. `units` are the states' natural sizes."""
    return _states(system, unseen_states(system.B.T, system.A.T, 1 / units))


def hidden_states(system: System, A: Array, C: Array, units: Array) -> str:
    """Those of the system's, which come first in A, that do not decay and do not show in C x."""
    return _states(system, unseen_states(C, A, units))


def why_blocked(plant: System | Disturbed, z: complex) -> tuple[str, str]:
    """The cause and the remedy, where the inputs cannot shape every output at the frequency z."""
    outputs, tied = len(plant.C), _tied_outputs(plant, z)
    if (inputs := int(np.linalg.matrix_rank(plant.B))) < outputs:
        cause = f"the plant has {outputs} outputs but only {inputs} independent input(s)"
        return cause + tied, "Add an input or drop an output"
    cause = f"the plant has a zero at {format_eigenvalue(z)}, or next to no gain there"
    return cause + tied, "Use another input or output"


def _tied_outputs(plant: System | Disturbed, z: complex) -> str:
    """As a clause: the outputs in the left null space of [A − zI, B; C, 0]."""
    if len(plant.C) == 1:
        return ""
    units, n = balanced(plant.A, plant.B, plant.C), len(plant.A)
    nothing = np.zeros((len(plant.C), plant.B.shape[1]))
    U, sigma, _ = np.linalg.svd(np.block([[units.A - z * np.eye(n), units.B], [units.C, nothing]]))
    sigma = np.pad(sigma, (0, len(U) - len(sigma)))
    null = U[n:, sigma <= max(sigma[-1], _RANK * sigma[0])]
    groups, names = supports(np.hstack([null.real, null.imag])), plant.variables.outputs
    fixed = [group[0] for group in groups if len(group) == 1]
    tied = sorted({output for group in groups if len(group) > 1 for output in group})
    clauses = [f"no input sets {_named('output', fixed, names)}"] * bool(fixed)
    clauses += [f"{_named('output', tied, names)} cannot be set independently"] * bool(tied)
    return f", so {', and '.join(clauses)}" if clauses else ""


def _states(system: System, groups: list[list[int]]) -> str:
    """Empty where none of the model's own is among them."""
    groups = [[state for state in group if state < system.own_states] for group in groups]
    names, alone = system.variables.states, [group[0] for group in groups if len(group) == 1]
    mixed = [f"a combination of {_named('state', group, names)}" for group in groups if len(group) > 1]
    parts = [_named("state", alone, names)] * bool(alone) + list(dict.fromkeys(mixed))[:_MOST_COMBINATIONS]
    return ", or ".join(parts)


def _named(noun: str, places: list[int], names: Sequence[str]) -> str:
    """By name where there is one, or else by number."""
    labels = [names[place] if place < len(names) else str(place + 1) for place in places]
    return f"the {noun}{'s' * (len(labels) > 1)} {listed(labels)}"
