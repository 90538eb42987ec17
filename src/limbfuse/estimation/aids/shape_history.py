"""Where the skeleton's points lay from the root's IMU in the last few seconds, by the IMUs alone."""

import bisect
from collections import deque

import numpy as np

from limbfuse.arrays import Floats
from limbfuse.body.anatomy import Anatomy
from limbfuse.calibration.model import Calibration
from limbfuse.estimation.aids.base import Moment
from limbfuse.estimation.layout import POSITION, QUAT, in_state
from limbfuse.rig import Rig
from limbfuse.samples import SKELETON_POINTS


class ShapeHistory:
    def __init__(self, rig: Rig, calibration: Calibration, span_s: float) -> None:
        self._anatomy = Anatomy(rig, calibration)
        self._span_s = span_s
        self._times_s: deque[float] = deque()
        self._offsets_m: deque[Floats] = deque()

    def clear(self) -> None:
        self._times_s.clear()
        self._offsets_m.clear()

    def add(self, moment: Moment) -> None:
        anatomy, state = moment.anatomy or self._anatomy, moment.kalman.state
        pose = np.full((moment.kalman.links, 7), np.nan)
        for link in moment.attached:
            pose[link, :3], pose[link, 3:] = state[in_state(link, POSITION)], state[in_state(link, QUAT, 4)]
        points = dict(zip(anatomy.point_names, anatomy.points(pose[None])[0] - pose[0, :3], strict=True))
        self._times_s.append(moment.time_s)
        self._offsets_m.append(np.array([points.get(name, (np.nan,) * 3) for name in SKELETON_POINTS]))
        while self._times_s[0] < moment.time_s - self._span_s:
            self._times_s.popleft()
            self._offsets_m.popleft()

    def at(self, time_s: float) -> Floats | None:
        """(P, 6): offsets in world axes and their velocities; nan for a point that the rig does not give."""
        after = bisect.bisect_left(self._times_s, time_s)
        if not 0 < after < len(self._times_s):
            return None
        start_s, start_m = self._times_s[after - 1], self._offsets_m[after - 1]
        rate_mps = (self._offsets_m[after] - start_m) / (self._times_s[after] - start_s)
        return np.hstack([start_m + rate_mps * (time_s - start_s), rate_mps])
