"""With no camera, someone who sits and reaches stays where they are."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import limbfuse
from aided_runs import REACHING, track, trunk_starts_late, trunk_strays_m
from limbfuse.simulation.wearer import simulate


@pytest.mark.parametrize("calibrated", [True, False])
def test_a_quiet_trunk_does_not_follow_its_arm_though_its_sensor_starts_last(calibrated):
    sim = simulate("arm", 20.0, 2, motion="still", angles=REACHING)
    estimates, _ = track(sim, trunk_starts_late, calibration=sim.calibration if calibrated else None)
    assert trunk_strays_m(estimates, from_s=0.0) < 0.05


def test_the_shoulder_is_found_on_an_arm_that_swings_from_a_quiet_trunk():
    sideways = {"shoulder_r_adduction": lambda t: -0.5 + 0.4 * np.sin(2.9 * t)}
    sim = simulate("arm", 20.0, 2, motion="still", angles=REACHING | sideways)
    learned, true = limbfuse.track(sim.recording).calibration.joints["shoulder_r"], sim.calibration.joints["shoulder_r"]
    off_m = learned.child_to_joint_m - true.child_to_joint_m
    assert off_m @ np.linalg.solve(learned.lever_cov_m2[3:, 3:], off_m) < 3**2
    assert np.linalg.norm(off_m) < 0.04
    assert np.linalg.eigvalsh(learned.lever_cov_m2[:3, :3]).min() > 0.1**2  # the trunk's own stays unknown


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("task", ["drinking", "elbow_flexion", "shoulder_abduction"])
def test_a_real_wrists_path_in_the_room_needs_no_camera_and_no_calibration(shared, task, smooth):
    case = shared / "bench/cases/arm" / task
    result = limbfuse.track(limbfuse.load_recording(case / "recording"), smooth=smooth)
    table = np.genfromtxt(case / "truth.csv", delimiter=",", names=True)
    table = table[table["time"] > result.time_s[0] + 7.0]
    ours = np.column_stack([np.interp(table["time"], result.time_s, x) for x in result.joint_centres_m["wrist_r"].T])
    true = np.column_stack([table[f"wrist_r_{axis}"] for axis in "xyz"])
    _, misfit_m = Rotation.align_vectors(true - true.mean(axis=0), ours - ours.mean(axis=0))
    assert misfit_m / np.sqrt(len(true)) < 0.08
