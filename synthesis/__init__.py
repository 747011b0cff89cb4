"""From a model to a controller. `fleet` is the way in, and docs/method.md explains the steps. Internal."""

from flockstep.synthesis.fleet import design_fleet, design_joiner
from flockstep.synthesis.results import FleetDesign, ModelDesign
from flockstep.synthesis.target import TargetModel

__all__ = ["FleetDesign", "ModelDesign", "TargetModel", "design_fleet", "design_joiner"]
