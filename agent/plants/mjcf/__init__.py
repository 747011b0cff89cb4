"""MuJoCo models as plants."""

from flockstep.agent.plants.mjcf.plant import MujocoPlant

__all__ = ["MujocoPlant"]
