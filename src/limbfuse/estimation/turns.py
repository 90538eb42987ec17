"""Small rotation helpers for the code between the kernels."""

import math

import numpy as np

from limbfuse.arrays import Floats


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
    turn = matrix_of(other_xyzw) @ matrix_of(quat_xyzw).T
    return yawed(quat_xyzw, math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1]))


def levelling(up: Floats) -> Floats:
    """The smallest rotation that takes `up` to the vertical."""
    x, y, z = up.tolist()
    quat = np.array([y, -x, 0.0, math.sqrt(x * x + y * y + z * z) + z])
    size = np.linalg.norm(quat)
    return quat / size if size > 1e-6 else np.array([1.0, 0.0, 0.0, 0.0])


def wrapped(angle_rad: Floats) -> Floats:
    return (angle_rad + np.pi) % (2 * np.pi) - np.pi
