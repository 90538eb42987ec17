rosbag2_bagfile_information:
  version: 8
  storage_identifier: mcap
  starting_time:
    nanoseconds_since_epoch: 0
  duration:
    nanoseconds: 2960000000
  message_count: 151
  topics_with_message_count:
  - topic_metadata:
      name: /limbfuse/manifest
      type: std_msgs/msg/String
      serialization_format: cdr
      type_description_hash: RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\n
        \   nsec: 854775807\n    sec: 9223372036\n  depth: 1\n  durability: 1\n  history:
        1\n  lifespan:\n    nsec: 854775807\n    sec: 9223372036\n  liveliness: 1\n
        \ liveliness_lease_duration:\n    nsec: 854775807\n    sec: 9223372036\n  reliability:
        1\n"
    message_count: 1
  - topic_metadata:
      name: /imu/thigh_r/data_raw
      type: sensor_msgs/msg/Imu
      serialization_format: cdr
      type_description_hash: RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b
      offered_qos_profiles: ''
    message_count: 75
  - topic_metadata:
      name: /imu/shank_r/data_raw
      type: sensor_msgs/msg/Imu
      serialization_format: cdr
      type_description_hash: RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b
      offered_qos_profiles: ''
    message_count: 75
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - bag_0.mcap
  files:
  - path: bag_0.mcap
    starting_time:
      nanoseconds_since_epoch: 0
    duration:
      nanoseconds: 2960000000
    message_count: 151
  custom_data: null
  ros_distro: ''
