"""Frames for a chain that is not human. A link's -z runs away from its joint, and its y is a hinge's axis."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from limbfuse.arrays import Floats
from limbfuse.calibration.axes import hinge_axes, hinge_sd_rad
from limbfuse.calibration.evidence import Evidence
from limbfuse.calibration.model import Calibration, JointCalibration, SensorCalibration

_UNKNOWN_RAD = 0.6


def with_rigid_frames(calibration: Calibration, evidence: Evidence, earlier: Calibration) -> Calibration:
    """Zero is the neutral pose if there was one, and else the links in a straight line."""
    rig = evidence.rig
    sensors, joints = dict(calibration.sensors), dict(calibration.joints)
    for j, joint in enumerate(rig.joints):
        known = joints.get(joint.name)
        if known is None or known.parent_from_zero_xyzw is not None or not evidence.joints.weight_s[j]:
            continue
        if (
            sensors[joint.child].imu_from_segment_xyzw is not None
            and sensors[joint.parent].imu_from_segment_xyzw is not None
            and j
        ):
            continue
        parent_z, child_z, straight_var = _link_lines(evidence, j, joints)
        mean = evidence.joints.mean(j).reshape(3, 3)
        if joint.type == "hinge":
            known = _signed_hinge(known, evidence, j, (parent_z, child_z), earlier.joints.get(joint.name))
            assert known.parent_axis is not None and known.child_axis is not None
            child, zero = _frame(known.child_axis, child_z, 1), _frame(known.parent_axis, parent_z, 1)
            variances = np.array([known.axis_sd_rad**2, straight_var, known.axis_sd_rad**2])
        else:
            child = _frame(np.eye(3)[np.argmin(np.abs(child_z) * [1.5, 1.0, 2.0] + [0.1, 0.0, 0.2])], child_z, 2)
            zero = _untwisted(mean @ child, parent_z)
            variances = np.full(3, straight_var) + [0, 0, evidence.joints.heading_var_rad2(j)]
        if evidence.neutral_force[j + 1].any():
            zero, variances = _neutral_zero(evidence, j, child, zero, variances)
        if variances.max() > _UNKNOWN_RAD**2:
            continue
        cov = np.diag(np.tile(variances / 2, 2))
        joints[joint.name] = replace(known, parent_from_zero_xyzw=_quat(zero), frames_cov_rad2=cov)
        sensors[joint.child] = _framed(sensors[joint.child], child, cov)
        if j == 0:
            sensors[joint.parent] = _framed(sensors[joint.parent], zero, cov)
    return Calibration(sensors, joints)


def _link_lines(evidence: Evidence, j: int, joints: Mapping[str, JointCalibration]) -> tuple[Floats, Floats, float]:
    """Each side's z axis, along the line to its other joint or else to its IMU, and the variance of the two."""
    rig, own = evidence.rig, joints[evidence.rig.joints[j].name]
    parent, child = -own.parent_to_joint_m, own.child_to_joint_m
    if rig.parents[j] and (before := joints.get(rig.joints[rig.parents[j] - 1].name)):
        parent = parent + before.child_to_joint_m
    if rig.parents.count(j + 1) == 1 and (after := joints.get(rig.joints[rig.parents.index(j + 1)].name)):
        child = child - after.parent_to_joint_m
    variances = [np.linalg.eigvalsh(own.lever_cov_m2[k : k + 3, k : k + 3])[1] for k in (0, 3)]
    return parent, child, sum(v / max(line @ line, 1e-9) for v, line in zip(variances, (parent, child), strict=True))


def _signed_hinge(
    known: JointCalibration, evidence: Evidence, j: int, lines: tuple[Floats, Floats], earlier: JointCalibration | None
) -> JointCalibration:
    """Positive is the way that the hinge is mostly bent. Once angles have been given, it stays that way."""
    axes = hinge_axes(evidence.joints, j)
    if known.parent_axis is not None and known.child_axis is not None:
        axes = known.parent_axis, known.child_axis
    bend = np.cross(lines[0], evidence.joints.mean(j).reshape(3, 3) @ lines[1])
    if earlier is not None and earlier.parent_from_zero_xyzw is not None and earlier.parent_axis is not None:
        bend = earlier.parent_axis
    sign, sd = np.sign(axes[0] @ bend or 1.0), hinge_sd_rad(evidence.joints, j, axes, human=False)
    return replace(known, parent_axis=sign * axes[0], child_axis=sign * axes[1], axis_sd_rad=sd)


def _neutral_zero(evidence: Evidence, j: int, child: Floats, zero: Floats, variances: Floats) -> tuple[Floats, Floats]:
    if not evidence.neutral_joints.weight_s[j]:
        return zero, variances
    posed = evidence.neutral_joints.mean(j).reshape(3, 3) @ child
    heading_var = evidence.neutral_joints.heading_var_rad2(j)
    up = evidence.neutral_force[evidence.rig.parents[j]]
    up = up / np.linalg.norm(up)
    if evidence.rig.joints[j].type == "hinge":
        # The axis mends the heading, unless it stands upright.
        level = [axis - (axis @ up) * up for axis in (posed[:, 1], zero[:, 1])]
        if min(np.linalg.norm(level, axis=1)) > 0.3:
            turn = np.arctan2(np.cross(*level) @ up, level[0] @ level[1])
            posed, heading_var = Rotation.from_rotvec(turn * up).as_matrix() @ posed, variances[0]
        return _frame(zero[:, 1], posed[:, 2], 1), np.array([variances[0], heading_var + 1e-4, variances[2]])
    return (posed, np.full(3, heading_var + 1e-4)) if heading_var < _UNKNOWN_RAD**2 else (zero, variances)


def _frame(y: Floats, z: Floats, exact: int) -> Floats:
    """Axes as columns. Of y and z, the one in column `exact` keeps its direction."""
    x = np.cross(y, z) + 1e-12
    frame = np.column_stack([x, y, np.cross(x, y)] if exact == 1 else [x, np.cross(z, x), z])
    return frame / (np.linalg.norm(frame, axis=0) + 1e-300)


def _untwisted(mean_child: Floats, z: Floats) -> Floats:
    """The frame with this z axis from which the child's mean twist is zero."""
    frame = _frame(np.eye(3)[np.argmin(np.abs(z))], z, 2)
    seen = frame.T @ mean_child
    twist = np.arctan2(seen[1, 0] - seen[0, 1], seen[0, 0] + seen[1, 1])
    return frame @ Rotation.from_rotvec([0, 0, twist]).as_matrix()


def _quat(frame: Floats) -> Floats:
    return Rotation.from_matrix(frame).as_quat()


def _framed(sensor: SensorCalibration, frame: Floats, cov: Floats) -> SensorCalibration:
    return replace(sensor, imu_from_segment_xyzw=_quat(frame), segment_cov_rad2=cov[:3, :3])
