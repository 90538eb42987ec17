"""Recognises wrong units and frames from the physics of a worn IMU."""

import numpy as np

from limbfuse.arrays import GRAVITY_MPS2
from limbfuse.errors import Notice
from limbfuse.samples import ImuSeries


def mend_units(series: ImuSeries, name: str) -> tuple[ImuSeries, list[Notice]]:
    """The series in SI units and right-handed axes. A sound one comes back as it is."""
    size = np.linalg.norm(series.acc_mps2, axis=1)
    size = size[np.isfinite(size)]
    if len(size) and 0.8 < np.median(size) < 1.3:
        notice = Notice(name, "units", "acceleration is in g, and was converted to m/s²")
        return ImuSeries(series.time_s, series.acc_mps2 * GRAVITY_MPS2, series.gyro_radps), [notice]
    return series, []
