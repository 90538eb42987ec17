"""Recordings: a folder with a rig.yaml and the files that it names, or a bag."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from limbfuse.arrays import Floats
from limbfuse.errors import LimbfuseError, Notice
from limbfuse.recordings import bags
from limbfuse.recordings.imu_file import read_imu
from limbfuse.recordings.imu_table import ImuFile
from limbfuse.recordings.rig_file import RIG_NAME, load_rig
from limbfuse.recordings.save import save_recording
from limbfuse.recordings.skeleton import read_skeleton
from limbfuse.recordings.trajectory import read_trajectory
from limbfuse.rig import Rig, Source
from limbfuse.samples import ImuSeries, Recording

__all__ = ["load_recording", "read_rig_files", "save_recording"]

_SAME_START_S = 5.0  # one station's sensors begin their files within this


def load_recording(path: Path | str, rig: Rig | Path | str | None = None) -> Recording:
    """Read a folder with a rig.yaml, a rig file that names files, or a bag. `rig` replaces the recording's own."""
    path = Path(path)
    if isinstance(rig, Path | str):
        rig = load_rig(rig)
    if not os.path.lexists(path):
        raise LimbfuseError(f"{path}: no such folder or file. Name a folder with a {RIG_NAME}, or a bag.")
    if path.suffix.lower() in (".yaml", ".yml") and path.name != "metadata.yaml" and not path.is_dir():
        return read_rig_files(rig or load_rig(path), str(path))
    own_rig = load_rig(path) if rig is None and os.path.lexists(path / RIG_NAME) else None
    rig = rig or own_rig
    if not (rig and all(source.file for source in rig.sensors.values())) and bags.is_bag(path):
        return bags.read_bag(path, rig)
    if rig is None or not path.is_dir():
        cause = f"has no {RIG_NAME}" if path.is_dir() else "is neither a bag nor a recording's folder"
        raise LimbfuseError(
            f"{path}: {cause}. Put a {RIG_NAME} beside the files, with a line for each, such as "
            "`sensors: {thigh_r: {file: thigh.csv}}`, and name their folder."
        )
    return read_rig_files(rig, str(path))


def read_rig_files(rig: Rig, name: str) -> Recording:
    """All that a rig's files hold. No driver or topic of the rig is touched, and none is passed on."""
    for link in (link for link, source in rig.sensors.items() if source.file is None):
        raise LimbfuseError(f"{name}: '{link}' has no `file:`. Name its file, or use `limbfuse run` for live sensors.")
    files = {link: read_imu(str(source.file), source.options) for link, source in rig.sensors.items()}
    notices = [notice for file in files.values() for notice in file.notices]
    imus = _on_one_clock(files, rig, notices)
    for entry, source in (("slam", rig.slam and rig.slam.source), ("skeleton", rig.skeleton)):
        if isinstance(source, Source) and source.file is None:
            notices.append(Notice(entry, "no_file", "names no file, so the recording is tracked without it"))
            rig = replace(rig, slam=None) if entry == "slam" else replace(rig, skeleton=None)
    poses = read_trajectory(str(rig.slam.source.file), rig.slam.source.options, notices) if rig.slam else None
    skeleton = read_skeleton(str(rig.skeleton.file), rig.skeleton.options, notices) if rig.skeleton else None
    times_s = {link: series.time_s for link, series in imus.items()}
    times_s |= {entry: aid.time_s for entry, aid in (("slam", poses), ("skeleton", skeleton)) if aid}
    _check_overlap(times_s, rig, name)
    return Recording(rig, imus, poses, skeleton, name, notices=tuple(notices))


def _on_one_clock(files: dict[str, ImuFile], rig: Rig, notices: list[Notice]) -> dict[str, ImuSeries]:
    """Line up sensors whose shared clock or counter wrapped between one's first row and another's."""
    starts_s = {}
    for link, file in files.items():
        if file.wrap_s:
            start_s = (
                np.nanmin(file.series.time_s[:100], initial=file.wrap_s) if file.counter_s is None else file.counter_s
            )
            first_s = next(iter(starts_s.values()), start_s)
            starts_s[link] = start_s + file.wrap_s * round((first_s - start_s) / file.wrap_s)
    shifts_s = dict.fromkeys(files, 0.0)
    counted = {link: start_s for link, start_s in starts_s.items() if files[link].counter_s is not None}
    if counted and max(counted.values()) - min(counted.values()) <= _SAME_START_S:
        shifts_s |= {link: start_s - min(counted.values()) for link, start_s in counted.items()}
    elif counted:
        message = "their packet counters are unrelated, so the files were taken to start together"
        notices.append(Notice(", ".join(counted), "clock", message))
    return {
        link: replace(
            file.series, time_s=file.series.time_s + shifts_s[link] + rig.sensors[link].options.get("time_offset", 0.0)
        )
        for link, file in files.items()
    }


def _check_overlap(times_s: dict[str, Floats], rig: Rig, name: str) -> None:
    spans = {source: (float(np.nanmin(time_s)), float(np.nanmax(time_s))) for source, time_s in times_s.items()}
    root = rig.links[0]
    start_s, end_s = spans[root]
    for source, (first_s, last_s) in spans.items():
        if first_s > end_s or last_s < start_s:
            raise LimbfuseError(
                f"{name}: '{source}' runs from {first_s:.2f} to {last_s:.2f} s, but '{root}' from {start_s:.2f} to "
                f"{end_s:.2f} s. Record them on one clock, or state `time_offset:` in seconds for '{source}' "
                f"({start_s - first_s:.3f} if they started together)."
            )
