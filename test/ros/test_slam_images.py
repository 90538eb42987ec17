"""The real ORB-SLAM3 on rendered images, with a small random vocabulary: enough to track, not to close loops."""

from importlib.util import find_spec

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from scipy import ndimage
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from camera_support import connect, optical, position_of, quat_of
from limbfuse_ros.messages import stamp
from live_support import stamp_s, write_rig

WIDTH, HEIGHT, FOCAL, BASELINE_M = 480, 360, 360.0, 0.1
LENS = {"fx": FOCAL, "fy": FOCAL, "cx": WIDTH / 2, "cy": HEIGHT / 2, **dict.fromkeys(("k1", "k2", "p1", "p2"), 0.0)}
LEFT_FROM_RIGHT = [1, 0, 0, BASELINE_M, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
SETTINGS = {
    **{"File.version": '"1.0"', "Camera.width": WIDTH, "Camera.height": HEIGHT, "Camera.fps": 10, "Camera.RGB": 1},
    **{f"Camera{k}.{key}": value for k in "12" for key, value in LENS.items()},
    "Camera.type": '"PinHole"',
    "Stereo.T_c1_c2": f"!!opencv-matrix {{rows: 4, cols: 4, dt: f, data: {LEFT_FROM_RIGHT}}}",
    **{"Stereo.b": BASELINE_M, "Stereo.ThDepth": 60.0, "RGBD.DepthMapFactor": 1000.0},
    **{"ORBextractor.nFeatures": 1000, "ORBextractor.scaleFactor": 1.2, "ORBextractor.nLevels": 8},
    **{"ORBextractor.iniThFAST": 20, "ORBextractor.minThFAST": 7},
    **{f"Viewer.{key}": 1.0 for key in ("KeyFrameSize", "KeyFrameLineWidth", "GraphLineWidth", "PointSize")},
    **{f"Viewer.{key}": 1.0 for key in ("CameraSize", "CameraLineWidth", *(f"Viewpoint{axis}" for axis in "XYZF"))},
}
TEXTURE = np.kron(np.random.default_rng(0).uniform(0, 255, (128, 128)), np.ones((8, 8)))


def write_setup(folder, second_key):
    rng = np.random.default_rng(1)
    nodes = [(0, 0)] * 10 + [(parent, 1) for parent in range(1, 11) for _ in range(10)]
    rows = [f"{parent} {leaf} {' '.join(map(str, rng.integers(0, 256, 32)))} {leaf}" for parent, leaf in nodes]
    (folder / "words.txt").write_text("\n".join(["10 2 0 0", *rows]))
    (folder / "camera.yaml").write_text("%YAML:1.0\n" + "".join(f"{k}: {v}\n" for k, v in SETTINGS.items()))
    second = f", {second_key}: /second" if second_key else ""
    slam = f"slam: {{driver: orbslam3, vocabulary: words.txt, settings: camera.yaml, image: /image{second}}}\n"
    return write_rig(folder, ["trunk"], slam)


def render(position_m, turn):
    """Grey and depth of a tiled room, from a camera whose pose is in optical axes."""
    u, v = np.meshgrid(np.arange(WIDTH) - WIDTH / 2, np.arange(HEIGHT) - HEIGHT / 2)
    rays = np.stack([u / FOCAL, v / FOCAL, np.ones_like(u)], axis=-1) @ turn.as_matrix().T + 1e-9
    depth_m = ((np.sign(rays) * [1.6, 1.0, 4.0] - position_m) / rays).min(axis=-1)
    hit = position_m + depth_m[..., None] * rays
    texels = 70 * (hit @ [[1.0, 0.1], [0.2, 1.0], [0.7, -0.8]])
    return ndimage.map_coordinates(TEXTURE, np.moveaxis(texels, -1, 0), order=1, mode="grid-wrap"), depth_m


def image(time_s, pixels, encoding):
    header, data = Header(stamp=stamp(time_s)), pixels.tobytes()
    return Image(header=header, height=HEIGHT, width=WIDTH, encoding=encoding, step=len(data) // HEIGHT, data=data)


def truth(time_s):
    """In ROS axes: forward, to the left and up a little, while turning left."""
    return (time_s - 1.0) * np.array([0.15, 0.45, 0.05]), (time_s - 1.0) * np.array([0.0, 0.0, 0.04])


def frames(time_s, second_key):
    position_m, turn = optical(truth(time_s)[0]), Rotation.from_rotvec(optical(truth(time_s)[1]))
    grey, depth_m = render(position_m, turn)
    yield image(time_s, np.repeat(grey.astype(np.uint8)[..., None], 3, axis=-1), "bgr8")
    if second_key == "depth_image":
        yield image(time_s, (1000 * depth_m).astype("<u2"), "16UC1")
    elif second_key:
        yield image(time_s, render(position_m + turn.apply([BASELINE_M, 0, 0]), turn)[0].astype(np.uint8), "mono8")


@pytest.mark.skipif(find_spec("pyorbslam3") is None, reason="needs the orbslam3 extra")
@pytest.mark.parametrize("second_key", ["", "depth_image", "right_image"], ids=["monocular", "rgbd", "stereo"])
def test_images_give_the_cameras_path_in_ros_axes_and_a_covered_lens_gives_nothing(graph, tmp_path, second_key):
    graph.start_node("slam_bridge", rig=write_setup(tmp_path, second_key))
    poses, reports = graph.collect(Odometry, "/slam/odometry"), graph.collect(DiagnosticArray, "/diagnostics")
    publishers = [
        connect(graph, Image, topic, "/slam/odometry") for topic in ["/image", "/second"][: 1 + bool(second_key)]
    ]
    for time_s in (1.0, *np.arange(1.4, 3.5, 0.1)):  # a long first step, for one camera to see depth
        for publisher, frame in zip(publishers, frames(time_s, second_key), strict=True):
            publisher.publish(frame)
            graph.spin(0.08)

    def lost():
        for publisher, frame in zip(publishers, frames(3.5, second_key), strict=True):
            frame.data = bytes(len(frame.data))
            frame.header.stamp = stamp(3.5 + len(reports) / 100)
            publisher.publish(frame)
        return any("no track" in status.message for status in reports[-1].status)

    graph.spin(1.0)
    graph.wait_for(lost, "the loss of the track")
    assert len(poses) >= 8 and stamp_s(poses[-1]) < 3.45
    (start_m, start_rad), (end_m, end_rad) = (truth(stamp_s(poses[k])) for k in (0, -1))
    first, last = (Rotation.from_quat(quat_of(poses[k])) for k in (0, -1))
    moved = first.inv().apply(np.subtract(position_of(poses[-1]), position_of(poses[0])))
    moved_m = Rotation.from_rotvec(-start_rad).apply(end_m - start_m)
    scale = 1.0 if second_key else np.linalg.norm(moved_m) / np.linalg.norm(moved)
    # Loose, because its threads make it differ from run to run. A wrong axis or direction is off by far more.
    assert np.linalg.norm(scale * moved - moved_m) < 0.3 * np.linalg.norm(moved_m)
    assert np.allclose((first.inv() * last).as_rotvec(), end_rad - start_rad, atol=0.05)


@pytest.mark.skipif(find_spec("pyorbslam3") is not None, reason="the orbslam3 extra is installed")
def test_without_the_bindings_their_licence_and_the_remedy_are_named(graph, tmp_path):
    process = graph.start_node("slam_bridge", rig=write_setup(tmp_path, ""))
    assert process.wait(60) == 2
    assert "GPL" in process.output and "pip install pyorbslam3" in process.output and "Traceback" not in process.output
