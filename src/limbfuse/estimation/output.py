"""From the filter's state to a BodyState: poses at any instant, their uncertainty, and a world that never jumps."""

import numpy as np

from limbfuse.arrays import Floats
from limbfuse.estimation.layout import (
    D_ATTITUDE,
    D_GYRO_BIAS,
    D_POSITION,
    D_VELOCITY,
    GYRO_BIAS,
    LINK_ERROR,
    LINK_STATE,
    POSITION,
    QUAT,
)
from limbfuse.estimation.motion import travel
from limbfuse.estimation.strapdown import motion_until
from limbfuse.estimation.tables import RUNNING, Table
from limbfuse.jit import kernel
from limbfuse.so3 import add, basis, norm, put, quat_at, rotate, scale, sub, vec_at

CATCH_UP_MPS = 0.8  # the output follows a correction of position at no more than this speed


@kernel
def poses_at(
    state: Floats, links: Table, joints: Table, time_s: float, lag_m: Floats, last_pose: Floats
) -> tuple[Floats, Floats]:
    """Each IMU's pose and twist. `last_pose` keeps each running link's pose, without the lag."""
    pose, twist = np.full((len(links), 7), np.nan), np.full((len(links), 6), np.nan)
    for index in range(len(links)):
        link = links[index]
        if link.phase != RUNNING:
            continue
        (span_s, turn, velocity_gain, position_gain), _, gyro = motion_until(state, index, link, time_s)
        position, velocity, quat = travel(state, index, span_s, turn, velocity_gain, position_gain)
        if index > 0 and links[joints[index - 1].parent].phase == RUNNING:
            joint = joints[index - 1]
            if joint.locked:
                put(link.shift_m, 0, vec_at(links[joint.parent].shift_m, 0))
            else:  # the filter lets this piece drift, so hang it from its parent
                above, at = last_pose[joint.parent], joint.levers + len(links)
                centre = add(above, rotate(quat_at(above, 3), vec_at(state, at)))
                put(link.shift_m, 0, sub(centre, add(position, rotate(quat, vec_at(state, at + 3)))))
        position = add(position, link.shift_m)
        put(last_pose[index], 0, position)
        put(last_pose[index], 3, quat)
        put(pose[index], 0, add(position, lag_m))
        put(pose[index], 3, quat)
        put(twist[index], 0, velocity)
        put(twist[index], 3, rotate(quat, sub(gyro, vec_at(state, LINK_STATE * index + GYRO_BIAS))))
    return pose, twist


@kernel
def absorb_jump(before: Floats, after: Floats, links: Table, interval_s: float, lag_m: Floats) -> None:
    """Add a correction of the body's position to the output's lag, and work some of the lag off."""
    for index in range(len(links)):
        if links[index].phase == RUNNING:
            at = LINK_STATE * index + POSITION
            lag = add(lag_m, sub(vec_at(before, at), vec_at(after, at)))
            size = norm(lag)
            put(lag_m, 0, scale(lag, max(0.0, size - CATCH_UP_MPS * interval_s) / max(size, 1e-12)))
            return


@kernel
def uncertainties(
    state: Floats, cov: Floats, links: Table, joints: Table, lag_m: Floats, drift_rad2: float, rate_variance: float
) -> tuple[Floats, Floats]:
    """A BodyState's `joint_cov_rad2` and `root_cov`."""
    joint_cov = np.empty((len(joints), 3, 3))
    for j in range(len(joints)):
        joint = joints[j]
        p, c = LINK_ERROR * joint.parent + D_ATTITUDE, LINK_ERROR * joint.child + D_ATTITUDE
        both_run = links[joint.parent].phase == RUNNING and links[joint.child].phase == RUNNING
        for a in range(3):
            for b in range(3):
                apart = cov[p + a, p + b] + cov[c + a, c + b] - cov[p + a, c + b] - cov[c + a, p + b]
                joint_cov[j, a, b] = apart if both_run else np.nan
        if not joint.locked:
            joint_cov[j, 2, 2] += joint.heading_variance

    root_cov = np.full((12, 12), np.nan if links[0].phase != RUNNING else 0.0)
    parts = (D_POSITION, D_ATTITUDE, D_VELOCITY)
    for a in range(9):
        for b in range(9):
            root_cov[a, b] += cov[parts[a // 3] + a % 3, parts[b // 3] + b % 3]
    root_cov[5, 5] += drift_rad2
    for a in range(3):
        root_cov[9 + a, 9 + a] += rate_variance
        axis = rotate(quat_at(state, QUAT), basis(a))
        for b in range(3):
            root_cov[a, b] += lag_m[a] * lag_m[b]
            for k in range(3):
                root_cov[9 + b, 9 + k] += axis[b] * axis[k] * cov[D_GYRO_BIAS + a, D_GYRO_BIAS + a]
    return joint_cov, root_cov
