version: 1
limbfuse: 0.1.0
recording: recording
calibration: calibration.yaml
filter: ekf
smooth: false
noise: {correction_hz: 25.0, gyro_noise: 0.0005, gyro_noise_per_rate: 0.002, acc_noise: 0.005, acc_noise_per_acc: 0.005, gyro_bias_sd: 0.015,
  acc_bias_sd: 0.1, gyro_bias_walk: 5.0e-05, acc_bias_walk: 0.001, acc_bias_recall_s: 5.0, lever_sd: 0.2, lever_walk: 0.0001,
  joint_position_sd: 0.015, joint_position_tau_s: 0.2, joint_velocity_sd: 0.05, joint_velocity_per_rate: 0.03, joint_velocity_tau_s: 0.04,
  axis_sd: 0.12, axis_tau_s: 1.0, still_gyro_sd: 0.035, still_acc_sd: 0.25, roam_sd: 0.1, roam_per_acc_s: 0.5, roam_tau_s: 1.0,
  gate: 4.0}
rig:
  sensors:
    thigh_r: {file: recording/thigh_r.csv}
    shank_r: {file: recording/shank_r.csv}
  lengths: {thigh_r: 0.42}
  neutral_pose: [0.0, 1.0]
