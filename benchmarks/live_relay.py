"""The peer of live_latency.py: a bare rclpy node that answers each full set of IMU messages with one joint_states.

Its arguments are the segments. It computes nothing, and uses the same executor as the fusion node.
"""

import sys
from collections import Counter

from sensor_msgs.msg import Imu, JointState

from limbfuse_ros.node import BaseNode, run_node
from limbfuse_ros.qos import INPUT_QOS, OUTPUT_QOS


class Relay(BaseNode):
    def __init__(self):
        super().__init__("relay")
        self._segments = sys.argv[1:]
        self._heard = Counter()
        self._answer = JointState(name=self._segments, position=[0.0] * len(self._segments))
        self._publisher = self.create_publisher(JointState, "joint_states", OUTPUT_QOS)
        for segment in self._segments:
            self.create_subscription(Imu, f"imu/{segment}/data_raw", self._on_imu, INPUT_QOS)

    def _on_imu(self, message):
        instant = message.header.stamp.sec, message.header.stamp.nanosec
        self._heard[instant] += 1
        if self._heard[instant] == len(self._segments):
            del self._heard[instant]
            self._answer.header.stamp = message.header.stamp
            self._publisher.publish(self._answer)


if __name__ == "__main__":
    run_node(Relay)
