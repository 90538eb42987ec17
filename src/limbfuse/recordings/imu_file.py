"""One IMU from any file that we know, told apart by its content."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from limbfuse.errors import LimbfuseError
from limbfuse.recordings.file_options import axes_matrices
from limbfuse.recordings.imu_table import ImuFile, read_imu_table
from limbfuse.recordings.text import first_bytes
from limbfuse.samples import ImuSeries
from limbfuse.streams.units import mend_units


def read_imu(path: Path | str, options: Mapping[str, Any] | None = None) -> ImuFile:
    """Samples in SI and in the file's order. `options` are the checked keys of a rig's sensor entry."""
    path, options = Path(path), options or {}
    read = _read_as_stored(path, options)
    series = read.series
    if not (np.isfinite(series.acc_mps2).all(axis=1) & np.isfinite(series.gyro_radps).all(axis=1)).any():
        raise LimbfuseError(
            f"{path}: no row has both acceleration and rate of turn. Record both at one rate, and export it again."
        )
    if "axes" in options:
        acc_axes, gyro_axes = axes_matrices(options["axes"])
        series = ImuSeries(series.time_s, series.acc_mps2 @ acc_axes.T, series.gyro_radps @ gyro_axes.T)
    series, notices = mend_units(series, path.name)
    return replace(read, series=series, notices=[*read.notices, *notices])


def _read_as_stored(path: Path, options: Mapping[str, Any]) -> ImuFile:
    if path.is_dir() or first_bytes(path).startswith(b"PK\x03\x04"):
        from limbfuse.recordings.phyphox import read_phyphox

        return read_phyphox(path, options)
    return read_imu_table(path, options)
