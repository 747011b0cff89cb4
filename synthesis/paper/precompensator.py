"""The user's pre-compensator in front of a plant:  q⁺ = Aq q + Bq u',  u = Cq q + Dq u'."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from flockstep.fleet.system import Array, System
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.paper.exosystem import Disturbed


@dataclass(frozen=True, eq=False)
class Precompensator:
    """A filter in front of the plant: q⁺ = Aq q + Bq u', and u = Cq q + Dq u'."""

    Aq: Array
    Bq: Array
    Cq: Array
    Dq: Array


def precompensator(system: System, checklist: Checklist) -> Precompensator:
    """The hints' pre-compensator with its shapes checked; u = u' where there is none."""
    hints, m = system.hints, system.B.shape[1]
    if hints.Aq is not None and hints.Bq is not None and hints.Cq is not None:
        states = len(hints.Aq)
        inputs = max(1, hints.Bq.size // states)
    elif hints.Aq is None and hints.Bq is None and hints.Cq is None:
        states, inputs = 0, m if hints.Dq is None else max(1, hints.Dq.size // m)
    else:
        problem = "a pre-compensator with a state needs all of Aq, Bq and Cq"
        remedy = "Give the three together, or Dq alone for a static one."
        checklist.failed("the pre-compensator is complete", "design", problem, remedy)
        states, inputs = 0, m
    checklist.stop_if_failed()
    Aq = checklist.shaped("design.Aq", hints.Aq, states, states, "it is square")
    Bq = checklist.shaped("design.Bq", hints.Bq, states, inputs, "a row for each state of Aq")
    Cq = checklist.shaped("design.Cq", hints.Cq, m, states, "the plant's inputs by the states of Aq")
    Dq = checklist.shaped("design.Dq", hints.Dq, m, inputs, "the plant's inputs by the pre-compensator's")
    checklist.stop_if_failed()
    if Aq is None or Bq is None or Cq is None:
        Aq, Bq, Cq = np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((m, 0))
    if Dq is None:
        Dq = np.zeros((m, inputs)) if states else np.eye(m)
    return Precompensator(Aq, Bq, Cq, Dq)


def in_series(system: System, pre: Precompensator, local: bool) -> Disturbed:
    """The plant with state (x, q) and input u'. It measures y and, if `local`, also Cm x and q."""
    n, states, w = len(system.A), len(pre.Aq), len(system.S)
    A = np.block([[system.A, system.B @ pre.Cq], [np.zeros((states, n)), pre.Aq]])
    measured = np.vstack([system.C, system.Cm]) if local and system.Cm is not None else system.C
    Cz = linalg.block_diag(measured, np.eye(states) if local else np.zeros((0, states)))
    B, E = np.vstack([system.B @ pre.Dq, pre.Bq]), np.vstack([system.E, np.zeros((states, w))])
    Gz = np.vstack([system.G, np.zeros((len(Cz) - len(system.C), w))])
    return Disturbed(A, B, E, system.S, Cz, Gz, len(system.C), system.variables)
