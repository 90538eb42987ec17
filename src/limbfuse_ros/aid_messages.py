"""Camera poses and skeletons as standard messages, and back."""

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from limbfuse.arrays import Floats
from limbfuse.recordings.bags.decoding import SKELETON_FIELDS, pose_sample, skeleton_sample

__all__ = [
    "SKELETON_FRAME",
    "SKELETON_TOPIC",
    "SLAM_TOPIC",
    "pose_message",
    "pose_sample",
    "skeleton_message",
    "skeleton_sample",
]

SLAM_TOPIC = "slam/odometry"
SKELETON_TOPIC = "skeleton"
SKELETON_FRAME = "depth_camera"


def _header(time_s: float, frame: str) -> Header:
    sec, nanosec = divmod(round(time_s * 1e9), 10**9)
    return Header(stamp=Time(sec=sec, nanosec=nanosec), frame_id=frame)


def pose_message(time_s: float, position: Floats, quat_xyzw: Floats, frame_prefix: str = "") -> Odometry:
    """A camera's pose in its own map. That map may be tilted and unscaled, so it is not the frame `map`."""
    message = Odometry(header=_header(time_s, f"{frame_prefix}slam_map"), child_frame_id=f"{frame_prefix}slam_camera")
    x, y, z = map(float, position)
    message.pose.pose.position = Point(x=x, y=y, z=z)
    x, y, z, w = map(float, quat_xyzw)
    message.pose.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)
    return message


def skeleton_message(time_s: float, position_m: Floats, confidence: Floats, frame_prefix: str = "") -> PointCloud2:
    """One point for each of SKELETON_POINTS, in that order."""
    points = np.column_stack([position_m, confidence]).astype("<f4")
    return PointCloud2(
        header=_header(time_s, frame_prefix + SKELETON_FRAME),
        height=1,
        width=len(points),
        fields=[
            PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1)
            for k, name in enumerate(SKELETON_FIELDS)
        ],
        point_step=points[0].nbytes,
        row_step=points.nbytes,
        data=points.tobytes(),
    )
