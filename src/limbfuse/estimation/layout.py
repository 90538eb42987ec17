"""Where each quantity lies in the state, and how an error is added to it.

The state holds 16 numbers a link (position, velocity, quaternion, both biases), then plain parameters: lever arms,
hinge axes and whatever the aids reserve. Its error holds 15 a link, with attitude as a small turn in world axes,
then the same parameters. So a parameter's index in the state is its index in the error plus the number of links.
"""

import numpy as np

from limbfuse.arrays import Floats
from limbfuse.jit import kernel
from limbfuse.so3 import exp, inverse, log, multiply, normalise, put, quat_at, vec_at

POSITION, VELOCITY, QUAT, ACC_BIAS, GYRO_BIAS, LINK_STATE = 0, 3, 6, 10, 13, 16
D_POSITION, D_VELOCITY, D_ATTITUDE, D_ACC_BIAS, D_GYRO_BIAS, LINK_ERROR = 0, 3, 6, 9, 12, 15


@kernel
def plus(state: Floats, error: Floats) -> Floats:
    links = len(state) - len(error)
    moved = state.copy()
    for link in range(links):
        s, e = LINK_STATE * link, LINK_ERROR * link
        for k in range(6):
            moved[s + POSITION + k] += error[e + D_POSITION + k]
            moved[s + ACC_BIAS + k] += error[e + D_ACC_BIAS + k]
        put(moved, s + QUAT, normalise(multiply(exp(vec_at(error, e + D_ATTITUDE)), quat_at(state, s + QUAT))))
    for k in range(LINK_ERROR * links, len(error)):
        moved[k + links] += error[k]
    return moved


@kernel
def minus(state: Floats, origin: Floats, links: int) -> Floats:
    """The error that `plus` would add to `origin` to give `state`."""
    error = np.empty(len(state) - links)
    for link in range(links):
        s, e = LINK_STATE * link, LINK_ERROR * link
        for k in range(6):
            error[e + D_POSITION + k] = state[s + POSITION + k] - origin[s + POSITION + k]
            error[e + D_ACC_BIAS + k] = state[s + ACC_BIAS + k] - origin[s + ACC_BIAS + k]
        put(error, e + D_ATTITUDE, log(multiply(quat_at(state, s + QUAT), inverse(quat_at(origin, s + QUAT)))))
    for k in range(LINK_ERROR * links, len(error)):
        error[k] = state[k + links] - origin[k + links]
    return error


def in_state(link: int, offset: int, size: int = 3) -> slice:
    return slice(LINK_STATE * link + offset, LINK_STATE * link + offset + size)


def in_error(link: int, offset: int, size: int = 3) -> slice:
    return slice(LINK_ERROR * link + offset, LINK_ERROR * link + offset + size)
