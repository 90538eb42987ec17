"""Learns the anatomical frames while tracking, from what has happened so far."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from limbfuse.body.anatomy import Anatomy
from limbfuse.calibration.evidence import BLOCK_S, Block, Evidence
from limbfuse.calibration.frames import complete, with_frames
from limbfuse.calibration.model import Calibration
from limbfuse.estimation.state import ACC, GYRO, LINK, BodyState, Estimator, Row
from limbfuse.rig import Rig
from limbfuse.streams.rotations import from_quat

_SAMPLE_S = 0.04
_BLOCK_EVERY_S = 1.0
# New frames come each second at first, and more rarely as each further second tells less.
_SOLVE_SHARE, _SLOWEST_SOLVE_S = 0.1, 30.0
_SLIP_SD_RAD = np.radians(20.0)


class AnatomyLearner:
    """Frames that the calibration gives are kept, until their sensor slips."""

    def __init__(self, rig: Rig, calibration: Calibration | None = None) -> None:
        self._rig = rig
        self._given = complete(calibration or Calibration(), rig)
        self._evidence = Evidence(rig)
        self._states: deque[BodyState] = deque(maxlen=round(BLOCK_S / _SAMPLE_S))
        self._neutral_s = rig.neutral_pose_s
        self._learning = bool(rig.joints) and not self._is_whole(self._given)
        self._sampled_s = -math.inf
        self._fresh = 0  # states since the last block
        self._learned_s = self._solved_s = 0.0
        self.anatomy = Anatomy(rig, self._given)

    def observe(self, row: Row, state: BodyState, estimator: Estimator) -> Anatomy:
        if not self._learning:
            return self.anatomy
        if row.restart or row.step_s:
            self._states.clear()
            self._sampled_s = -math.inf
        if self._neutral_s and self._neutral_s[0] <= row.time_s <= self._neutral_s[1]:
            links, acc, gyro = row.samples[:, LINK], row.samples[:, ACC : ACC + 3], row.samples[:, GYRO : GYRO + 3]
            self._evidence.add_neutral_force(links.astype(np.int64), acc, gyro)
        if row.time_s - self._sampled_s < 0.99 * _SAMPLE_S:
            return self.anatomy
        self._sampled_s = row.time_s
        if not math.isfinite(state.pose[:, 6].sum() + state.twist.sum() + state.joint_cov_rad2.sum()):
            return self.anatomy
        self._states.append(state)
        self._fresh += 1
        if (
            len(self._states) > 1
            and row.time_s - self._states[-min(self._fresh, len(self._states))].time_s >= _BLOCK_EVERY_S
        ):
            self._take_block()
            if self._learned_s - self._solved_s >= min(_SOLVE_SHARE * self._learned_s, _SLOWEST_SOLVE_S):
                self._solve(estimator)
        return self.anatomy

    def forget(self, segment: str) -> None:
        """The segment's sensor has moved on its limb. Its angles are in doubt until its frame is found again."""
        shown, link = self.anatomy.calibration, self._rig.links.index(segment)
        touching = [joint.name for joint in self._rig.joints if segment in (joint.parent, joint.child)]
        self._evidence.forget(link)
        self._states.clear()
        self._neutral_s = None
        self._learning, self._learned_s, self._solved_s = bool(self._rig.joints), 0.0, 0.0
        self._given = Calibration(
            self._given.sensors | {segment: replace(self._given.sensors[segment], imu_from_segment_xyzw=None)},
            {name: joint for name, joint in self._given.joints.items() if name not in touching},
        )
        doubt = replace(shown.sensors[segment], segment_cov_rad2=np.eye(3) * _SLIP_SD_RAD**2)
        joints = {name: replace(j, frames_cov_rad2=None) if name in touching else j for name, j in shown.joints.items()}
        self.anatomy = Anatomy(self._rig, Calibration(shown.sensors | {segment: doubt}, joints))

    def calibration(self, estimator: Estimator) -> Calibration:
        """What the estimator knows now, with the frames in use. Tracking with it gives the same angles."""
        learned = _framed(complete(estimator.calibration(), self._rig), self.anatomy.calibration)
        return Calibration(learned.sensors, self.anatomy.calibration.joints | learned.joints)

    def _is_whole(self, calibration: Calibration) -> bool:
        framed = all(sensor.imu_from_segment_xyzw is not None for sensor in calibration.sensors.values())
        return framed and len(calibration.joints) == len(self._rig.joints)

    def _take_block(self) -> None:
        states, fresh = self._states, min(self._fresh, len(self._states))
        time_s = np.array([state.time_s for state in states])
        step_s = float(np.median(np.diff(time_s)))
        quats = np.array([state.pose[:, 3:] for state in states])
        attitude = from_quat(quats.reshape(-1, 4)).reshape(len(states), -1, 3, 3)
        gyro = np.einsum("nlji,nlj->nli", attitude, np.array([state.twist[:, 3:] for state in states]))
        block = Block(attitude, gyro, np.array([state.joint_cov_rad2[:, 2, 2] for state in states]), step_s)
        self._evidence.add(block, share=fresh / len(states))
        if self._neutral_s and time_s[0] <= self._neutral_s[1]:
            posed = (time_s >= self._neutral_s[0]) & (time_s <= self._neutral_s[1])
            self._evidence.add_neutral(block.part(posed & (time_s >= time_s[-fresh])))
        self._learned_s += fresh * step_s
        self._fresh = 0

    def _solve(self, estimator: Estimator) -> None:
        self._solved_s = self._learned_s
        learned = complete(estimator.calibration(), self._rig)
        known = _framed(Calibration(learned.sensors, learned.joints | self._given.joints), self._given)
        self.anatomy = Anatomy(self._rig, with_frames(known, self._evidence, self.anatomy.calibration))


def _framed(calibration: Calibration, frames: Calibration) -> Calibration:
    """One calibration with the frames of another, or none where that has none."""
    sensors = {
        name: replace(
            frames.sensors[name],
            acc_scale=sensor.acc_scale,
            acc_bias_mps2=sensor.acc_bias_mps2,
            gyro_bias_radps=sensor.gyro_bias_radps,
        )
        for name, sensor in calibration.sensors.items()
    }
    joints = {}
    for name, joint in calibration.joints.items():
        other = frames.joints.get(name)
        zero, cov = (None, None) if other is None else (other.parent_from_zero_xyzw, other.frames_cov_rad2)
        joints[name] = replace(joint, parent_from_zero_xyzw=zero, frames_cov_rad2=cov)
    return Calibration(sensors, joints)
