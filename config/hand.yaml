# One sensor on the back of the hand, for reaching and peg tests.
# With no joint and no camera its position is dead-reckoned, which is best when the hand rests now and then.
# The USB serial number finds the sensor on any port: `python3 -m serial.tools.list_ports -v` shows it.
sensors:
  hand_r: {driver: yost, usb_serial: "00000001"}
