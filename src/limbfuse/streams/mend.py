"""Gets recordings ready for use: units and clocks first, which need the whole file, then the intake's checks."""

from dataclasses import replace

import numpy as np

from limbfuse.arrays import Bools
from limbfuse.estimation.state import ACC, DOUBT, GYRO, SAMPLE_SIZE, TIME
from limbfuse.samples import ImuSeries, Recording
from limbfuse.streams.file_clocks import mend_clocks
from limbfuse.streams.intake import Intake
from limbfuse.streams.units import mend_units

_BATCH = 4096


def mend_recording(recording: Recording) -> Recording:
    """In SI units, on one clock that never steps back, with notices of what was done. A sound one is not changed."""
    recording = mend_clocks(recording)
    imus, notices = {}, list(recording.notices)
    for segment, series in recording.imus.items():
        file = recording.rig.sensors[segment].file
        imus[segment], mended = mend_units(series, f"{file or recording.name} ({segment})")
        notices += [replace(notice, source=segment) for notice in mended]
    return replace(recording, imus=imus, notices=tuple(notices))


def checked_series(series: ImuSeries) -> tuple[ImuSeries, Bools]:
    """The samples of a mended series that the intake lets through, and which of them are in doubt. Gaps stay."""
    intake, parts = Intake(["imu"]), [np.empty((0, SAMPLE_SIZE))]
    for start in range(0, len(series.time_s), _BATCH):
        columns = (
            column[start : start + _BATCH].tolist() for column in (series.time_s, series.acc_mps2, series.gyro_radps)
        )
        if rows := [row.samples for sample in zip(*columns, strict=True) for row in intake.add(0, *sample)]:
            parts.append(np.concatenate(rows))
    samples = np.concatenate(parts)
    time_s, acc, gyro = (samples[:, part].copy() for part in (TIME, slice(ACC, ACC + 3), slice(GYRO, GYRO + 3)))
    return ImuSeries(time_s, acc, gyro), samples[:, DOUBT] > 0.0
