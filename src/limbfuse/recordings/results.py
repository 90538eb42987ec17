"""A tracked recording, in memory and as a folder of result files."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from importlib import metadata
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from limbfuse.arrays import Floats
from limbfuse.calibration.file import load_calibration, save_calibration
from limbfuse.calibration.model import Calibration
from limbfuse.errors import LimbfuseError, Notice
from limbfuse.estimate import Estimate, internals
from limbfuse.recordings.csv_writer import from_text, number_lines, text_line, write_rows
from limbfuse.recordings.rig_file import dump_rig, parse_rig
from limbfuse.recordings.safe_yaml import load_yaml
from limbfuse.recordings.text import read_text
from limbfuse.rig import Rig

FORMAT_VERSION = 1
SENSORS, JOINTS, ANGLES = TABLES = ("sensors.csv", "joints.csv", "angles.csv")
CALIBRATION, NOTICES, SETTINGS = "calibration.yaml", "notices.csv", "settings.yaml"
POINT_SUFFIXES = ("_x", "_y", "_z")
POSE_SUFFIXES = (*POINT_SUFFIXES, "_qx", "_qy", "_qz", "_qw")
ANGLE_SUFFIXES = ("", "_sd")

_DECIMALS = {SENSORS: 6, JOINTS: 6, ANGLES: 4}
_CHUNK_ROWS = 1024


@dataclass(frozen=True, eq=False)
class Result:
    """N rows of the body, named as in the result files. A value that is not known is nan."""

    rig: Rig = field(repr=False)
    time_s: Floats  # (N,), on the input's own clock
    imu_poses: dict[str, Floats]  # by segment, (N, 7): position in m, then the quaternion x, y, z, w
    joint_centres_m: dict[str, Floats]  # (N, 3)
    angles_rad: dict[str, Floats]  # (N,)
    angles_sd_rad: dict[str, Floats]
    calibration: Calibration = field(repr=False)  # as it stood at the end
    notices: tuple[Notice, ...] = ()


def in_chunks(estimates: Iterable[Estimate]) -> Iterator[Result]:
    """Runs of rows. Angles and points cost far less for many rows at once than one by one."""
    for _, run in groupby(map(internals, estimates), key=lambda pair: id(pair[1])):
        while chunk := list(islice(run, _CHUNK_ROWS)):
            states, anatomy = [state for state, _ in chunk], chunk[0][1]
            pose = np.array([state.pose for state in states])
            angles, sd = anatomy.angles(pose, np.array([state.joint_cov_rad2 for state in states]))
            yield Result(
                anatomy.rig,
                np.array([state.time_s for state in states]),
                dict(zip(anatomy.rig.links, pose.swapaxes(0, 1), strict=True)),
                dict(zip(anatomy.point_names, anatomy.points(pose).swapaxes(0, 1), strict=True)),
                dict(zip(anatomy.angle_names, angles.T, strict=True)),
                dict(zip(anatomy.angle_names, sd.T, strict=True)),
                anatomy.calibration,
            )


def join(chunks: Iterable[Result]) -> Result:
    parts = list(chunks)
    if not parts:
        raise LimbfuseError("there are no rows: the sensors gave no usable samples. See `limbfuse check`.")
    arrays: dict[str, Any] = {
        kind: {name: np.concatenate([getattr(part, kind)[name] for part in parts]) for name in getattr(parts[0], kind)}
        for kind in ("imu_poses", "joint_centres_m", "angles_rad", "angles_sd_rad")
    }
    return replace(parts[-1], time_s=np.concatenate([part.time_s for part in parts]), **arrays)


def collect(estimates: Iterable[Estimate]) -> Result:
    return join(in_chunks(estimates))


def write_tables(folder: Path, chunks: Iterable[Result]) -> int:
    """Writes the three tables as the chunks come, and gives the number of rows."""
    rows = 0
    with ExitStack() as stack:
        files = {name: stack.enter_context((folder / name).open("wb")) for name in TABLES}
        for chunk in chunks:
            for name, (blocks, suffixes) in _tables(chunk).items():
                if rows == 0:
                    files[name].write(text_line(["time", *(key + end for key in blocks for end in suffixes)]))
                decimals = [6] + [_DECIMALS[name]] * (len(blocks) * len(suffixes))
                files[name].write(number_lines(np.column_stack([chunk.time_s, *blocks.values()]), decimals))
            rows += len(chunk.time_s)
    return rows


def write_context(
    folder: Path, rig: Rig, calibration: Calibration, notices: Sequence[Notice], settings: Mapping[str, Any]
) -> None:
    """Writes the files that say how the tables came about."""
    save_calibration(calibration, folder / CALIBRATION)
    write_rows(
        folder / NOTICES,
        ("time", "source", "kind", "message"),
        ((notice.time_s, notice.source, notice.kind, notice.message) for notice in notices),
    )
    document = {
        "version": FORMAT_VERSION,
        "limbfuse": metadata.version("limbfuse"),
        **settings,
        "rig": yaml.safe_load(dump_rig(rig)),
    }
    (folder / SETTINGS).write_text(yaml.safe_dump(document, sort_keys=False, allow_unicode=True), encoding="utf-8")


def is_result(folder: Path) -> bool:
    return all((folder / name).is_file() for name in (SETTINGS, SENSORS))


def read_settings(folder: Path) -> dict[str, Any]:
    path = folder / SETTINGS
    if not path.is_file():
        raise LimbfuseError(
            f"{folder}: not a finished result, as it has no {SETTINGS}. Make one with `limbfuse track`."
        )
    settings = load_yaml(read_text(path), str(path))
    if not isinstance(settings, dict) or not isinstance(settings.get("version"), int):
        raise LimbfuseError(f"{path}: it has no format version, so `limbfuse track` did not write it. Track again.")
    if settings["version"] > FORMAT_VERSION:
        raise LimbfuseError(f"{path}: format version {settings['version']} is from a newer limbfuse. Upgrade limbfuse.")
    return settings


def read_chunks(folder: Path) -> Iterator[Result]:
    """A result folder a few rows at a time, so that a long one need not fit in memory."""
    rig = _read_body(folder)
    calibration, notices = load_calibration(folder / CALIBRATION), _read_notices(folder / NOTICES)
    tables = zip(
        _read_blocks(folder / SENSORS, POSE_SUFFIXES),
        _read_blocks(folder / JOINTS, POINT_SUFFIXES),
        _read_blocks(folder / ANGLES, ANGLE_SUFFIXES),
        strict=True,
    )
    for (time_s, poses), (_, points), (_, angles) in tables:
        angles_rad, sd_rad = ({name: np.radians(both[:, k]) for name, both in angles.items()} for k in (0, 1))
        yield Result(rig, time_s, poses, points, angles_rad, sd_rad, calibration, notices)


def read_result(folder: Path | str) -> Result:
    return join(read_chunks(Path(folder)))


def _tables(result: Result) -> dict[str, tuple[dict[str, Floats], tuple[str, ...]]]:
    angles_deg = {name: np.degrees((angle, result.angles_sd_rad[name])).T for name, angle in result.angles_rad.items()}
    return {
        SENSORS: (result.imu_poses, POSE_SUFFIXES),
        JOINTS: (result.joint_centres_m, POINT_SUFFIXES),
        ANGLES: (angles_deg, ANGLE_SUFFIXES),
    }


def _read_body(folder: Path) -> Rig:
    """The rig without its inputs, which may have moved or gone since."""
    rig = read_settings(folder)["rig"]
    body = {key: rig[key] for key in ("lengths", "joints") if key in rig}
    text = yaml.safe_dump({"sensors": {segment: {} for segment in rig["sensors"]}, **body}, sort_keys=False)
    return parse_rig(text, folder, str(folder / SETTINGS), False)


def _read_notices(path: Path) -> tuple[Notice, ...]:
    rows = list(csv.reader(read_text(path).splitlines(keepends=True)))[1:]
    return tuple(Notice(*map(from_text, words), time_s=float(time) if time else None) for time, *words in rows)


def _read_blocks(path: Path, suffixes: Sequence[str]) -> Iterator[tuple[Floats, dict[str, Floats]]]:
    with path.open(encoding="utf-8") as file:
        header = next(csv.reader(file))
        names = [from_text(name).removesuffix(suffixes[0]) for name in header[1 :: len(suffixes)]]
        while lines := list(islice(file, _CHUNK_ROWS)):
            values = np.loadtxt(lines, delimiter=",", ndmin=2)
            blocks = values[:, 1:].reshape(len(values), len(names), len(suffixes)).swapaxes(0, 1)
            yield values[:, 0], dict(zip(names, blocks, strict=True))
