"""Rotation matrices in bulk. `so3` has the compiled kernels for single quaternions."""

import numpy as np
from scipy.spatial.transform import Rotation

from limbfuse.arrays import Floats

_LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3)[None])


def skew(vectors: Floats) -> Floats:
    """(..., 3) to (..., 3, 3), so that `skew(a) @ b` is a × b."""
    return np.asarray(np.einsum("jki,...j->...ik", _LEVI_CIVITA, vectors))


def turned(rotations: Floats, vectors: Floats) -> Floats:
    return np.asarray((rotations @ vectors[..., None])[..., 0])


def transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def from_rotvec(rotvecs: Floats) -> Floats:
    return np.asarray(Rotation.from_rotvec(np.array(rotvecs)).as_matrix())


def from_quat(quats_xyzw: Floats) -> Floats:
    return np.asarray(Rotation.from_quat(np.array(quats_xyzw)).as_matrix())


def to_rotvec(rotations: Floats) -> Floats:
    return np.asarray(Rotation.from_matrix(rotations).as_rotvec())


def to_quat(rotations: Floats) -> Floats:
    return np.asarray(Rotation.from_matrix(rotations).as_quat())


def yaw_of(rotation: Floats) -> float:
    """The nearest turn about the vertical."""
    return float(np.arctan2(rotation[1, 0] - rotation[0, 1], rotation[0, 0] + rotation[1, 1]))


def best_rotation(correlation: Floats) -> Floats:
    """The rotations that best turn vectors b onto vectors a, given sums of a bᵀ (Kabsch)."""
    u, _, vt = np.linalg.svd(correlation)
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    return np.asarray(u @ vt)
