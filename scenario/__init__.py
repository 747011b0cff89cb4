"""From users' files and objects to a validated scenario. Internal."""

from flockstep.scenario.loading import load_spec, parse_model, recorded_model, spec_from_dict
from flockstep.scenario.spec import Spec
from flockstep.scenario.writing import spec_to_dict, system_to_dict

__all__ = [
    "Spec",
    "load_spec",
    "parse_model",
    "recorded_model",
    "spec_from_dict",
    "spec_to_dict",
    "system_to_dict",
]
