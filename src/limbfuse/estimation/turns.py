"""Helpers for single rotations, for which SciPy's Rotation is too slow."""

import numpy as np

from limbfuse.arrays import Floats
from limbfuse.rotations import yaw_of


def matrix_of(quat_xyzw: Floats) -> Floats:
    x, y, z, w = quat_xyzw.tolist()
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


def yawed(quat_xyzw: Floats, yaw_rad: Floats | float) -> Floats:
    """The attitude after each of some turns about the world's vertical."""
    x, y, z, w = quat_xyzw.tolist()
    half = 0.5 * np.asarray(yaw_rad)[..., None]
    return np.cos(half) * quat_xyzw + np.sin(half) * np.array([-y, x, w, -z])


def facing(quat_xyzw: Floats, other_xyzw: Floats) -> Floats:
    """The attitude with its own tilt, and the heading nearest to the other's."""
    return yawed(quat_xyzw, yaw_of(matrix_of(other_xyzw) @ matrix_of(quat_xyzw).T))


def wrapped(angle_rad: Floats) -> Floats:
    return (angle_rad + np.pi) % (2 * np.pi) - np.pi
