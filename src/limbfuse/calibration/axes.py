"""The axes that a joint turned about, from how its child's attitude in its parent varied."""

from dataclasses import replace

import numpy as np

from limbfuse.arrays import Floats
from limbfuse.calibration.evidence import Moments
from limbfuse.calibration.model import JointCalibration

_ELBOW_PLAY_RAD = np.radians(3.0)
_UNIVERSAL_PRIOR_SD_RAD = np.radians(10.0)  # of a functional axis from the frame's own
_HUMAN_REPEATS, _RIGID_REPEATS = 2.0, 10.0  # independent looks at the play


def hinge_axes(moments: Moments, j: int) -> tuple[Floats, Floats]:
    """The direction that stayed most nearly fixed in both IMUs."""
    left, _, right = np.linalg.svd(moments.mean(j).reshape(3, 3))
    return left[:, 0], right[0]


def hinge_sd_rad(moments: Moments, j: int, axes: tuple[Floats, Floats], human: bool) -> float:
    """The play off the axis against the range about it, with any doubt of the heading."""
    mean = moments.mean(j).reshape(3, 3)
    lengths = np.linalg.svd(mean, compute_uv=False)
    play, travel = 2 * (1 - axes[0] @ mean @ axes[1]) + 1e-5, max(2 * (lengths[0] - lengths[1]), 1e-9)
    variance = play / travel / (_HUMAN_REPEATS if human else _RIGID_REPEATS) + moments.heading_var_rad2(j)
    return float(min(variance**0.5, np.pi / 2))


def with_universal_axes(
    joint: JointCalibration, moments: Moments, j: int, start: tuple[Floats, Floats], start_var_rad2: float
) -> JointCalibration:
    """The two axes near `start` whose angle varied least."""
    form = moments.cov(j).reshape(3, 3, 3, 3) / (_ELBOW_PLAY_RAD**2 + moments.heading_var_rad2(j) / 4)
    priors = [(np.eye(3) - np.outer(axis, axis)) / (_UNIVERSAL_PRIOR_SD_RAD**2 + start_var_rad2) for axis in start]
    axes, variances = list(start), [0.0, 0.0]
    for side in (0, 1) * 6:
        other = axes[1 - side]
        own_form = np.einsum("ijkl,i,k->jl" if side else "ijkl,j,l->ik", form, other, other)
        values, vectors = np.linalg.eigh(own_form + priors[side])
        axes[side] = vectors[:, 0] * np.sign(vectors[:, 0] @ start[side] or 1.0)
        variances[side] = 1 / max(values[1] - values[0], 1.0)
    return replace(
        joint,
        parent_axis=axes[0],
        child_axis=axes[1],
        axis_sd_rad=float(min(max(variances) + moments.heading_var_rad2(j), 2.0) ** 0.5),
        axes_angle_rad=float(np.arccos(np.clip(moments.mean(j) @ np.outer(*axes).ravel(), -1, 1))),
    )
