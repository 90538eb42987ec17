"""Numbers for people to read."""

import math


def fixed(value: float, digits: int, unit: str = "") -> str:
    """With no minus before a zero, and a dash for what is not known."""
    return f"{round(value, digits) + 0.0:.{digits}f}{unit}" if math.isfinite(value) else "-"
