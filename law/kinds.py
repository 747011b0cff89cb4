"""The table of laws, and an agent's plant and law as the bytes that the wire and recordings both hold."""

from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np

from flockstep.fleet.plant import CompiledPlant
from flockstep.law.interface import Law
from flockstep.law.matrix import packed, unpacked
from flockstep.law.paper import PaperLaw
from flockstep.law.robust import RobustLaw

KINDS: dict[str, Callable[[dict[str, Any]], Law]] = {
    "paper": PaperLaw.from_stored,
    "robust": RobustLaw.from_stored,
}
"""For each name, what reads a law back from its `stored` data."""

_FIRST_KEYS = ("plant", "control", "states", "inputs", "outputs", "message", "offset", "slices", "entrywise")


def encode_matrices(plant: CompiledPlant, law: Law) -> bytes:
    data = {"plant": [len(plant.matrix), plant.matrix.tobytes()], "states": plant.states, **law.stored()}
    data["inputs"] = plant.inputs
    if plant.entrywise:
        data["entrywise"] = True
    for key, array in (("plant_limits", plant.limits), ("plant_noise", plant.own_noise)):
        if array is not None:
            data[key] = packed(array)
    return bytes(msgpack.packb({key: data[key] for key in _FIRST_KEYS if key in data} | data))


def decode_matrices(raw: bytes) -> tuple[CompiledPlant, Law]:
    data = msgpack.unpackb(raw, use_list=False)
    rows, matrix = data["plant"]
    plant = np.frombuffer(matrix).reshape(rows, -1)
    # The two laws of formats 1 and 2 do not give their name.
    law = KINDS[data.get("law", "robust" if "planner" in data else "paper")](data)
    limits, noise = (unpacked(data[key]) if key in data else None for key in ("plant_limits", "plant_noise"))
    return CompiledPlant(plant, data["states"], data["inputs"], "entrywise" in data, limits, noise), law
