"""What users stored with a release opens whole in every later one.

`stored/v1` was written by the first release, from the simulated wearer. Never renew it: a new format gets a new folder.
"""

from pathlib import Path

import numpy as np
import pytest

import limbfuse

V1 = Path(__file__).parent / "stored/v1"
LAST_KNEE_DEG = [36.3226, -0.3058, -2.3818]


def last_knee_deg(result):
    return [np.degrees(result.angles_rad[f"knee_r_{angle}"][-1]) for angle in ("flexion", "adduction", "rotation")]


def test_a_result_opens_whole():
    result = limbfuse.read_result(V1 / "result")
    assert (len(result.time_s), result.time_s[-1]) == (75, 2.96)
    assert last_knee_deg(result) == pytest.approx(LAST_KNEE_DEG)
    assert np.degrees(result.angles_sd_rad["knee_r_flexion"][-1]) == pytest.approx(5.9591)
    assert (set(result.imu_poses), set(result.joint_centres_m)) == ({"thigh_r", "shank_r"}, {"hip_r", "knee_r"})
    assert (result.rig.lengths_m, result.rig.neutral_pose_s) == ({"thigh_r": 0.42}, (0.0, 1.0))
    assert set(result.calibration.joints) == {"knee_r"}


@pytest.mark.parametrize("calibration", ["calibration.yaml", "result/calibration.yaml"])
def test_a_rig_and_a_calibration_give_the_angles_that_they_gave(calibration):
    result = limbfuse.track(limbfuse.load_recording(V1 / "recording"), limbfuse.load_calibration(V1 / calibration))
    assert last_knee_deg(result) == pytest.approx(LAST_KNEE_DEG, abs=2.0)


def test_a_bag_carries_its_samples_rig_and_calibration():
    bag, files = limbfuse.load_recording(V1 / "bag"), limbfuse.load_recording(V1 / "recording")
    for segment, imu in files.imus.items():
        assert bag.imus[segment].acc_mps2 == pytest.approx(imu.acc_mps2)
        assert bag.imus[segment].gyro_radps == pytest.approx(imu.gyro_radps)
    assert last_knee_deg(limbfuse.track(bag)) == pytest.approx(LAST_KNEE_DEG, abs=2.0)
