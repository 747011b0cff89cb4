"""Systems of python-control and scipy.signal, known by their attributes so that neither is imported."""

from typing import Any

import numpy as np

from flockstep.scenario.models.transfer_functions import realized
from flockstep.scenario.reading import Invalid


def is_system(value: Any) -> bool:
    forms = (("A", "B", "C", "D"), ("gain", "zeros", "poles"), ("num", "den"))
    return hasattr(value, "dt") and any(all(hasattr(value, name) for name in form) for form in forms)


def system_keys(system: Any) -> dict[str, Any]:
    """The system as the keys of a model: its matrices and `time`, and `dt` and `start` where they apply."""
    if not is_system(system):
        remedy = "Give a state space, transfer function or zpk system of python-control or scipy.signal."
        raise Invalid(f"a {type(system).__name__} is not a linear system", remedy)
    keys: dict[str, Any]
    if hasattr(system, "A"):
        keys = {name: getattr(system, name) for name in "ABCD"}
    else:
        keys = dict(zip("ABCD", realized(_fractions(system)), strict=True), start="output")
    # Continuous time is dt = None in scipy and dt = 0 in python-control, where None leaves it open.
    if system.dt is None and hasattr(system, "isctime"):
        remedy = "Give it dt=0 or its dt."
        raise Invalid("the system has dt=None, so it may be continuous or discrete", remedy)
    keys["time"] = "discrete" if system.dt else "continuous"
    if system.dt and system.dt is not True:
        keys["dt"] = system.dt
    return keys


def _fractions(system: Any) -> list[list[tuple[Any, Any]]]:
    if hasattr(system, "gain"):
        return [[(system.gain * np.poly(system.zeros), np.poly(system.poles))]]
    if hasattr(system, "isctime"):
        return [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
    return [[(row, system.den)] for row in np.atleast_2d(system.num)]
