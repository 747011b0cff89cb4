"""Rotations in plain floats, which are quicker than arrays for so few numbers. Quaternions begin with w.

MuJoCo's own product and rotation round differently, so they would change the last bits of a run.
"""

import math
from collections.abc import Iterable

import numpy as np

from flockstep.fleet.system import Array

Quaternion = tuple[float, float, float, float]


def times(one: Iterable[float], other: Iterable[float]) -> Quaternion:
    (a, b, c, d), (w, x, y, z) = one, other
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


def rotated(vector: Iterable[float], quaternion: Iterable[float]) -> tuple[float, float, float]:
    w, x, y, z = quaternion
    return times(times((w, x, y, z), (0.0, *vector)), (w, -x, -y, -z))[1:]


def angles(quaternion: Iterable[float]) -> tuple[float, float, float]:
    """The aircraft's roll, pitch and yaw."""
    w, x, y, z = quaternion
    roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x))))
    return roll, pitch, math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def turned(roll: float, pitch: float, yaw: float) -> tuple[float, float]:
    """An aircraft's roll and pitch as tilts about the world's x and y; with −yaw, the other way round."""
    return math.cos(yaw) * roll - math.sin(yaw) * pitch, math.sin(yaw) * roll + math.cos(yaw) * pitch


def angle_rates(about_x: float, about_y: float, yaw: float, rates: Array) -> Array:
    """How those two tilts and the yaw change under angular rates about the world's axes."""
    pitch = turned(about_x, about_y, -yaw)[1]
    axes = (*turned(math.cos(pitch), 0, yaw), -math.sin(pitch)), (*turned(0, 1, yaw), 0), (0, 0, 1)
    rolling, pitching, yawing = np.linalg.solve(np.transpose(axes), rates)
    x, y = turned(rolling, pitching, yaw)
    return np.array([x - yawing * about_y, y + yawing * about_x, yawing])
