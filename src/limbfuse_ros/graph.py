"""From a rig to its nodes, for `limbfuse run` and the launch files alike. Importing this needs no ROS."""

from dataclasses import dataclass
from pathlib import Path

from limbfuse.recordings.rig_file import load_rig
from limbfuse.rig import Source

Parameters = dict[str, str | bool | int | float]

# A node's exit codes after a plain error. Starting it again would only repeat the error.
EXIT_REFUSED = 2  # it never started
EXIT_FAILED = 3


@dataclass(frozen=True)
class NodeSpec:
    executable: str
    name: str
    parameters: Parameters
    respawn: bool = True  # after a crash

    @property
    def module(self) -> str:
        return f"limbfuse_ros.{self.executable}"


def rig_nodes(
    rig_path: Path,
    *,
    calibration: Path | None = None,
    record: Path | None = None,
    filter: str = "ekf",
    frame_prefix: str = "",
    state_folder: Path | None = None,
) -> list[NodeSpec]:
    """The nodes of one wearer. In `state_folder`, which is this run's own, they keep what a restart must not lose."""
    rig = load_rig(rig_path)
    rig_only: Parameters = {"rig": _absolute(rig_path)}
    framed = {**rig_only, "frame_prefix": frame_prefix}
    calibrated = {"calibration": _absolute(calibration), "state_folder": _absolute(state_folder)}

    nodes = [
        NodeSpec("fusion", "fusion", {**framed, **calibrated, "filter": filter}),
        NodeSpec("calibration", "calibration", {**rig_only, **calibrated}),
    ]
    nodes += [
        NodeSpec("driver", f"driver_{segment}", {**framed, "segment": segment})
        for segment, source in rig.sensors.items()
        if source.driver
    ]
    if any(source.file for source in rig.sensors.values()):
        nodes.append(NodeSpec("wearer", "wearer", framed, respawn=False))
    if rig.slam and _needs_bridge(rig.slam.source, "slam/odometry"):
        nodes.append(NodeSpec("slam_bridge", "slam_bridge", framed))
    if rig.skeleton and _needs_bridge(rig.skeleton, "skeleton"):
        nodes.append(NodeSpec("kinect", "kinect", framed))
    if record:
        nodes.append(NodeSpec("recorder", "recorder", {**rig_only, "bag": _absolute(record)}))
    return nodes


def _needs_bridge(source: Source, fusion_topic: str) -> bool:
    return bool(source.file or source.driver or source.topic not in (None, fusion_topic))


def _absolute(path: Path | None) -> str:
    return str(path.absolute()) if path else ""
