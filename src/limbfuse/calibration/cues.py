"""Finds the segment frames that best agree with many uncertain cues.

Every cue is about the cosine between two vectors, each fixed in a segment, or known in the world or in an IMU:
what its mean is, or that it varies little. So each is a quadratic form in the outer product of the two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from limbfuse.arrays import Floats

FIXED = -1  # in place of a link: the vector is known outright
# Student's degrees of freedom: a cue that does not hold for this person gives way, and a limit hardly does.
_TAIL, _LIMIT_TAIL = 4.0, 40.0
_BEYOND_TWO_SD = 0.05
_YAWS = np.radians(np.arange(0, 360, 30))
_TURNS = Rotation.from_rotvec(np.outer(_YAWS, [0, 0, 1])).as_matrix()
_NO_FORM, _NO_SLOPE = np.zeros((9, 9)), np.zeros(9)


class Cue(NamedTuple):
    """With z the outer product, the squared error in SDs is `z @ form @ z + (slope @ z - target)**2`."""

    first: int  # a link's parent, or FIXED
    a: Floats
    second: int
    b: Floats
    slope: Floats = _NO_SLOPE
    target: float = 0.0
    form: Floats = _NO_FORM
    at_least: bool = False  # more than the target costs nothing

    def weighted(self, share: float) -> "Cue":
        return self._replace(slope=self.slope * share**0.5, target=self.target * share**0.5, form=self.form * share)


@dataclass(frozen=True)
class Solution:
    frames: Floats  # (L, 3, 3), from segment to IMU
    cov_rad2: Floats  # (3L, 3L), about each segment's own axes


def solve(cues: list[Cue], parents: tuple[int, ...], start: Floats, rounds: int = 2) -> Solution:
    """`start` must have each z axis roughly right. It may face any way."""
    table = Cue(*(np.array(column) for column in zip(*cues, strict=True)))
    frames = start
    for _ in range(rounds):
        chances = _yaw_chances(table, parents, frames)
        frames, information = _descend(table, frames @ _TURNS[chances.argmax(axis=1)])
    cov = np.linalg.inv(information)
    # The curvature cannot show that facing the other way fits nearly as well.
    backwards = _yaw_chances(table, parents, frames) @ (np.cos(_YAWS) < -0.1)
    cov[2::3, 2::3] += np.diag(np.maximum(backwards - _BEYOND_TWO_SD, 0.0) * (0.8 * np.pi) ** 2)
    return Solution(frames, cov)


def _tails(table: Cue) -> Floats:
    return np.where(table.at_least, _LIMIT_TAIL, _TAIL)[:, None]


def _squared_errors(table: Cue, z: Floats) -> tuple[Floats, Floats]:
    """For (C, K, 9) outer products: the (C, K) squared errors, and the part of them that is in the mean."""
    miss = (z @ table.slope[:, :, None])[..., 0] - np.asarray(table.target)[:, None]
    miss[(miss > 0) & np.asarray(table.at_least)[:, None]] = 0.0
    return np.sum((z @ table.form) * z, axis=2) + miss**2, miss


def _yaw_chances(table: Cue, parents: tuple[int, ...], frames: Floats) -> Floats:
    """(L, K): how likely each turn of each segment about its z axis is, by sum-product over the tree."""
    count = len(_YAWS)
    turned = np.concatenate([frames[:, None] @ _TURNS, np.broadcast_to(np.eye(3), (1, count, 3, 3))])
    a, b = (
        np.einsum("ckij,cj->cki", turned[table.first], table.a),
        np.einsum("ckij,cj->cki", turned[table.second], table.b),
    )
    z = (a[:, :, None, :, None] * b[:, None, :, None, :]).reshape(len(a), count * count, 9)
    costs = np.zeros((len(frames), count * count))  # of each link's parent's turn, and its own
    tail = _tails(table)
    np.add.at(costs, table.second, (tail + 1) / 2 * np.log1p(np.abs(_squared_errors(table, z)[0]) / tail))
    fit = np.exp(costs.min(axis=1, keepdims=True) - costs).reshape(-1, count, count) + 1e-30
    below = np.ones((len(frames), count))
    for link in range(len(frames) - 1, 0, -1):
        message = fit[link] @ below[link]
        below[parents[link - 1]] *= message / message.max()
    chances = [fit[0, 0] * below[0]]
    for link, parent in enumerate(parents, start=1):
        chances.append(chances[parent] / chances[parent].sum() / (fit[link] @ below[link]) @ fit[link] * below[link])
    return chances / np.sum(chances, axis=1, keepdims=True)


def _descend(table: Cue, frames: Floats) -> tuple[Floats, Floats]:
    """Reweighted Gauss-Newton. Gives the frames and the information matrix."""
    size, tail = 3 * len(frames), _tails(table)
    columns = np.repeat(3 * np.column_stack([table.first, table.second]), 3, axis=1) + np.tile(np.arange(3), 2)
    moved_a, moved_b = np.cross(np.eye(3), table.a[:, None]), np.cross(np.eye(3), table.b[:, None])
    for _ in range(15):
        padded = np.concatenate([frames, np.eye(3)[None]])
        first, second = padded[table.first].transpose(0, 2, 1), padded[table.second].transpose(0, 2, 1)
        a, b = table.a[:, None] @ first, table.b[:, None] @ second
        z = (a[..., None] * b[:, :, None]).reshape(-1, 1, 9)
        by_turn = np.concatenate(
            [(moved_a @ first)[..., None] * b[:, :, None], a[..., None] * (moved_b @ second)[:, :, None]], axis=1
        ).reshape(-1, 6, 9)
        squared, miss = _squared_errors(table, z)
        weight = ((tail + 1) / (tail + squared))[..., None]
        slope = by_turn @ table.slope[:, :, None] * ~(np.asarray(table.at_least) & (miss[:, 0] == 0))[:, None, None]
        formed = by_turn @ table.form
        information, gradient = np.eye(size + 3) / np.pi**2, np.zeros(size + 3)
        curvature = formed @ by_turn.transpose(0, 2, 1) + slope * slope.transpose(0, 2, 1)
        np.add.at(information, (columns[:, :, None], columns[:, None]), weight * curvature)
        np.add.at(gradient, columns, (weight * (formed @ z.transpose(0, 2, 1) + slope * miss[..., None]))[..., 0])
        step = -np.linalg.solve(information[:size, :size], gradient[:size])
        frames = frames @ Rotation.from_rotvec(np.clip(step, -0.5, 0.5).reshape(-1, 3)).as_matrix()
        if np.abs(step).max() < 1e-3:
            break
    return frames, information[:size, :size]
