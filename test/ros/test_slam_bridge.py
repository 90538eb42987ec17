import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from camera_support import connect, pose_stamped, position_of, quat_of, wait_for_status
from limbfuse_ros.messages import stamp
from limbfuse_ros.qos import LATCHED_QOS
from live_support import OutsidePublisher, stamp_s, wait_until_stamp, write_rig


def start_bridge(graph, folder, slam):
    process = graph.start_node("slam_bridge", rig=write_rig(folder, ["trunk"], f"slam: {slam}\n"))
    return process, graph.collect(Odometry, "/slam/odometry")


def as_type(kind, stamped):
    if kind is PoseStamped:
        return stamped
    message = kind(header=stamped.header)
    message.pose.pose = stamped.pose
    return message


def transform(time_s, parent, child, x):
    message = TransformStamped(child_frame_id=child)
    message.header.stamp, message.header.frame_id, message.transform.translation.x = stamp(time_s), parent, x
    return TFMessage(transforms=[message])


@pytest.mark.parametrize("kind", [PoseStamped, PoseWithCovarianceStamped, Odometry])
def test_forward_in_optical_axes_comes_out_as_forward_and_a_lost_track_not_at_all(graph, tmp_path, kind):
    _, poses = start_bridge(graph, tmp_path, "{topic: /camera_pose, axes: optical, direction: map_to_camera}")
    publisher = connect(graph, kind, "/camera_pose", "/slam/odometry")
    to_camera = Rotation.from_rotvec([0, 0.5, 0])  # the camera has turned left, about optical up
    sent = [
        pose_stamped(1.0, (0, 0, 0)),
        pose_stamped(2.0, (0, 0, -1)),
        pose_stamped(3.0, (0, 0, -1)),
        pose_stamped(4.0, (np.nan, 0, 0)),
        pose_stamped(5.0, (1, 1, 1), (0, 0, 0, 0)),
        pose_stamped(7.0, to_camera.apply([0, 0, -2]), to_camera.as_quat()),
    ]
    messages = [as_type(kind, stamped) for stamped in sent]
    if kind is not PoseStamped:
        messages.insert(5, as_type(kind, pose_stamped(6.0, (5, 5, 5))))
        messages[5].pose.covariance[0] = 9999.0
    for message in messages:
        publisher.publish(message)
    wait_until_stamp(graph, poses, 7.0)
    assert [stamp_s(message) for message in poses] == [2.0, 7.0]
    assert np.allclose([position_of(message) for message in poses], [[1, 0, 0], [2, 0, 0]])
    assert np.allclose(Rotation.from_quat(quat_of(poses[1])).as_rotvec(), [0, 0, 0.5])


def test_a_silent_topic_and_a_wrong_type_are_named(graph, tmp_path):
    reports = graph.collect(DiagnosticArray, "/diagnostics")
    start_bridge(graph, tmp_path, "{topic: /camera_pose}")
    wait_for_status(graph, reports, "slam_bridge", "nothing publishes /camera_pose")
    graph.node.create_publisher(String, "/camera_pose", 1)
    wait_for_status(graph, reports, "slam_bridge", "carries std_msgs/msg/String")


def test_it_does_not_feed_on_its_own_output(graph, tmp_path):
    process, _ = start_bridge(graph, tmp_path, "{topic: /slam/odometry}")
    assert process.wait(60) == 0
    assert "not needed" in process.output


def test_a_tf_frame_is_followed_through_a_rewind(graph, tmp_path):
    _, poses = start_bridge(graph, tmp_path, "{driver: tf, map_frame: world, frame: camera}")
    publisher = connect(graph, TFMessage, "/tf", "/slam/odometry")
    for time_s, child, x in [(50, "camera", 1), (51, "other", 9), (52, "camera", 2), (5, "camera", 3)]:
        publisher.publish(transform(time_s, "world", child, float(x)))
    graph.wait_for(lambda: len(poses) == 3, "three poses")
    assert [(stamp_s(message), position_of(message)[0]) for message in poses] == [(50, 1), (52, 2), (5, 3)]


def test_a_chain_of_tf_frames_is_followed_through_tf2_ros(graph, tmp_path):
    pytest.importorskip("tf2_ros")
    _, poses = start_bridge(graph, tmp_path, "{driver: tf, map_frame: world, frame: camera}")
    mount = graph.node.create_publisher(TFMessage, "/tf_static", LATCHED_QOS)
    mount.publish(transform(0.0, "base", "camera", 0.5))
    graph.wait_for(mount.get_subscription_count, "/tf_static")
    connect(graph, TFMessage, "/tf", "/slam/odometry").publish(transform(50.0, "world", "base", 1.0))
    wait_until_stamp(graph, poses, 50.0)
    assert position_of(poses[0]) == [1.5, 0, 0]


@pytest.mark.parametrize("time_text", ["{:.6f}", "{:.1f}e9"], ids=["tum", "euroc"])
def test_a_saved_trajectory_keeps_step_with_the_imus(graph, tmp_path, time_text):
    start_s = 1_520_530_300.0
    rows = (f"{float(time_text.format(start_s + k / 10)):.6f} 0 0 {k} 0 0 0 1\n" for k in range(1, 40))
    (tmp_path / "poses.txt").write_text("".join(rows))
    _, poses = start_bridge(graph, tmp_path, "{file: poses.txt}")
    imus = OutsidePublisher(graph, ["trunk"])
    graph.wait_for(lambda: imus.publishers["trunk"].get_subscription_count(), "the bridge")
    graph.spin(0.5)
    for loop in (1, 2):
        for k in range(42):
            imus.send("trunk", start_s + k / 20, (0, 0, 9.8), (0, 0, 0))
        graph.wait_for(lambda loop=loop: len(poses) >= 20 * loop, "the poses up to there")
    graph.spin(0.3)
    assert [position_of(message)[0] for message in poses] == 2 * list(range(1, 21))
