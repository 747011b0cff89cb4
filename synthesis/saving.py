"""A design's matrices as a file, for use in other tools."""

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from flockstep.common.errors import Fault, InputError
from flockstep.scenario.formats.mat_writing import cell_of_texts
from flockstep.synthesis.results import FleetDesign

SUFFIXES = (".npz", ".mat")


def named_matrices(design: FleetDesign, dt: float) -> dict[str, Any]:
    """Flat names that MATLAB accepts: MODEL_A and so on for each model, and target_Ah and so on."""
    named: dict[str, Any] = {"dt": dt, "models": np.array(list(design.models))}
    taken = {"target"} if design.target else set()
    if design.target:
        named |= {f"target_{key}": matrix for key, matrix in design.target.matrices().items()}
    prefixes = []
    for name, model in design.models.items():
        prefix = re.sub(r"^(?![A-Za-z])", "m", re.sub(r"[^A-Za-z0-9]", "_", name))[:40]
        while prefix in taken:
            prefix += str(len(taken))
        taken.add(prefix)
        prefixes.append(prefix)
        if model.law:
            law = model.law.linear_part()
            parts: dict[str, Any] = {"A": law.A, "Bm": law.Bm, "Bn": law.Bn, "Cu": law.Cu, "Cs": law.Cs}
            parts |= {"offset": law.degree_base, "sends_y": float(law.sends_y)}
            parts |= law.constants._asdict() if law.constants else {}
            if (limits := model.law.limits) is not None:
                parts |= {"u_min": limits[0], "u_max": limits[1]}
            parts |= {} if law.Bo is None else {"Bo": law.Bo}
            parts |= {f"slice_{key}": np.array(ends) for key, ends in law.slices.items()}
            parts |= {"method": model.method, **model.matrices}
            named |= {f"{prefix}_{key}": value for key, value in parts.items()}
    return named | {"prefixes": np.array(prefixes)}


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(Fault(str(path), "matrices are saved as .npz or .mat", "End the name with either."))


def save_design(design: FleetDesign, dt: float, path: Path) -> None:
    check_suffix(path)
    named = named_matrices(design, dt)
    try:
        with path.open("wb") as file:
            if path.suffix.lower() == ".npz":
                np.savez(file, **named)
            else:
                _save_mat(named, file)
    except OSError as error:
        problem = f"cannot be written: {error.strerror}"
        remedy = "Name a file in a folder that you can write to."
        raise InputError(Fault(str(path), problem, remedy)) from None


def _save_mat(named: dict[str, Any], file: BinaryIO) -> None:
    from scipy.io import savemat

    names = named["models"].tolist()
    # Octave cannot read a matrix of characters beyond ASCII.
    as_cells = not "".join(names).isascii()
    savemat(file, {key: value for key, value in named.items() if not (as_cells and key == "models")})
    if as_cells:
        file.write(cell_of_texts("models", names))
