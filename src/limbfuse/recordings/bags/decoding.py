"""Samples out of standard messages. They are read by field name, so a bag's messages and rclpy's both serve."""

from typing import Any

import numpy as np

from limbfuse.arrays import Floats
from limbfuse.samples import SKELETON_POINTS

SKELETON_FIELDS = ("x", "y", "z", "confidence")
_FLOAT32 = 7  # sensor_msgs/PointField
_LOST_VARIANCE = 9999.0  # how visual odometry nodes such as RTAB-Map's flag a lost track


def stamp_s(header: Any) -> float:
    return header.stamp.sec + header.stamp.nanosec * 1e-9


def pose_sample(message: Any) -> tuple[float, Floats, Floats] | None:
    """Time, position and unit quaternion of a PoseStamped, PoseWithCovarianceStamped, Odometry or TransformStamped.

    None for a pose without a track: not finite, not a rotation, exactly the identity, or flagged in its covariance.
    """
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        pose = message.pose
        if hasattr(pose, "covariance"):
            if not 0.0 <= pose.covariance[0] < _LOST_VARIANCE:
                return None
            pose = pose.pose
        p, q = pose.position, pose.orientation
    values = np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w])
    if not (np.abs(values) < 1e9).all() or not values[:6].any():
        return None
    size = np.linalg.norm(values[3:])
    return (stamp_s(message.header), values[:3], values[3:] / size) if abs(size - 1.0) < 0.1 else None


def skeleton_sample(cloud: Any) -> tuple[float, Floats, Floats] | None:
    """Time, positions and confidences of a `skeleton` PointCloud2. None for a cloud that is not a skeleton."""
    offsets = {field.name: field.offset for field in cloud.fields if field.datatype == _FLOAT32}
    count, step = len(SKELETON_POINTS), cloud.point_step
    if len(cloud.data) != count * step or any(offsets.get(name, step) + 4 > step for name in SKELETON_FIELDS):
        return None
    data, kind = bytes(cloud.data), ">f4" if cloud.is_bigendian else "<f4"
    with np.errstate(invalid="ignore"):
        values = np.array([np.ndarray(count, kind, data, offsets[name], step) for name in SKELETON_FIELDS], float).T
    seen = np.isfinite(values).all(axis=1) & (values[:, 3] > 0.0)
    position_m = np.where(seen[:, None], values[:, :3], np.nan)
    return stamp_s(cloud.header), position_m, np.where(seen, np.minimum(values[:, 3], 1.0), 0.0)
