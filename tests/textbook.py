"""Plants from textbook equations, and a stepper that shares no code with the simulator."""

import numpy as np
from scipy import linalg

from flockstep.fleet.system import Gains, Hints, Reference, System
from flockstep.synthesis import design_fleet


def matrix(value):
    return np.atleast_2d(np.array(value, float))


def system(A, B, C, E=None, G=None, S=None, Cm=None, **hints):
    A, B, C = map(matrix, (A, B, C))
    S = np.zeros((0, 0)) if S is None else matrix(S)
    E = np.zeros((len(A), len(S))) if E is None else matrix(E)
    G = np.zeros((len(C), len(S))) if G is None else matrix(G)
    hints = {key: value if key in ("method", "decay") else matrix(value) for key, value in hints.items()}
    return System(A, B, C, E, G, S, None if Cm is None else matrix(Cm), Hints(**hints))


def rotation(angle):
    return matrix([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] if angle else 1)


def toned(A, B, C, inputs=(), outputs=(), **rest):
    """With each tone of `inputs`, in radians a tick, on every input, and likewise `outputs`."""
    A, B, C = map(matrix, (A, B, C))
    entries = linalg.block_diag(B, np.eye(len(C)))
    tones = [(angle, j) for angle in inputs for j in range(B.shape[1])]
    tones += [(angle, B.shape[1] + j) for angle in outputs for j in range(len(C))]
    EG = np.hstack([entries[:, [j]] @ np.eye(1, len(rotation(angle))) for angle, j in tones])
    S = linalg.block_diag(*(rotation(angle) for angle, _ in tones))
    return system(A, B, C, EG[: len(A)], EG[len(A) :], S, **rest)


def sampled(A, B, C, dt):
    A, B, C = map(matrix, (A, B, C))
    n, m = B.shape
    joint = linalg.expm(np.block([[A, B], [np.zeros((m, n + m))]]) * dt)
    return joint[:n, :n], joint[:n, n:], C


def companion(numerator, denominator):
    n = len(denominator) - 1
    A = np.eye(n, k=-1)
    A[0] = -np.array(denominator[1:]) / denominator[0]
    return A, np.eye(n, 1), matrix(np.pad(numerator, (n - len(numerator), 0))) / denominator[0]


def delayed(A, B, C, ticks):
    n, m = B.shape
    longer = np.eye(n + m * ticks, k=m)
    longer[:n] = np.hstack([A, B, np.zeros((n, m * (ticks - 1)))])
    return longer, np.eye(len(longer))[:, -m:], np.pad(C, ((0, 0), (0, m * ticks)))


def following(A, outputs=1):
    """A reference with a copy of A for each output."""
    A = matrix(A)
    each = np.eye(outputs)
    return Reference(np.kron(each, A), np.kron(each, np.eye(1, len(A))), np.linspace(1, 2, outputs * len(A)))


RAMP = [[1, 0.01], [0, 1]]
TRIPLE = [[1, 1, 0], [0, 1, 1], [0, 0, 1]]
QUARTER_TURN = [[0, 1], [-1, 0]]
FIRST_EXAMPLE = (TRIPLE, [[0], [0], [1]], [1, 0, 0], [[1, 0], [0, 1], [1, 1]], [1, 1], QUARTER_TURN)
PRINTED_HINTS = {"Gamma": [-1, -1], "Bp": [[0], [1]], "Dp": 0}
PRINTED_GAINS = Gains(matrix([-0.1, -1, -2, 0.1, 2]), matrix([2, 1, 0.5, -0.5, 0]).T)


def chain(count):
    return np.eye(count, k=-1)


def designed(plant, reference=None, gains=None):
    design = design_fleet({"m": plant}, gains or Gains(), reference)
    assert not design.faults, design.faults
    return design.models["m"]


def outputs_of(plants, laws, a, reference, ticks):
    """y and y_r by tick, from the equations in `LinearLaw`'s docstring. Agent 0 is the root."""
    laws = [law.linear_part() for law in laws]
    rng = np.random.default_rng(0)
    x = [rng.uniform(-1, 1, len(plant.A)) for plant in plants]
    w = [rng.uniform(-1, 1, len(plant.S)) for plant in plants]
    c = [np.zeros(len(law.A)) for law in laws]
    p, degree = len(plants[0].C), a.sum(axis=1)[:, None]
    y, yr = np.zeros((ticks, len(plants), p)), np.zeros((ticks, 1, p))
    xr = None if reference is None else reference.x0
    for k in range(ticks):
        y[k] = [plant.C @ x[i] + plant.G @ w[i] for i, plant in enumerate(plants)]
        s = np.array([law.Cs @ state for law, state in zip(laws, c, strict=True)])
        s[:, :p] += y[k]
        delta = degree * s - a @ s
        if reference is not None:
            yr[k], xr = reference.C @ xr, reference.A @ xr
            delta[0] += s[0]
            delta[0, :p] -= yr[k, 0]
        delta /= laws[0].degree_base + degree
        for i, (plant, law) in enumerate(zip(plants, laws, strict=True)):
            m = y[k, i] if reference is None or plant.Cm is None else np.append(y[k, i], plant.Cm @ x[i])
            x[i] = plant.A @ x[i] + plant.B @ (law.Cu @ c[i]) + plant.E @ w[i]
            c[i] = law.A @ c[i] + law.Bm @ m + law.Bn @ delta[i]
            w[i] = plant.S @ w[i]
    return y, yr


def errors_of(plants, laws, a, reference, ticks):
    y, yr = outputs_of(plants, laws, a, reference, ticks)
    return np.ptp(y, axis=1).max(axis=1) if reference is None else abs(y - yr).max(axis=(1, 2))


def last_error(plant, reference=None, ticks=800, gains=None):
    """Of two agents in a chain, over the last 20 ticks."""
    law = designed(plant, reference, gains).law
    return errors_of([plant] * 2, [law] * 2, chain(2), reference, ticks)[-20:].max()
