"""Running sums over tracked movement: all that the frames are found from, in constant memory."""

from dataclasses import dataclass

import numpy as np

from limbfuse.arrays import Bools, Floats, Ints
from limbfuse.body.angles import kind_of
from limbfuse.calibration.motion import MOVING_RADPS
from limbfuse.rig import Rig

BLOCK_S = 3.0  # two or three strides
POSED_RADPS = 0.5  # a limb that turns faster is not in the neutral pose
_GOOD_HEADING_RAD = np.radians(4.0)
_STRAIGHT_SHARE = 0.15
_REST_WEIGHT = 0.05  # so that an hour in a chair does not drown a minute of movement


@dataclass(frozen=True)
class Block:
    """Some seconds of movement, at an even rate."""

    attitude: Floats  # (N, L, 3, 3), from each IMU to a z-up world
    gyro_radps: Floats  # (N, L, 3), in the IMUs' frames
    heading_var_rad2: Floats  # (N, J), of each child against its parent
    step_s: float

    def part(self, rows: Ints | Bools) -> "Block":
        return Block(self.attitude[rows], self.gyro_radps[rows], self.heading_var_rad2[rows], self.step_s)


class Moments:
    """The weighted mean and covariance of each of K matrices, flattened to nine numbers."""

    def __init__(self, count: int) -> None:
        self.weight_s = np.zeros(count)
        self._sum, self._outer, self._heading = np.zeros((count, 9)), np.zeros((count, 9, 9)), np.zeros(count)

    def add(self, matrices: Floats, weight_s: Floats, heading_var_rad2: Floats | float = 0.0) -> None:
        """(N, K, 3, 3) matrices with (N, K) weights. A sample counts less, the less sure its heading is."""
        weight_s = weight_s / (1 + heading_var_rad2 / _GOOD_HEADING_RAD**2)
        flat = matrices.reshape(*weight_s.shape, 9).transpose(1, 0, 2)
        weighted = flat * weight_s.T[..., None]
        self.weight_s += weight_s.sum(axis=0)
        self._sum += weighted.sum(axis=1)
        self._outer += weighted.transpose(0, 2, 1) @ flat
        self._heading += np.sum(weight_s * heading_var_rad2, axis=0)

    def forget(self, which: int | list[int]) -> None:
        self.weight_s[which] = self._sum[which] = self._outer[which] = self._heading[which] = 0.0

    def mean(self, k: int) -> Floats:
        return self._sum[k] / self.weight_s[k]

    def cov(self, k: int) -> Floats:
        return self._outer[k] / self.weight_s[k] - np.outer(self.mean(k), self.mean(k))

    def heading_var_rad2(self, k: int) -> float:
        return float(self._heading[k] / self.weight_s[k])


