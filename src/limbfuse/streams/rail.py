"""Recognises clipping from the signal alone."""

from collections import deque
from collections.abc import Sequence

LOWEST_ACC_RAIL_MPS2, LOWEST_GYRO_RAIL_RADPS = 11.0, 1.0


class Rail:
    """Finds the end of one instrument's range: the signal runs into its largest value yet, and stays flat there."""

    def __init__(self, lowest: float) -> None:
        self.watch_from_squared = (0.9 * lowest) ** 2  # `clipped` needs no vector that is shorter
        self._peak = lowest
        self._found = False
        self._recent: deque[float] = deque(maxlen=6)
        self._flat = 0

    def clipped(self, vector: Sequence[float], follows_on: bool) -> bool:
        size, recent = max(map(abs, vector)), self._recent
        if not follows_on:
            recent.extend([0.9 * self._peak] * 6)
        if (lasting := min(size, recent[-1] if recent else 0.0)) > self._peak:  # a lone spike is no peak
            self._found &= lasting < 1.02 * self._peak
            self._peak = lasting
            self.watch_from_squared = (0.9 * lasting) ** 2
        flat = size >= 0.9998 * self._peak and bool(recent) and abs(size - recent[-1]) <= 0.0002 * size
        self._flat = self._flat + 1 if flat else 0
        recent.append(size)
        # A smooth crest that is this flat on top cannot have been so much lower just before.
        self._found |= self._flat >= 2 and recent[0] < 0.97 * size
        return self._found and size >= 0.98 * self._peak
