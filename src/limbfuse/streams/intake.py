"""The one place where IMU samples, from files and from topics, are checked and aligned."""

import math
from collections.abc import Sequence

from limbfuse.arrays import Floats
from limbfuse.errors import Notice
from limbfuse.estimation.state import Row
from limbfuse.streams.health import StreamHealth
from limbfuse.streams.rows import SAMPLE, RowCutter


class Intake:
    def __init__(self, links: Sequence[str]) -> None:
        self.notices: list[Notice] = []
        self._links = tuple(links)
        self._cutter = RowCutter(len(links))
        self._received = [0] * len(links)
        self._used = [0] * len(links)
        self._first_s = [math.nan] * len(links)

    def add(self, link: int, time_s: float, acc: Floats | Sequence[float], gyro: Floats | Sequence[float]) -> list[Row]:
        """The rows that this sample completed."""
        self._received[link] += 1
        if not (time_s > self._cutter.lanes[link].reached_s and math.isfinite(time_s + sum(acc) + sum(gyro))):
            return []
        if not self._used[link]:
            self._first_s[link] = time_s
        self._used[link] += 1
        return self._cutter.push(link, float(time_s), 0.1, SAMPLE.pack(link, time_s, *acc, *gyro, 0.0))

    def health(self) -> dict[str, StreamHealth]:
        health = {}
        for name, lane, received, used, first_s in zip(
            self._links, self._cutter.lanes, self._received, self._used, self._first_s, strict=True
        ):
            rate_hz = (used - 1) / (lane.reached_s - first_s) if used > 1 else math.nan
            live = used > 0 and self._cutter.row_s <= lane.live_until_s
            dropped = received - used
            health[name] = StreamHealth(live, rate_hz, dropped / max(received, 1), lane.lag_s, received, dropped, 0, "")
        return health
