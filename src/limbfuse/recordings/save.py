"""Writes samples as plain tables, which every reader here takes back unchanged."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from limbfuse.arrays import Floats
from limbfuse.errors import LimbfuseError
from limbfuse.recordings.atomic import atomic_write, write_text
from limbfuse.recordings.file_options import IMU_COLUMNS, POSE_COLUMNS
from limbfuse.recordings.rig_file import RIG_NAME, dump_rig
from limbfuse.recordings.skeleton import kinect_v2_table
from limbfuse.rig import Source
from limbfuse.samples import ImuSeries, Recording

_BLOCK_ROWS = 4096


def save_imu(series: ImuSeries, path: Path) -> None:
    _save_table(path, IMU_COLUMNS, np.column_stack([series.time_s, series.acc_mps2, series.gyro_radps]))


def save_recording(recording: Recording, folder: Path | str) -> None:
    """Write a folder that `load_recording` reads. No file that is already there is replaced."""
    folder, rig = Path(folder), recording.rig
    sensors = {link: Source(file=Path(f"{link}.csv")) for link in rig.sensors}
    # No link's name has a dot, so these cannot clash with an IMU's file.
    trajectory, skeleton = Path("slam.poses.csv"), Path("skeleton.points.csv")
    for name in (RIG_NAME, trajectory, skeleton, *(source.file for source in sensors.values())):
        if (folder / str(name)).exists():
            raise LimbfuseError(f"{folder}: already holds {name}. Choose a new folder.")
    for link, source in sensors.items():
        save_imu(recording.imus[link], folder / str(source.file))
    saved = replace(rig, sensors=sensors, slam=None, skeleton=None)
    if rig.slam and (poses := recording.poses):
        header = ("time (s)", *POSE_COLUMNS[1:])
        _save_table(folder / trajectory, header, np.column_stack([poses.time_s, poses.position, poses.quat_xyzw]))
        saved = replace(saved, slam=replace(rig.slam, source=Source(file=trajectory, options={"axes": "ros"})))
    if recording.skeleton:
        _save_table(folder / skeleton, *kinect_v2_table(recording.skeleton))
        saved = replace(saved, skeleton=Source(file=skeleton))
    write_text(folder / RIG_NAME, dump_rig(saved))  # last, so that a folder with a rig is whole


def _save_table(path: Path, header: Sequence[str], rows: Floats) -> None:
    line = "%.6f" + ",%.9g" * (len(header) - 1) + "\n"
    with atomic_write(path) as file:
        file.write(",".join(header) + "\n")
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = rows[start : start + _BLOCK_ROWS]
            file.write(line * len(block) % tuple(block.ravel().tolist()))
