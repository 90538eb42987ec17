import math

import pytest
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64


def test_it_gives_torque_only_while_the_angle_is_valid_sure_and_fresh(graph):
    graph.start_node("example_controller", angle="elbow_r_flexion", support_nm=4.0)
    torques = graph.collect(Float64, "/assist_torque")
    publishers = [graph.node.create_publisher(JointState, name, 10) for name in ("/joint_states", "/joint_uncertainty")]
    sending = []

    def send():
        for publisher, value in zip(publishers, sending, strict=False):
            publisher.publish(JointState(name=["other", "elbow_r_flexion"], position=[math.nan, value]))

    def settles_at(torque_nm):
        return len(torques) > 5 and all(message.data == pytest.approx(torque_nm) for message in torques[-5:])

    graph.node.create_timer(0.01, send)
    for fault in ([math.nan, math.nan], [math.pi / 6, 0.5], [math.pi / 6], []):
        sending[:] = math.pi / 6, 0.02
        graph.wait_for(lambda: settles_at(2.0), "support")
        sending[:] = fault
        graph.wait_for(lambda: settles_at(0.0), f"no torque for {fault}")
    assert all(math.isfinite(message.data) for message in torques)
