# A right arm in front of an Azure Kinect. The camera's place in the room is found as the wearer moves.
# Each Movella DOT is named by its Bluetooth address.
sensors:
  trunk: {driver: movella_dot, address: "D4:22:CD:00:00:01"}
  upper_arm_r: {driver: movella_dot, address: "D4:22:CD:00:00:02"}
  forearm_r: {driver: movella_dot, address: "D4:22:CD:00:00:03"}

# Joint centre to joint centre, in metres.
lengths: {upper_arm_r: 0.30, forearm_r: 0.26}

# Start the Azure Kinect driver with body_tracking_enabled:=true. For a Kinect v2, write {driver: kinect_v2}.
skeleton: {topic: /body_tracking_data}
