"""Calibrates a rig from recordings of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from limbfuse.arrays import Floats
from limbfuse.calibration import motion, sensors
from limbfuse.calibration.alignment import Alignment, gravity_trend
from limbfuse.calibration.constraints import Pair
from limbfuse.calibration.evidence import BLOCK_S, Block, Evidence
from limbfuse.calibration.frames import with_frames, with_human_axes
from limbfuse.calibration.joint_fit import fit_joint
from limbfuse.calibration.model import Calibration, SensorCalibration
from limbfuse.calibration.motion import RATE_HZ, Stretch
from limbfuse.calibration.optimizers import OPTIMIZERS
from limbfuse.errors import LimbfuseError
from limbfuse.rig import Rig
from limbfuse.samples import Recording
from limbfuse.streams.mend import checked_series, mend_recording


def calibrate(recordings: Recording | Sequence[Recording], optimizer: str | None = None) -> Calibration:
    recordings = [recordings] if isinstance(recordings, Recording) else list(recordings)
    recordings = [mend_recording(r) for r in recordings]
    recordings = [replace(r, imus={k: checked_series(v)[0] for k, v in r.imus.items()}) for r in recordings]
    return fit(recordings, optimizer)[0]


def fit(recordings, optimizer=None):
    rig = recordings[0].rig
    biases = {link: sensors.gyro_bias([r.imus[link] for r in recordings]) for link in rig.links}
    cutoff_hz = motion.HUMAN_CUTOFF_HZ if rig.human else motion.RIGID_CUTOFF_HZ
    cut = [(r, stretch) for r in recordings for stretch in motion.stretches(r.imus, biases, cutoff_hz)]
    errors = {link: sensors.fit_sensor([s.links[link] for _, s in cut], biases[link]) for link in rig.links}
    fits = [fit_joint(joint, [Pair.of(s, joint, errors) for _, s in cut], optimizer) for joint in rig.joints]
    evidence = Evidence(rig)
    for k, (recording, stretch) in enumerate(cut):
        block = _chained(rig, stretch, errors, [fit.alignments[k] for fit in fits])
        for rows in np.array_split(np.arange(len(stretch.time_s)), max(1, round(len(stretch.time_s) / RATE_HZ / BLOCK_S))):
            evidence.add(block.part(rows))
        if span := recording.rig.neutral_pose_s:
            evidence.add_neutral(block.part((stretch.time_s >= span[0]) & (stretch.time_s <= span[1])))
    for recording in recordings:
        if span := recording.rig.neutral_pose_s:
            for link, name in enumerate(rig.links):
                imu = recording.imus[name]
                acc = imu.acc_mps2[(imu.time_s >= span[0]) & (imu.time_s <= span[1])]
                evidence.neutral_force[link] += np.sum(errors[name].acc_scale * acc - errors[name].acc_bias_mps2, axis=0)
    joints = {joint.name: fit.calibration for joint, fit in zip(rig.joints, fits, strict=True) if fit.calibration}
    return with_human_axes(with_frames(Calibration(errors, joints), evidence), evidence), evidence


def _chained(
    rig: Rig, stretch: Stretch, errors: Mapping[str, SensorCalibration], alignments: Sequence[Alignment]
) -> Block:
    """Levels the root by gravity, and hangs each link from its parent."""
    links = [stretch.links[name] for name in rig.links]
    up = gravity_trend(links[0].force(errors[rig.links[0]]))
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    side = np.cross(up, np.eye(3)[np.argmin(np.abs(up.mean(axis=0)))])
    side /= np.linalg.norm(side, axis=1, keepdims=True)
    to_world = [np.stack([np.cross(side, up), side, up], axis=1)]
    for parent, alignment in zip(rig.parents, alignments, strict=True):
        to_world.append(to_world[parent] @ alignment.turn)
    return Block(
        np.stack([turn @ link.attitude for turn, link in zip(to_world, links, strict=True)], axis=1),
        np.stack([link.gyro_radps for link in links], axis=1),
        np.tile([alignment.heading_var_rad2 for alignment in alignments], (len(up), 1)),
        1 / RATE_HZ,
    )
