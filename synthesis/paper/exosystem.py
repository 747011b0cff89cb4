"""Removing the part of a disturbance that no measurement can tell from the rest."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csgraph

from flockstep.fleet.system import Array, Variables
from flockstep.synthesis.numerics.scaling import NEGLIGIBLE, balanced
from flockstep.synthesis.numerics.spectrum import lasting
from flockstep.synthesis.numerics.structure import unseen_directions


@dataclass(frozen=True, eq=False)
class Disturbed:
    """A plant with its disturbance, as the design sees it.

    x⁺ = A x + B u + E ω,  z = Cz x + Gz ω,  ω⁺ = S ω.  The first `outputs` rows of z are y.
    """

    A: Array
    B: Array
    E: Array
    S: Array
    Cz: Array
    Gz: Array
    outputs: int
    variables: Variables

    @property
    def C(self) -> Array:
        return self.Cz[: self.outputs]

    @property
    def G(self) -> Array:
        return self.Gz[: self.outputs]

    def units(self) -> Array:
        """The natural size of each state of x."""
        return balanced(self.A, self.B, self.C).states

    def joint(self) -> tuple[Array, Array, Array]:
        """The pair ([Cz Gz], [A E; 0 S]) of the state (x, ω), and the natural size of each of its states."""
        A = np.block([[self.A, self.E], [np.zeros(self.E.T.shape), self.S]])
        scaled = balanced(self.A, self.B, self.C)
        effect = np.vstack([self.E / scaled.states[:, None], self.G / scaled.outputs[:, None]])
        units = np.concatenate([scaled.states, tone_units(self.S, effect)])
        return np.hstack([self.Cz, self.Gz]), A, units


def tone_units(S: Array, effect: Array) -> Array:
    """Units of ω in which each tone's columns of `effect` have size 1.

    The states of one tone share a unit, since often only one of them enters the plant.
    """
    tone = csgraph.connected_components(S != 0, connection="weak")[1]
    size = np.sqrt(np.bincount(tone, np.sum(effect**2, axis=0)))[tone]
    largest = size.max(initial=0.0) or 1.0
    return 1 / np.where(size > NEGLIGIBLE * largest, size, largest)


def reduced(plant: Disturbed) -> Disturbed:
    """The same measurements from the smallest exosystem. (Cz, A) must be detectable.

    Let (V_x; V_ω) span lasting motions of (x, ω) that z does not show, T = V_x V_ω⁺, and W ⊥ V_ω. The state
    x − Tω is driven by Wᵀω alone, with S' = WᵀSW, E' = (AT + E − TS)W and G' = (Cz T + Gz)W.
    """
    n = len(plant.A)
    while plant.S.size and (found := unseen_directions(*plant.joint(), lasting(plant.S))):
        z, V, units = found
        basis = np.hstack([V.real, V.imag]) if z.imag else V.real
        x, w = units[:n, None], units[n:]
        U, sigma, Vh = np.linalg.svd(basis[n:])
        if not (rank := int(np.sum(sigma > 1e-12))):
            break
        T = x * (basis[:n] @ Vh[:rank].T / sigma[:rank] @ U[:, :rank].T) / w
        into, out_of = U[:, rank:].T / w, w[:, None] * U[:, rank:]
        # T vanishes on what is kept, so of AT + E − TS only the last two terms remain.
        E = (plant.E - T @ plant.S) @ out_of
        plant = replace(plant, S=into @ plant.S @ out_of, E=E, Gz=plant.Gz @ out_of)
    return plant
