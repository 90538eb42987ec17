# One leg of an exoskeleton. Links that are not human take any name, and their joints are listed.
# Home-made boards send text lines over UDP, each with its id. This listens on this computer only:
# for boards on Wi-Fi write `udp: 0.0.0.0:5005`, and know that anyone on that network can then send samples.
sensors:
  waist_frame: {driver: text, udp: 5005, id: waist}
  upper_strut: {driver: text, udp: 5005, id: upper}
  lower_strut: {driver: text, udp: 5005, id: lower}
  foot_plate: {driver: text, udp: 5005, id: foot}

# A hinge gives <name>_flexion. A ball also gives <name>_adduction and <name>_rotation.
joints:
  hip: {parent: waist_frame, child: upper_strut, type: ball}
  knee: {parent: upper_strut, child: lower_strut, type: hinge}
  ankle: {parent: lower_strut, child: foot_plate, type: hinge}
