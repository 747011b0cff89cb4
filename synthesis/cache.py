"""The latest designs of this process, so that a sweep over seeds, graphs or real plants designs once."""

import threading
from collections.abc import Callable, Hashable, Mapping
from dataclasses import fields, is_dataclass, replace

import numpy as np

from flockstep.common.callbacks import Locate
from flockstep.fleet.system import Gains, Reference, System
from flockstep.synthesis.fleet import design_fleet
from flockstep.synthesis.results import FleetDesign

_KEPT = 4

_designs: dict[Hashable, tuple[FleetDesign, dict[str, str]]] = {}
"""Each design with the places that its messages name, by key path. The last one is the latest used."""
_lock = threading.Lock()


def cached_design(
    models: Mapping[str, System],
    gains: Gains,
    reference: Reference | None,
    locate: Locate,
    on_model: Callable[[str], object],
) -> FleetDesign:
    """As `design_fleet`. The result may be shared, so nobody may change it."""
    # No design reads the real plant or where the reference starts.
    plain = {name: replace(system, actual=None) for name, system in models.items()}
    key = _frozen((plain, gains, reference and replace(reference, x0=np.zeros(0))))
    design, places = _designs.get(key, (None, {}))
    if design is None or any(locate(path) != place for path, place in places.items()):
        places = {}
        design = design_fleet(
            models, gains, reference, lambda path: places.setdefault(path, locate(path)), on_model
        )
    with _lock:
        _designs.pop(key, None)
        _designs[key] = design, places
        if len(_designs) > _KEPT:
            del _designs[next(iter(_designs))]
    return design


def _frozen(value: object) -> Hashable:
    """Every field counts, so that one which is added later cannot be forgotten here."""
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    if is_dataclass(value):
        return tuple(_frozen(getattr(value, field.name)) for field in fields(value))
    if isinstance(value, Mapping):
        return _frozen(list(value.items()))
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
