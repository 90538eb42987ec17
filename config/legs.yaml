# Both legs, for gait: hips, knees and ankles. Strap each sensor on firmly, any way round.
# For one leg, leave the other's three lines out.
# Cheap USB adapters have no serial number, so each is named by its socket: `ls /dev/serial/by-path`.
sensors:
  pelvis: {driver: witmotion, port: "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1.1:1.0-port0"}
  thigh_r: {driver: witmotion, port: "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1.2:1.0-port0"}
  shank_r: {driver: witmotion, port: "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1.3:1.0-port0"}
  foot_r: {driver: witmotion, port: "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1.4:1.0-port0"}
  thigh_l: {driver: witmotion, port: "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1.5:1.0-port0"}
  shank_l: {driver: witmotion, port: "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1.6:1.0-port0"}
  foot_l: {driver: witmotion, port: "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1.7:1.0-port0"}

# Optional: joint centre to joint centre, in metres. Measure your wearer, or leave this out.
# lengths: {thigh_r: 0.42, shank_r: 0.41, thigh_l: 0.42, shank_l: 0.41}
