"""A first attitude from one reading of gravity."""

from limbfuse.jit import kernel
from limbfuse.so3 import Quat, Vector, multiply, norm, normalise, rotate


@kernel
def level(quat: Quat, acc: Vector) -> Quat:
    """The attitude nearest to `quat` in which `acc` points up."""
    up = rotate(quat, acc)
    rise = norm(up) + up[2]
    tilt = normalise((up[1], -up[0], 0.0, rise)) if rise > 1e-9 else (1.0, 0.0, 0.0, 0.0)
    return multiply(tilt, quat)
