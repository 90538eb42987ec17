# A whole body, from sensors that your own nodes publish as sensor_msgs/Imu.
# An empty entry listens on imu/<segment>/data_raw. For another name, write {topic: /some/imu}.
# Any connected part of this list works. scapula_r and scapula_l can be added too.
sensors:
  pelvis: {}
  trunk: {}
  head: {}
  upper_arm_r: {}
  forearm_r: {}
  hand_r: {}
  upper_arm_l: {}
  forearm_l: {}
  hand_l: {}
  thigh_r: {}
  shank_r: {}
  foot_r: {}
  thigh_l: {}
  shank_l: {}
  foot_l: {}