class Evidence:
    """`links` hold each IMU's attitude in the world, and `joints` each child IMU's in its parent IMU."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        links, joints = len(rig.links), len(rig.joints)
        self.links, self.joints = Moments(links), Moments(joints)
        self.neutral_force = np.zeros((links, 3))  # summed specific force
        self.neutral_joints = Moments(joints)
        self.gait_links = Moments(links)
        self.gait_joints = Moments(joints)
        self.straight_joints = Moments(joints)  # knees, at the straightest part of each stride
        self.stride_lines = Moments(links)  # at a thigh: how its leg's far end spreads, in the pelvis's IMU
        self.flat_links = Moments(links)  # while walking, and that link is at rest
        self.gait_skew = np.zeros((links, 3))  # summed rate times its own square: a leg swings forward faster
        self._walked_s = 0.0
        self._legs = [k for k, link in enumerate(rig.links) if rig.human and kind_of(link) in ("thigh", "shank")]
        self._knees = [j for j, joint in enumerate(rig.joints) if rig.human and kind_of(joint.name) == "knee"]
        # Of each leg's thigh and shank, the lower: its swing is the more lopsided.
        self.lowest = [k for k in self._legs if k not in [rig.parents[j] for j in self._knees]]
        self._hung_legs = {  # each thigh below a pelvis, with its shank
            k: [k, *(j + 1 for j in self._knees if rig.parents[j] == k)]
            for k in self._legs
            if k and kind_of(rig.links[k]) == "thigh"
        }

    def add(self, block: Block, share: float = 1.0) -> None:
        """`share` is less than 1 where blocks overlap."""
        attitude, parents = block.attitude, list(self.rig.parents)
        relative = attitude[:, parents].transpose(0, 1, 3, 2) @ attitude[:, 1:]
        speed = np.linalg.norm(block.gyro_radps, axis=2)
        step_s = share * block.step_s
        weight_s = step_s * np.where(speed > MOVING_RADPS, 1.0, _REST_WEIGHT)
        self.links.add(attitude, weight_s)
        self.joints.add(relative, np.maximum(weight_s[:, parents], weight_s[:, 1:]), block.heading_var_rad2)
        # One kick can look like a stride, so walking counts from its second block on.
        self._walked_s = self._walked_s + step_s * len(speed) if self._walking(block, relative) else 0.0
        if self._walked_s < 1.3 * BLOCK_S:
            return
        even_s = np.full(speed.shape, step_s)
        self.gait_links.add(attitude, even_s)
        self.flat_links.add(attitude, even_s * (speed < 2 * MOVING_RADPS))
        self.gait_joints.add(relative, even_s[:, 1:], block.heading_var_rad2)
        straight_s = np.zeros(relative.shape[:2])
        for j in self._knees:
            straight_s[:, j] = step_s * _straightest(relative[:, j])
        self.straight_joints.add(relative, straight_s)
        lines = np.zeros((1, *attitude.shape[1:]))
        for thigh, leg in self._hung_legs.items():
            lines[0, thigh] = _stride_line(attitude[:, parents[thigh - 1]], attitude[:, leg])
        self.stride_lines.add(lines, even_s.sum(axis=0, keepdims=True))
        self.gait_skew += step_s * np.sum(block.gyro_radps * speed[..., None] ** 2, axis=0)

    def add_neutral_force(self, links: Ints, force_mps2: Floats, gyro_radps: Floats) -> None:
        still = np.linalg.norm(gyro_radps, axis=1) < POSED_RADPS
        np.add.at(self.neutral_force, links[still], force_mps2[still])

    def add_neutral(self, block: Block) -> None:
        relative = block.attitude[:, list(self.rig.parents)].transpose(0, 1, 3, 2) @ block.attitude[:, 1:]
        self.neutral_joints.add(relative, np.full(relative.shape[:2], block.step_s), block.heading_var_rad2)

    def forget(self, link: int) -> None:
        """The IMU has moved on its segment, so what it saw before no longer holds."""
        joints = [j for j, parent in enumerate(self.rig.parents) if link in (parent, j + 1)]
        for moments in (self.links, self.gait_links, self.flat_links, self.stride_lines):
            moments.forget(link)
        for moments in (self.joints, self.neutral_joints, self.gait_joints, self.straight_joints):
            moments.forget(joints)
        if self.rig.links[link] == "pelvis":
            self.stride_lines.forget(list(self._hung_legs))
        self.neutral_force[link] = self.gait_skew[link] = 0.0

    def _walking(self, block: Block, relative: Floats) -> bool:
        """Each thigh and shank swings in one plane, faster one way than the other, and stays under the body."""
        if not self._legs or len(block.attitude) * block.step_s < BLOCK_S / 2:
            return False
        for link in self._legs:
            rate = block.gyro_radps[:, link]
            power, axes = np.linalg.eigh(rate.T @ rate / len(rate))
            skew = abs(np.mean((rate @ axes[:, 2]) ** 3)) / (power[2] ** 1.5 + 1e-9)
            # Still 0.8 if the attitude swings by 35 degrees RMS, tilting and turning together.
            steadiness = np.linalg.svd(block.attitude[:, link].mean(axis=0), compute_uv=False)[2]
            if (
                power[2] < 0.5**2
                or power[2] < 1.5 * power[1]
                or (skew < 0.35 and link in self.lowest)
                or steadiness < 0.8
            ):
                return False
        return all(_bends_with_swing(block.gyro_radps[:, j + 1], relative[:, j]) for j in self._knees)


def _straightest(knee: Floats) -> Bools:
    """A walking knee spends long near straight and little time far bent, which tells the two ends apart."""
    left, _, right = np.linalg.svd(knee.mean(axis=0))
    bend = (knee @ right[1]) @ left[:, 2]
    bend *= np.sign(np.mean((bend - bend.mean()) ** 3))
    return bend <= np.quantile(bend, _STRAIGHT_SHARE)


def _stride_line(pelvis: Floats, leg: Floats) -> Floats:
    """The (3, 3) covariance of the line from hip to ankle, with the pelvis held at its mean attitude."""
    up = leg[:, :, 2].mean(axis=0)  # near enough each bone's own direction
    line = np.einsum("nlij,lj->ni", leg, up) / len(up) * [1.0, 1.0, 0.0]
    return np.cov((line @ pelvis.mean(axis=0)).T)


def _bends_with_swing(shank_radps: Floats, knee: Floats) -> bool:
    """A walking knee bends widely about the axis that the shank swings about. A leg swung sideways stays straight."""
    _, lengths, axes = np.linalg.svd(knee.mean(axis=0))
    about_knee = np.mean((shank_radps @ axes[0]) ** 2) / np.mean(np.sum(shank_radps**2, axis=1))
    return bool(lengths[1] < np.cos(np.radians(9.0)) and about_knee > 0.6)
